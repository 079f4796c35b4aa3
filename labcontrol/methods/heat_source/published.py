"""The estimators of Ranc, Blanche, Ryckelynck and Chrysochoos (Experimental Mechanics 55, 2015).

Equation numbers are theirs. All take the rise [time, x] or [time, y, x] and return the source in K/s.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from labcontrol.methods.heat_source.local_fits import apply, local_fit, smoothed
from labcontrol.methods.heat_source.model import Line, cooling, inside, lifting, outer, to_edges, transform
from labcontrol.methods.heat_source.settings import WIDEST_WINDOW

# Each estimator's parameters, with the values of the paper's table 2.
PARAMETERS: dict[str, dict[str, int]] = {
    "fd": {},
    "spectral": {"eigenfunctions": 10},
    "lsq": {"window_px": 15, "window_frames": 15},
    "pod-fd": {"pod_modes": 10},
    "pod-spectral": {"pod_modes": 15, "eigenfunctions": 10},
    "pod-lsq": {"pod_modes": 15, "window_px": 10, "window_frames": 10},
}
STRIDE, LEAST_GAIN = 1.4, 0.995


def finite_differences(lines: Sequence[Line], time_s: np.ndarray, rise_k: np.ndarray) -> np.ndarray:
    """Eq. 20. The first frame takes the second's change."""
    warming = (np.diff(inside(rise_k), axis=0).T / np.diff(time_s)).T
    return to_edges(np.concatenate([warming[:1], warming]) + cooling(lines, rise_k))


def least_squares(
    lines: Sequence[Line],
    time_s: np.ndarray,
    rise_k: np.ndarray,
    window_px: int,
    window_frames: int,
    loading_hz: float | None = None,
) -> np.ndarray:
    """Eq. 25, whose terms are products, so that time and space can be fitted in turn."""
    level, slope = local_fit(time_s - time_s[0], window_frames, 1, loading_hz)[:2]
    return fitted_source(lines, apply(level, rise_k, 0), apply(slope, rise_k, 0), window_px)


def fitted_source(
    lines: Sequence[Line], rise_k: np.ndarray, warming_k_s: np.ndarray, window_px: int
) -> np.ndarray:
    """The heat equation, with local parabolas in space. Both fields may be complex amplitudes."""
    values, coolings = [], []
    for line in lines:
        value, slope, curvature = local_fit(line.pixel_m * np.arange(line.size), window_px, 2)
        widening = np.gradient(line.section, line.pixel_m) / line.section
        conduction = line.diffusivity_m2_s * (slope * widening[:, None] + curvature)
        values.append(value.toarray())
        coolings.append((value * line.loss_1_s[:, None] - conduction).toarray())
    source = transform([None, *values], warming_k_s)
    for axis, matrix in enumerate(coolings):
        source += transform([None, *values[:axis], matrix, *values[axis + 1 :]], rise_k)
    return source


