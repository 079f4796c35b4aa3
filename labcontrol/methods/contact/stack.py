"""The layers, exact for each cosine mode in the Laplace domain, and the way back to time."""

from dataclasses import dataclass

import numpy as np

CONTOUR_NODES = 48
SHORTEST = 1e-4  # of the longest time; the contour serves the times between


@dataclass(frozen=True)
class Stack:
    """Arrays [layer], from the camera's side. Each resistance lies behind its layer."""

    conductivity_w_mk: np.ndarray
    heat_capacity_j_m3k: np.ndarray
    thickness_m: np.ndarray
    resistance_m2k_w: np.ndarray  # none at the mapped interface
    before: int  # layers before the mapped interface
    h_front_w_m2k: float
    h_back_w_m2k: float

    @property
    def depth_m(self) -> float:
        return float(self.thickness_m[: self.before].sum())

    @property
    def reach_s(self) -> float:
        """What heat takes to reach the interface: L²/α for one layer."""
        slowness = self.thickness_m * np.sqrt(self.heat_capacity_j_m3k / self.conductivity_w_mk)
        return float(slowness[: self.before].sum() ** 2)

    def transfer(
        self, wavenumber_1_m: np.ndarray, s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Z, G and Y, each [wavenumber, s].

        With a flux q into the front and a jump j of temperature across the interface, the front is at
        Z q + G j, and the flux across the interface is G q − Y j. Admittances are carried with tanh, which
        cannot overflow.
        """
        layers = []
        for k, capacity, thickness_m in zip(
            self.conductivity_w_mk, self.heat_capacity_j_m3k, self.thickness_m, strict=True
        ):
            gamma = np.sqrt(wavenumber_1_m[:, None] ** 2 + s * capacity / k)
            decay = np.exp(-gamma * thickness_m)
            sech = 2 * decay / (1 + decay**2)
            layers.append((k * gamma, 1 - decay * sech, sech))

        downward = np.full_like(layers[0][0], self.h_back_w_m2k)
        for n in reversed(range(len(layers))):
            if n == self.before - 1:
                behind = downward
            own, tanh, _ = layers[n]
            downward = downward / (1 + downward * self.resistance_m2k_w[n])
            downward = own * (downward + own * tanh) / (own + downward * tanh)

        upward, passed = np.full_like(downward, self.h_front_w_m2k), np.ones_like(downward)
        for (own, tanh, sech), resistance in zip(layers[: self.before], self.resistance_m2k_w, strict=False):
            share = own / (own + upward * tanh)
            upward = (upward + own * tanh) * share
            series = 1 + upward * resistance
            upward, passed = upward / series, passed * sech * share / series
        share = behind / (upward + behind)
        return 1 / (self.h_front_w_m2k + downward), passed * share, upward * share


class Contour:
    """Inverts Laplace transforms for all times up to `longest_s` from their values at the nodes `s`.

    The trapezoidal rule on a hyperbola around the negative axis, where every pole of conduction lies.
    """

    def __init__(self, longest_s: float) -> None:
        step, angle = 12.5 / CONTOUR_NODES, 0.8
        turned = 1j * step * (np.arange(CONTOUR_NODES) + 0.5) - angle
        self._shortest_s = SHORTEST * longest_s
        self.s = 2 / longest_s * (1 + np.sin(turned))
        self._weights = 2 / longest_s * step / np.pi * np.cos(turned)

    def step(self, time_s: np.ndarray) -> np.ndarray:
        """[..., node]. Its product with a transfer function has the step response as its real part."""
        held_s = np.maximum(time_s, self._shortest_s)[..., None]
        onset = np.sqrt(np.clip(time_s / self._shortest_s, 0, 1))[..., None]
        return onset * self._weights / self.s * np.exp(self.s * held_s)
