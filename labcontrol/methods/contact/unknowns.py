"""Everything uncertain but the map: the layers, the losses, the heater, and a sound bond's resistance."""

import numpy as np

from labcontrol.core.results import Z_95
from labcontrol.methods.contact.settings import ContactSettings, bonded_layers
from labcontrol.methods.contact.stack import Stack
from labcontrol.numerics.quadrupoles import Slab

PROPERTIES = ("conductivity_w_mk", "heat_capacity_j_m3k", "thickness_m", "resistance_m2k_w")
PERFECT_BIOT = 10.0  # above it the paper calls a contact perfect
GUESSED_LOSS_W_M2K, GUESSED_LOG_SD = {"h_front_w_m2k": 10.0, "h_back_w_m2k": 5.0}, 1.0
USUAL_BOND, USUAL_BOND_LOG_SD = 0.02, 2.0  # its resistance, over the least that is a failure
GIVEN_BOND_LOG_SD = 0.7


class Unknowns:
    """Each has a normal prior in its logarithm. A `point` holds their distances from the priors' middles,
    in standard deviations.
    """

    def __init__(self, settings: ContactSettings) -> None:
        layers, self._before = bonded_layers(settings)
        self._count = len(layers)
        self._priors: dict[str, tuple[float, float]] = {}  # the middle, and the logarithm's sd
        self.index: dict[str, int] = {}
        for n, layer in enumerate(layers, 1):
            for name in PROPERTIES:
                given_sd = settings.property_sd if name in PROPERTIES[:2] else 0.0
                mapped = name == "resistance_m2k_w" and n == self._before
                self.add(f"{name} of layer {n}", *_prior(0.0 if mapped else getattr(layer, name), given_sd))
        for name, guess in GUESSED_LOSS_W_M2K.items():
            given = getattr(settings, name)
            self.add(name, *((guess, GUESSED_LOG_SD) if given is None else (given, settings.property_sd)))

        self.nominal = stack = self.stack(np.zeros(len(self)))
        series = stack.resistance_m2k_w
        given_bond = layers[self._before - 1].resistance_m2k_w
        # A bond that is meant to have a resistance has failed only when it has several times more.
        meant = 0.0 if isinstance(given_bond, tuple) else given_bond
        self.failure_below_w_m2k = settings.failure_below_w_m2k or float(
            1 / (series / PERFECT_BIOT + 2 * meant)
        )
        self.meant_bond_m2k_w = meant
        self.bond_prior = (
            _prior(given_bond, GIVEN_BOND_LOG_SD)
            if given_bond
            else (USUAL_BOND / self.failure_below_w_m2k, USUAL_BOND_LOG_SD)
        )

    def __len__(self) -> int:
        return len(self.index)

    def add(self, name: str, middle: float, log_sd: float) -> None:
        self._priors[name] = (middle, log_sd)
        if middle and log_sd:
            self.index[name] = len(self.index)

    def value(self, name: str, point: np.ndarray) -> np.ndarray:
        """`point` is [..., unknown]."""
        middle, log_sd = self._priors[name]
        distance = point[..., self.index[name]] if name in self.index else np.zeros(point.shape[:-1])
        return middle * np.exp(log_sd * distance)

    def stack(self, point: np.ndarray) -> Stack:
        slabs = tuple(
            Slab(*(float(self.value(f"{name} of layer {n + 1}", point)) for name in PROPERTIES))
            for n in range(self._count)
        )
        front, back = (float(self.value(name, point)) for name in GUESSED_LOSS_W_M2K)
        return Stack(slabs, self._before, front, back)


def _prior(given: float | tuple[float, float], log_sd: float) -> tuple[float, float]:
    if not isinstance(given, tuple):
        return given, log_sd
    low, high = max(given[0], 1e-4 * given[1]), given[1]
    return float(np.sqrt(low * high)), float(np.log(high / low) / (2 * Z_95))
