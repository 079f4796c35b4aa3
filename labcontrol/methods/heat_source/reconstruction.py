"""The `auto` estimate on a grid that is small enough to solve, and back on the data's own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labcontrol.methods.heat_source.inference import Posterior, infer
from labcontrol.methods.heat_source.model import Line
from labcontrol.methods.heat_source.noise import camera_noise
from labcontrol.methods.heat_source.reduction import Rise, pooled
from labcontrol.methods.heat_source.settings import SourceSettings


class Grid(NamedTuple):
    """The most points on which the source is solved."""

    times: int
    side_px: int
    points: int


# By the number of the picture's axes. A live estimate must be quick.
FINAL_GRIDS = {1: Grid(800, 400, 320_000), 2: Grid(400, 96, 1_500_000)}
LIVE_GRIDS = {1: Grid(120, 110, 13_200), 2: Grid(60, 32, 60_000)}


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


@dataclass(frozen=True)
class Reconstruction:
    posterior: Posterior
    field: Field
    systematic_k_s: np.ndarray  # signed: what one standard deviation of the diffusivity in pixels moves

    def mean_k_s(self, time_s: np.ndarray) -> tuple[float, float]:
        """The source's mean over the region and these times, and its standard deviation."""
        count = len(self.field.time_s)
        place = np.interp(time_s, self.field.time_s, np.arange(count))
        below = np.minimum(place.astype(int), count - 2)
        weights = np.bincount(below, 1 - place + below, count) + np.bincount(below + 1, place - below, count)
        mean, sd = self._means(weights[None] / len(time_s))
        return float(mean[0]), float(sd[0])

    def means_over_time_k_s(self) -> tuple[np.ndarray, np.ndarray]:
        """The same at each of the field's times."""
        return self._means(np.eye(len(self.field.time_s)))

    def _means(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, systematic = (
            weights @ values.reshape(len(values), -1).mean(axis=1)
            for values in (self.field.source_k_s, self.systematic_k_s)
        )
        return mean, np.hypot(self.posterior.average_sd_k_s(weights), systematic)


def reconstruct(rise: Rise, lines: list[Line], settings: SourceSettings, final: bool) -> Reconstruction:
    grid = (FINAL_GRIDS if final else LIVE_GRIDS)[len(lines)]
    rise_k = rise.rise_k
    coarse, positions_m = [], []
    for axis, line in enumerate(lines, 1):
        pool = -(-line.size // grid.side_px)
        rise_k = pooled(rise_k, axis, pool)
        profiles = (pooled(profile, 0, pool) for profile in (line.section, line.loss_1_s, line.noise))
        coarse.append(Line(line.pixel_m * pool, line.diffusivity_m2_s, *profiles))
        positions_m.append(pooled(line.positions_m, 0, pool))
    most_times = min(grid.times, grid.points // rise_k[0].size)
    firsts = np.arange(0, len(rise_k), -(-len(rise_k) // most_times))
    frames = np.add.reduceat(rise.frames, firsts)
    time_s = np.add.reduceat(rise.frames * rise.time_s, firsts) / frames
    rise_k = (np.add.reduceat(rise_k.T * rise.frames, firsts, axis=-1) / frames).T.copy()

    noise = camera_noise(time_s, rise_k, frames, [line.noise for line in coarse], settings.drift_sd_k_s)
    posterior = infer(time_s, rise_k, coarse, noise)
    source_k_s = posterior.source_k_s()
    # What conduction carries off goes as the diffusivity over the pixel size squared.
    lost_k_s = rise_k * sum(line.loss_1_s.mean() for line in lines)
    conducted_k_s = source_k_s - np.gradient(rise_k, time_s, axis=0) - lost_k_s
    systematic_k_s = np.hypot(2 * settings.scale_sd, settings.diffusivity_sd) * conducted_k_s
    field = Field(time_s, positions_m, source_k_s, np.hypot(posterior.sd_k_s(), systematic_k_s))
    return Reconstruction(posterior, field, systematic_k_s)
