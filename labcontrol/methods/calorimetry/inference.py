"""Where outlet less inlet is at rest before the laser, and where it is steady with it."""

from dataclasses import dataclass

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.numerics.noise import white_noise_sd

LEAST_FRAMES, LEAST_RESTING, MOST_BLOCKS = 12, 3, 96
CLARITY = 6.0  # standard deviations
# A stretch is steady if it is at least this share of the time since the heating began, and moves by no more
# than the tolerance. An exponential approach passes after five time constants.
LEAST_SHARE, TOLERANCE = 0.25, 0.02
NOISIEST = 0.04  # of the rise, for a quarter of the stretch; above it the stretch cannot be shown steady
LOWEST_SHARE = 0.25  # of the largest rise; a lower plateau is the laser off
QUIET_SHARE = 0.75
BATCHES, STUDENT = 8, 1.21  # Student's 95 % factor for so few batches, over the normal one


@dataclass(frozen=True)
class Level:
    rows: slice
    mean_k: float
    sd_k: float


@dataclass(frozen=True)
class Plateau:
    steady: Level
    rest: Level | None
    drift: float  # how much the steady stretch moves, as a share of the rise
    others_k: list[float]  # rises that were steady at other times

    @property
    def rise_k(self) -> float:
        return self.steady.mean_k - (self.rest.mean_k if self.rest else 0.0)