def pod_basis(line: Line, time_s: np.ndarray) -> np.ndarray:
    """[inner pixel, mode]: the eigenvectors of ΘᵀΘ, where Θ stacks the response to a steady point source at
    each pixel (eq. 15 and 16). In the equation's own modes the sum over sources and times is a product.
    """
    rates, shapes, inverse = line.modes
    age_s = (time_s - time_s[0])[:: 1 + len(time_s) // 500]
    response = -np.expm1(-np.outer(age_s, rates)) / rates
    gram = shapes @ ((response.T @ response) * (inverse @ inverse.T)) @ shapes.T
    return np.linalg.eigh(gram)[1][:, ::-1]


class Estimators:
    """Keeps what several estimates of one field share.

    `rise_k` is free of any thermoelastic swing. `loaded` is the field with it, and its frequency.
    """

    def __init__(
        self,
        lines: Sequence[Line],
        time_s: np.ndarray,
        rise_k: np.ndarray,
        noise_sd_k: float,
        loaded: tuple[np.ndarray, float] | None = None,
    ) -> None:
        self._lines, self._time_s, self._rise_k = lines, time_s, rise_k
        self._noise_sd_k, self._loaded = noise_sd_k, loaded
        self._plain = [replace(a, section=np.ones(a.size), loss_1_s=np.zeros(a.size)) for a in lines]

    def source_k_s(self, name: str, parameters: dict[str, int]) -> np.ndarray:
        projected = name.startswith("pod-")
        # The lifting has no source, so after the projection it is not added again (eq. 28).
        rise_k = self._projected_k(parameters["pod_modes"]) if projected else self._rise_k
        if name.endswith("fd"):
            return finite_differences(self._lines, self._time_s, rise_k)
        if name.endswith("spectral"):
            held_k = rise_k if projected else self._unlifted_plain_k
            return self._spectral(rise_k, held_k, parameters["eigenfunctions"])
        rise_k, loading_hz = self._loaded if self._loaded and not projected else (rise_k, None)
        windows = parameters["window_px"], parameters["window_frames"]
        return least_squares(self._lines, self._time_s, rise_k, *windows, loading_hz)

    def tuned(
        self, name: str, given: dict[str, int], expected_k_s: np.ndarray
    ) -> tuple[np.ndarray, dict[str, int]]:
        """The parameters that are not given climb from the paper's values to the least expected error."""
        modes = inside(self._rise_k)[0].size
        most = {
            "pod_modes": modes,
            "eigenfunctions": modes,
            "window_px": min(WIDEST_WINDOW, max(self._rise_k.shape[1:]) // 2),
            "window_frames": min(WIDEST_WINDOW, len(self._time_s) // 2),
        }
        best = {key: min(given.get(key, value), most[key]) for key, value in PARAMETERS[name].items()}
        source = self.source_k_s(name, best)
        least, tried, moved = np.mean((source - expected_k_s) ** 2), [best], True
        while moved:
            moved = False
            for key, stride in ((k, s) for k in best if k not in given for s in (STRIDE, 1 / STRIDE)):
                value = int(np.ceil(best[key] * stride) if stride > 1 else best[key] * stride)
                if (trial := best | {key: min(max(value, 1), most[key])}) not in tried:
                    tried.append(trial)
                    candidate = self.source_k_s(name, trial)
                    if (error := np.mean((candidate - expected_k_s) ** 2)) < LEAST_GAIN * least:
                        best, source, least, moved = trial, candidate, error, True
        return source, best

    @cached_property
    def _edges_k(self) -> np.ndarray:
        """The lifting would carry the noise of the outermost pixels into every mode."""
        edges_k = self._rise_k
        for axis, line in enumerate(self._lines, 1):
            edges_k = smoothed(np.arange(line.size, dtype=float), edges_k, axis, self._noise_sd_k)
        rim = np.ones(edges_k.shape[1:], bool)
        inside(rim[None])[:] = False
        jitter_k = float(np.median(np.abs(np.diff(edges_k[:, rim], 2, axis=0)))) / (0.6745 * np.sqrt(6))
        edges_k = edges_k.copy()
        edges_k[:, rim] = smoothed(self._time_s, edges_k[:, rim], 0, min(jitter_k, self._noise_sd_k))
        return edges_k

    @cached_property
    def _unlifted_plain_k(self) -> np.ndarray:
        return self._rise_k - lifting(self._plain, self._time_s, self._edges_k)

    @cached_property
    def _pod(self) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """The bases, the rank of each product of their modes, and the data's amplitudes."""
        # On a plate the responses are diagonal in the equation's own modes, which so are the POD's.
        plate = len(self._lines) > 1
        bases = [line.modes[1] if plate else pod_basis(line, self._time_s) for line in self._lines]
        held_k = inside(self._rise_k - lifting(self._lines, self._time_s, self._edges_k))
        return bases, _ranks(self._lines), transform([None, *(basis.T for basis in bases)], held_k)

    def _projected_k(self, modes: int) -> np.ndarray:
        """Eq. 27."""
        bases, ranks, amplitudes = self._pod
        projected = np.zeros_like(self._rise_k)
        inside(projected)[:] = transform([None, *bases], amplitudes * (ranks < modes))
        return projected

    def _spectral(self, rise_k: np.ndarray, held_k: np.ndarray, eigenfunctions: int) -> np.ndarray:
        """Eq. 22 to 24. The virtual source is added mode by mode, which is the same as lifting it."""
        rates, shapes, inverses = zip(*(line.modes for line in self._plain), strict=True)
        amplitudes = transform([None, *inverses], inside(held_k))
        virtual = transform([None, *inverses], cooling(self._lines, rise_k) - cooling(self._plain, rise_k))
        source = np.gradient(amplitudes, self._time_s, axis=0) + outer(rates, np.add) * amplitudes + virtual
        return to_edges(transform([None, *shapes], source * (_ranks(self._plain) < eigenfunctions)))


def _ranks(lines: Sequence[Line]) -> np.ndarray:
    rates = outer([line.modes[0] for line in lines], np.add)
    return np.argsort(np.argsort(rates, axis=None)).reshape(rates.shape)
