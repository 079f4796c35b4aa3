"""The `auto` estimate on a grid that is small enough to solve, and back on the data's own."""

from dataclasses import dataclass

import numpy as np

from labcontrol.methods.heat_source import noise
from labcontrol.methods.heat_source.inference import infer
from labcontrol.methods.heat_source.model import Line
from labcontrol.methods.heat_source.reduction import Rise, pooled
from labcontrol.methods.heat_source.settings import SourceSettings

# The most points in time, along each axis of the picture, and in all; by (final, axes of the picture).
GRIDS = {
    (True, 1): (800, 400, 320_000),
    (True, 2): (400, 96, 1_500_000),
    (False, 1): (120, 110, 13_200),
    (False, 2): (60, 32, 60_000),
}


@dataclass(frozen=True)
class Field:
    """A source on a grid."""

    time_s: np.ndarray
    positions_m: list[np.ndarray]  # from the middle of the region's first pixel
    source_k_s: np.ndarray
    sd_k_s: np.ndarray

    def at(self, time_s: np.ndarray, positions_m: list[np.ndarray]) -> "Field":
        pairs = list(zip([self.time_s, *self.positions_m], [time_s, *positions_m], strict=True))
        return Field(time_s, positions_m, resampled(self.source_k_s, pairs), resampled(self.sd_k_s, pairs))


def resampled(values: np.ndarray, axes: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Linear interpolation from the old points to the new ones, for the first axes of `values`."""
    for axis, (old, new) in enumerate(axes):
        if not np.array_equal(old, new):
            place = np.interp(new, old, np.arange(len(old)))
            below = np.minimum(place.astype(int), len(old) - 2)
            share = (place - below).reshape(-1, *[1] * (values.ndim - 1 - axis))
            values = values.take(below, axis) * (1 - share) + values.take(below + 1, axis) * share
    return values


class Reconstruction:
    def __init__(self, rise: Rise, lines: list[Line], settings: SourceSettings, final: bool) -> None:
        most_times, most_px, most = GRIDS[final, len(lines)]
        pools = [-(-line.size // most_px) for line in lines]
        rise_k = rise.rise_k
        for axis, pool in enumerate(pools, 1):
            rise_k = pooled(rise_k, axis, pool)
        firsts = np.arange(0, len(rise_k), -(-len(rise_k) // min(most_times, most // rise_k[0].size)))
        frames = np.add.reduceat(rise.frames, firsts)
        time_s = np.add.reduceat(rise.frames * rise.time_s, firsts) / frames
        rise_k = (np.add.reduceat(rise_k.T * rise.frames, firsts, axis=-1) / frames).T.copy()
        coarse = [
            Line(
                a.pixel_m * n,
                a.diffusivity_m2_s,
                *(pooled(v, 0, n) for v in (a.section, a.loss_1_s, a.noise)),
            )
            for a, n in zip(lines, pools, strict=True)
        ]
        camera = noise.measure(time_s, rise_k, frames, [a.noise for a in coarse], settings.drift_sd_k_s)
        self.posterior = infer(time_s, rise_k, coarse, camera)
        source_k_s = self.posterior.source_k_s()
        # What conduction carries off goes as the diffusivity over the pixel size squared.
        lost_k_s = rise_k * sum(line.loss_1_s.mean() for line in lines)
        conducted_k_s = source_k_s - np.gradient(rise_k, time_s, axis=0) - lost_k_s
        self._doubt_k_s = np.hypot(2 * settings.scale_sd, settings.diffusivity_sd) * conducted_k_s
        positions_m = [pooled(a.pixel_m * np.arange(a.size), 0, n) for a, n in zip(lines, pools, strict=True)]
        self.field = Field(
            time_s, positions_m, source_k_s, np.hypot(self.posterior.sd_k_s(), self._doubt_k_s)
        )

    def mean_k_s(self, time_s: np.ndarray) -> tuple[float, float]:
        """The source's mean over the region and these times, and its standard deviation."""
        count = len(self.field.time_s)
        place = np.interp(time_s, self.field.time_s, np.arange(count))
        below = np.minimum(place.astype(int), count - 2)
        weights = np.bincount(below, 1 - place + below, count) + np.bincount(below + 1, place - below, count)
        mean, sd = self._means(weights[None] / len(time_s))
        return float(mean[0]), float(sd[0])

    def course_k_s(self) -> tuple[np.ndarray, np.ndarray]:
        """The same at each of the field's times."""
        return self._means(np.eye(len(self.field.time_s)))

    def _means(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, doubt = (
            weights @ values.reshape(len(values), -1).mean(axis=1)
            for values in (self.field.source_k_s, self._doubt_k_s)
        )
        return mean, np.hypot(self.posterior.average_sd_k_s(weights), doubt)