def find_plateau(time_s: np.ndarray, difference_k: np.ndarray, offset_sd_k: float) -> Plateau:
    """Raises NoResultError if there is none."""
    count = len(time_s)
    if count < LEAST_FRAMES:
        raise NoResultError(f"There are fewer than {LEAST_FRAMES} frames in which both regions can be read.")
    noise_k = max(white_noise_sd(difference_k), 1e-6)
    onset, rest = _rest(difference_k, noise_k, offset_sd_k)
    zero_k, zero_sd_k = (rest.mean_k, rest.sd_k) if rest else (0.0, offset_sd_k)
    edges = np.unique(np.linspace(onset, count, MOST_BLOCKS + 1).astype(int))
    sums = np.r_[0.0, np.cumsum(difference_k - zero_k)]

    def mean_k(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return (sums[stop] - sums[first]) / (stop - first)

    first, stop = (edges[k] for k in np.triu_indices(len(edges), 1))
    rises_k, sds_k = mean_k(first, stop), np.hypot(noise_k / np.sqrt(stop - first), zero_sd_k)
    if not (clear := np.abs(rises_k) > CLARITY * sds_k).any():
        raise NoResultError(
            "No heating stands out of the noise: the outlet differs from the inlet by "
            f"{1e3 * sums[-1] / count:.2g} mK. Check that the laser is on, and that it strikes between the "
            "two regions."
        )
    largest_k = rises_k[np.argmax((np.abs(rises_k) - CLARITY * sds_k) * clear)]
    if largest_k < 0:
        raise NoResultError("The outlet is colder than the inlet. Are the two regions the wrong way round?")
    blocks_k = mean_k(edges[:-1], edges[1:])
    heated_s = np.mean(blocks_k > LOWEST_SHARE * largest_k) * (time_s[-1] - time_s[onset])
    needed_s = LEAST_SHARE * np.maximum(time_s[stop - 1] - time_s[onset], 0.8 * heated_s)
    long = time_s[stop - 1] - time_s[first] >= needed_s
    chosen = clear & long & (stop - first >= BATCHES) & (rises_k > LOWEST_SHARE * largest_k)
    first, stop, rises_k = first[chosen], stop[chosen], rises_k[chosen]
    cuts = first + (stop - first) * np.arange(5)[:, None] // 4
    moves = np.ptp(mean_k(cuts[:-1], cuts[1:]), axis=0) * 4 / 3 / rises_k
    chance = noise_k / np.sqrt((stop - first) / 4) / rises_k
    steady = (moves <= TOLERANCE + 2.5 * chance) & (chance <= NOISIEST)
    if not steady.any():
        reason = (
            "the rise is too noisy to show one" if (chance > NOISIEST).all() else "the rise is still changing"
        )
        raise NoResultError(
            f"There is no steady state: {reason}. Record for longer, with laser and flow constant."
        )
    # Noise alone spreads four means over 2.1 of their standard deviations, which `moves` scales to 2.7.
    drift = np.sqrt(np.maximum(moves**2 - (2.7 * chance) ** 2, 0))
    best = np.flatnonzero(steady)[np.argmin(np.hypot(drift, 2 * chance + 1e-9 / (stop - first))[steady])]
    level = _level(difference_k, slice(first[best], stop[best]), noise_k)
    # What still moves may move by as much again, and the calmest stretch may be the crest of a slow wave.
    wander_k = _wander_k(blocks_k, rises_k[best], noise_k / np.sqrt(np.diff(edges)))
    level = Level(
        level.rows,
        level.mean_k,
        float(np.hypot(level.sd_k, max(0.7 * drift[best] * rises_k[best], wander_k))),
    )
    apart = steady & (np.abs(rises_k / rises_k[best] - 1) > 0.05 + 3 * chance)
    return Plateau(
        level, rest, float(drift[best]), [float(rises_k[apart][moves[apart].argmin()])] if apart.any() else []
    )


def _wander_k(blocks_k: np.ndarray, rise_k: float, noise_k: np.ndarray) -> float:
    """The slow scatter of the blocks near the rise, from when they first reach their median."""
    near = np.flatnonzero(np.abs(blocks_k - rise_k) <= TOLERANCE * rise_k + 3 * noise_k)
    if not len(near):
        return 0.0
    reached = near[blocks_k[near] >= np.median(blocks_k[near])]
    near = near[(near >= reached[0]) & (near <= reached[-1])]
    parts = np.array_split(near, min(len(near), BATCHES))
    chance = np.mean(noise_k[near] ** 2) * len(parts) / len(near)
    excess = np.var([blocks_k[part].mean() for part in parts]) - 2 * chance
    return float(np.sqrt(max(excess, 0.0)))


def _rest(difference_k: np.ndarray, noise_k: float, offset_sd_k: float) -> tuple[int, Level | None]:
    """The row where the difference leaves its opening level, and that level if it is the laser off."""
    count = len(difference_k)
    span = max(1, count // 40)
    ahead_k = np.convolve(difference_k, np.ones(span) / span, "valid")[1:]
    before = np.arange(1, len(ahead_k) + 1)
    so_far_k = np.cumsum(difference_k)[: len(ahead_k)] / before
    limit_k = np.maximum(4.5 * noise_k * np.sqrt(1 / span + 1 / before), 0.01 * np.ptp(difference_k))
    if not (moved := np.abs(ahead_k - so_far_k) > limit_k).any():
        return 0, None
    onset = int(moved.argmax()) + 1
    later_k = difference_k[onset : onset + span] - so_far_k[onset - 1]
    sudden = np.abs(later_k) > 4.5 * noise_k * np.sqrt(1 + 1 / onset)
    onset += int(sudden.argmax()) * int(sudden.any())
    if int(QUIET_SHARE * onset) < LEAST_RESTING:
        return 0, None
    rest = _level(difference_k, slice(0, int(QUIET_SHARE * onset)), noise_k)
    ways_k = ahead_k - rest.mean_k
    way_k = ways_k[np.abs(ways_k).argmax()]
    # A level that is later left toward 0 was the laser on, and so was one that hardly differs from the rest.
    if abs(rest.mean_k) > 3 * offset_sd_k and (
        abs(rest.mean_k + way_k) < abs(rest.mean_k) or abs(way_k) < abs(rest.mean_k) / 2
    ):
        return 0, None
    # The opening of a slow climb also looks level, but nothing after it is much steeper.
    rows = np.arange(rest.rows.stop)
    climb_k = abs(np.polyfit(rows, difference_k[rest.rows], 1)[0]) * len(rows)
    if climb_k > max(4 * noise_k * np.sqrt(12 / len(rows)), 0.002 * abs(way_k)):
        return 0, None
    return onset, rest


def _level(difference_k: np.ndarray, rows: slice, noise_k: float) -> Level:
    """Batch means show slow fluctuations, such as a pump's, that the white noise does not."""
    values_k = difference_k[rows]
    sd_k = noise_k / np.sqrt(len(values_k))
    if len(values_k) >= BATCHES:
        batches_k = [batch.mean() for batch in np.array_split(values_k, BATCHES)]
        sd_k = max(sd_k, STUDENT * np.std(batches_k, ddof=1) / np.sqrt(BATCHES))
    return Level(rows, float(values_k.mean()), float(sd_k))
