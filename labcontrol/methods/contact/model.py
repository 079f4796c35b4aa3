"""The forward model in the time bins of a recording: what the heater and the interface do to each mode."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from labcontrol.methods.contact.bond import Bond, continuation, real_nodes
from labcontrol.methods.contact.modes import Modes
from labcontrol.methods.contact.reduction import Course
from labcontrol.methods.contact.stack import UNIFORM, Stack, contour_until
from labcontrol.methods.contact.unknowns import Unknowns
from labcontrol.numerics.laplace import Contour

FLUX = "flux_w_m2"
FREE_FLUX_LOG_SD = 2.0
LAG, LAG_LOG_SD = 2e-3, 2.0  # of the heating time


class Heater(Protocol):
    contour: Contour

    def kernel(self, point: np.ndarray) -> np.ndarray:
        """[bin, s]: times a transfer function, its real part is the response to the mean flux."""


class SwitchedHeater:
    """A constant flux, which may come a little early or late, and may take a while to rise."""

    def __init__(self, course: Course, unknowns: Unknowns, flux_w_m2: float | None, flux_sd: float) -> None:
        self._course, self._unknowns = course, unknowns
        self.contour = contour_until(course.duration_s + 10 * course.start_sd_s)
        self._steps: tuple[float, np.ndarray] = (
            0.0,
            course.averaging @ self.contour.step_kernel(course.instants_s),
        )
        if flux_w_m2 is None:
            per_flux = self._steps[1][-1] @ unknowns.nominal.impedance(UNIFORM, self.contour.p)[0]
            flux_w_m2, flux_sd = abs(course.rise_k[0, -1] / per_flux.real), FREE_FLUX_LOG_SD
        unknowns.add(FLUX, flux_w_m2, flux_sd)
        unknowns.add("the heater's lag", LAG * course.duration_s, LAG_LOG_SD)
        unknowns.add("heating_start_s", 1.0, 1.0)

    def kernel(self, point: np.ndarray) -> np.ndarray:
        course, value = self._course, self._unknowns.value
        late_s = course.start_sd_s * point[self._unknowns.index["heating_start_s"]]
        if late_s != self._steps[0]:
            since_s = np.where(course.instants_s > 0, course.instants_s - late_s, 0.0)
            self._steps = (late_s, course.averaging @ self.contour.step_kernel(since_s))
        return self._steps[1] * value(FLUX, point) / (1 + self.contour.p * value("the heater's lag", point))

    def mean_flux_w_m2(self, point: np.ndarray) -> float:
        """Once it has risen."""
        return float(self._unknowns.value(FLUX, point))


@dataclass(frozen=True)
class Response:
    stack: Stack
    direct_k: np.ndarray  # [mode, bin]: of a perfect bond, to the mean flux in that mode
    basis: np.ndarray  # [mode, bin, node]: to the jumps that `Bond` gives

    def contrast_k(self, jumps: np.ndarray) -> np.ndarray:
        """From [node, mode] to [mode, bin]."""
        return np.einsum("mbn,nm->mb", self.basis, jumps)


class Plate:
    def __init__(self, modes: Modes, duration_s: float, unknowns: Unknowns, heater: Heater) -> None:
        self.modes, self.unknowns, self.heater = modes, unknowns, heater
        self.nodes = real_nodes(unknowns.nominal, duration_s)
        self._duration_s = duration_s
        # Many modes share a wavenumber.
        self._distinct, self._which = np.unique(modes.wavenumber_1_m.round(6), return_inverse=True)

    def response(self, point: np.ndarray) -> Response:
        stack, s = self.unknowns.stack(point), self.heater.contour.p
        kernel = self.heater.kernel(point)
        front, passed, _ = stack.transfer(self._distinct, s)
        sources = np.r_[0, np.geomspace(0.03, 3, 6) / stack.depth_m]
        carried = continuation(stack, self.nodes, s, sources) * passed[0]
        basis = (passed @ (kernel[:, None] * carried).reshape(-1, len(s)).T).real
        direct_k = (front @ kernel.T).real
        return Response(stack, direct_k[self._which], basis.reshape(len(front), len(kernel), -1)[self._which])

    def bond(self, stack: Stack, shape: tuple[int, int], pattern: np.ndarray) -> Bond:
        return Bond(stack, self.nodes, shape, self.modes, pattern)

    def impedance_m2k_w(self, stack: Stack) -> float:
        """Of the layers around the interface: a failure with this resistance shows half as strongly as an
        open one. It has a floor, so that the threshold's contrast stays clear of 1.
        """
        own = 1 / stack.admittance(np.array([0.5 / stack.depth_m]), np.array([2 / self._duration_s]))[0, 0]
        return max(float(own), 0.25 / self.unknowns.failure_below_w_m2k)

    def uniform_jumps(self, stack: Stack, resistance_m2k_w: float) -> np.ndarray:
        """[node, 1]"""
        admittance = stack.admittance(UNIFORM, self.nodes).T
        return resistance_m2k_w / (1 + resistance_m2k_w * admittance)
