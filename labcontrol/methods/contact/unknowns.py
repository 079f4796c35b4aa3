"""Everything uncertain but the map: the layers, the losses, the heater, and the intact bond's resistance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labcontrol.core.results import Z_95
from labcontrol.methods.contact.settings import ContactSettings, bonded_layers
from labcontrol.methods.contact.stack import Stack
from labcontrol.numerics.quadrupoles import Slab


class LogNormal(NamedTuple):
    median: float
    log_sd: float


PERFECT_BIOT = 10.0  # above it the paper calls a contact perfect
GUESSED_FRONT_LOSS_W_M2K = LogNormal(10.0, 1.0)
GUESSED_BACK_LOSS_W_M2K = LogNormal(5.0, 1.0)
USUAL_BOND = LogNormal(0.02, 2.0)  # its resistance, over the least that is a failure
GIVEN_BOND_LOG_SD = 0.7  # right within a factor of four
LOWEST_SHARE = 1e-4  # of a range's upper end; it stands in for a lower end of 0, which has no logarithm


@dataclass(frozen=True)
class Unknown:
    name: str  # for the operator
    prior: LogNormal
    index: int | None  # in a point; None if the prior leaves no freedom

    def distance(self, point: np.ndarray) -> float:
        return 0.0 if self.index is None else float(point[self.index])

    def value(self, point: np.ndarray) -> float:
        return float(self.prior.median * np.exp(self.prior.log_sd * self.distance(point)))


class Unknowns:
    """A `point` holds the free ones' distances from their priors' medians, in standard deviations."""

    def __init__(self, settings: ContactSettings) -> None:
        layers, self._before = bonded_layers(settings)
        sd = settings.property_sd
        self.free: list[Unknown] = []
        self._layers = []
        for n, layer in enumerate(layers, 1):
            priors = (
                _prior(layer.conductivity_w_mk, sd),
                _prior(layer.heat_capacity_j_m3k, sd),
                _prior(layer.thickness_m, 0.0),
                _prior(0.0 if n == self._before else layer.resistance_m2k_w, 0.0),
            )
            named = zip(Slab._fields, priors, strict=True)
            self._layers.append([self.add(f"{name} of layer {n}", prior) for name, prior in named])
        self._h_front = self._add_loss("h_front_w_m2k", settings.h_front_w_m2k, sd, GUESSED_FRONT_LOSS_W_M2K)
        self._h_back = self._add_loss("h_back_w_m2k", settings.h_back_w_m2k, sd, GUESSED_BACK_LOSS_W_M2K)
        self.nominal = self.stack(np.zeros(len(self)))

        given_bond = layers[self._before - 1].resistance_m2k_w
        self.meant_bond_m2k_w = 0.0 if isinstance(given_bond, tuple) else given_bond
        # A bond that is meant to have a resistance has failed only when it has several times more.
        failing_m2k_w = self.nominal.resistance_m2k_w / PERFECT_BIOT + 2 * self.meant_bond_m2k_w
        self.failure_below_w_m2k = settings.failure_below_w_m2k or 1 / failing_m2k_w
        self.bond_prior = (
            _prior(given_bond, GIVEN_BOND_LOG_SD)
            if given_bond
            else LogNormal(USUAL_BOND.median / self.failure_below_w_m2k, USUAL_BOND.log_sd)
        )

    def __len__(self) -> int:
        return len(self.free)

    def add(self, name: str, prior: LogNormal) -> Unknown:
        if not (prior.median and prior.log_sd):
            return Unknown(name, prior, None)
        self.free.append(Unknown(name, prior, len(self.free)))
        return self.free[-1]

    def add_start(self) -> Unknown:
        """The error of the heating's start. Only its `distance` has a meaning."""
        return self.add("heating_start_s", LogNormal(1.0, 1.0))

    def stack(self, point: np.ndarray) -> Stack:
        slabs = tuple(Slab(*(unknown.value(point) for unknown in layer)) for layer in self._layers)
        return Stack(slabs, self._before, self._h_front.value(point), self._h_back.value(point))

    def failing_contrast(self, impedance_m2k_w: float) -> float:
        """That of the threshold's conductance, between layers of this impedance."""
        return 1 / (1 + self.failure_below_w_m2k * impedance_m2k_w)

    def _add_loss(self, name: str, given: float | None, log_sd: float, guess: LogNormal) -> Unknown:
        return self.add(name, guess if given is None else LogNormal(given, log_sd))


def _prior(given: float | tuple[float, float], log_sd: float) -> LogNormal:
    """A pair is a 95 % range."""
    if not isinstance(given, tuple):
        return LogNormal(given, log_sd)
    low, high = given
    low = max(low, LOWEST_SHARE * high)
    return LogNormal(float(np.sqrt(low * high)), float(np.log(high / low) / (2 * Z_95)))
