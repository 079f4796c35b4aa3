"""From frames to the temperature at each depth, the moment of contact, and cells to fit."""

from dataclasses import dataclass, replace

import numpy as np

from labcontrol.core.errors import InputError, NoResultError
from labcontrol.methods.transient_plane.settings import PlaneSettings
from labcontrol.numerics.noise import robust_sd, roughness
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.time_series import Series, resting_k

LEAST_ROWS, MOST_ROWS, LEAST_FRAMES = 5, 4096, 8
CLARITY, LEAST_STEP_K = 10.0, 0.1
EDGE_ROWS = 3  # an edge is blurred over so many
CROSSING = 0.15  # of the nearest rows' whole change
PATTERN_K = 0.15  # a rougher picture before the contact does not show the sample in its place
CELL_GROWTH = 1.025  # so narrow a cell's mean is the model's value at its middle, within 1e-5 of the step


class Depths:
    """The region's rows, from the hot face on. Raises InputError for settings that do not suit them."""

    def __init__(self, settings: PlaneSettings, width_px: int, height_px: int) -> None:
        self.pixel_m = settings.pixel_size_m()
        self.crop = Crop.of(settings.roi, width_px, height_px)
        self.profile = height_px == 1  # a file shaped [time, x], whose only axis must be the depth
        count = self.crop.width_px if self.profile else self.crop.height_px
        if not LEAST_ROWS <= count <= MOST_ROWS:
            raise InputError(f"The region must have {LEAST_ROWS} to {MOST_ROWS} rows, not {count}.")
        if settings.length_m and settings.length_m < (settings.offset_m or 0) + LEAST_ROWS * self.pixel_m:
            raise InputError("length_m leaves no rows on the sample. Check it, offset_m and pixel_m.")
        if settings.surface_k is not None and settings.surface_k == settings.initial_k:
            raise InputError("surface_k and initial_k are the same, so no heat would flow.")

    def average(self, frames: np.ndarray) -> np.ndarray:
        return frames.mean(axis=1 if self.profile else 2, dtype=float)[:, ::-1]


@dataclass(frozen=True)
class Contact:
    """The readable part of a recording in which the nearest rows change."""

    time_s: np.ndarray
    row: np.ndarray  # counts from the region's nearest, which need not be on the sample
    temperature_k: np.ndarray  # [time, row]
    frames: np.ndarray
    noise_sd_k: float  # of a row in one frame
    frame_s: float
    crossed_s: float  # when the change first stood out
    peak_s: float

    def without_pattern(self, contact_s: float) -> "Contact":
        """The frames before the contact show each row's own offset."""
        before = np.flatnonzero(self.time_s < contact_s - self.frame_s)
        known = np.isfinite(self.temperature_k[before]).all(axis=0)
        if len(before) < 3 or known.mean() < 0.5:
            return self
        rest_k, sd_k = (
            self.temperature_k[np.ix_(before, known)],
            self.noise_sd_k / np.sqrt(self.frames[before].sum()),
        )
        mean_k = rest_k.mean(axis=0)
        moved_k = (rest_k - rest_k.mean(axis=1, keepdims=True)).std(axis=0).max()
        if mean_k.std() > PATTERN_K + 2 * sd_k or moved_k > 3 * self.noise_sd_k + 0.01:
            return self
        offsets_k = np.zeros(len(known))
        offsets_k[known] = resting_k(mean_k, sd_k) - mean_k.mean()
        return replace(self, temperature_k=self.temperature_k - offsets_k)


def find_contact(series: Series, either_end: bool) -> Contact:
    """Raises NoResultError if there is none. With `either_end`, the hot face may be at the last row."""
    series = series[np.isfinite(series.temperature_k).mean(axis=1) > 0.25]
    if len(series.time_s) < LEAST_FRAMES:
        raise NoResultError(f"There are fewer than {LEAST_FRAMES} frames in which the region can be read.")
    values_k, time_s = series.temperature_k, series.time_s
    # Differences between frames leave nothing of the camera's fixed pattern.
    rough_k = roughness(values_k, axis=1) * np.sqrt(series.frames)[:, None]
    noise_sd_k = max(robust_sd(roughness(rough_k, order=1)), 1e-5)

    count = values_k.shape[1]
    rows = _on_sample(values_k, noise_sd_k)
    values_k = values_k[:, rows]
    whole = np.flatnonzero(np.isfinite(values_k).mean(axis=0) > 0.9)
    if len(whole) < LEAST_ROWS:
        raise NoResultError("Most of the region's rows are saturated or have no values.")
    few = max(1, len(whole) // 40)
    near_k, far_k = (_course_k(time_s, values_k[:, end]) for end in (whole[:few], whole[-few:]))
    # In a recording that begins late the far rows change most too, but the profile is still flattest there.
    profiles_k = np.nan_to_num(values_k[:, whole] - near_k[:, None])
    profile_k, third = profiles_k[np.ptp(profiles_k, axis=1).argmax()], len(whole) // 3
    steeper = np.ptp(profile_k[-third - 1 :]) > np.ptp(profile_k[: third + 1])
    if steeper and np.ptp(far_k) > np.ptp(near_k) + CLARITY * noise_sd_k:
        if not either_end:
            raise NoResultError(
                "The region changes most at y0, but the hot face must be at y1, its lower edge."
            )
        values_k, near_k, far_k, rows = values_k[:, ::-1], far_k, near_k, count - 1 - rows[::-1]
    moved_k = near_k - near_k[0]
    peak = int(np.abs(moved_k).argmax())
    clear_k = CLARITY * noise_sd_k / np.sqrt(few)
    # The camera's drift moves all rows alike.
    if abs(moved_k[peak]) < max(clear_k, LEAST_STEP_K) or np.ptp(near_k - far_k) < 1.2 * clear_k:
        raise NoResultError(
            "There is no contact: the rows nearest to the face change no more than noise and drift "
            "explain. Check that the sample touches the surface, and that the region lies on the sample, "
            "just above the face."
        )
    crossed = np.flatnonzero(moved_k[:peak] / moved_k[peak] < CROSSING)[-1] + 1
    frame_s = float(np.median(np.diff(time_s)))
    return Contact(time_s, rows, values_k, series.frames, noise_sd_k, frame_s, time_s[crossed], time_s[peak])


def _on_sample(values_k: np.ndarray, noise_sd_k: float) -> np.ndarray:
    """The rows but those of the hot surface and the background, which hardly change behind a sharp edge."""
    change_k, rows = np.fmax.reduce(values_k) - np.fmin.reduce(values_k), np.arange(values_k.shape[1])
    for _ in range(2):
        changes_k = np.nan_to_num(change_k[rows], nan=np.nanmax(change_k))
        behind_k, ahead_k = np.maximum.accumulate(changes_k)[: -EDGE_ROWS - 1], changes_k[EDGE_ROWS + 1 :]
        # A shallow front is steep too, but is not level further on.
        further_k = np.r_[changes_k[2 * EDGE_ROWS + 1 :], np.full(EDGE_ROWS, np.inf)][: len(ahead_k)]
        level = (further_k < 1.5 * ahead_k) & (further_k > 0.5 * ahead_k)
        edge = np.flatnonzero(level & (ahead_k > 3 * behind_k + CLARITY * noise_sd_k + LEAST_STEP_K))
        rows = rows[edge[-1] + EDGE_ROWS + 1 if len(edge) else 0 :][::-1]
    return rows


def _course_k(time_s: np.ndarray, rows_k: np.ndarray) -> np.ndarray:
    mean_k = rows_k.mean(axis=1)
    known = np.isfinite(mean_k)
    return np.interp(time_s, time_s[known], mean_k[known]) if known.any() else np.zeros(len(time_s))


@dataclass(frozen=True)
class Cells:
    """Means over neighbouring frames and rows, in cells that grow with age and depth. All are [cell]."""

    time_s: np.ndarray
    row: np.ndarray
    temperature_k: np.ndarray
    samples: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Cells":
        return Cells(self.time_s[chosen], self.row[chosen], self.temperature_k[chosen], self.samples[chosen])


def cells_after(contact: Contact, contact_s: float, first_s: float) -> Cells:
    after = contact.time_s >= first_s
    time_s, values_k = contact.time_s[after], contact.temperature_k[after]
    weight = np.isfinite(values_k) * contact.frames[after, None]
    sums = np.array(
        [weight, weight * time_s[:, None], weight * contact.row, weight * np.nan_to_num(values_k)]
    )
    for axis, distance in ((1, time_s - contact_s), (2, contact.row - contact.row[0] + 1)):
        band = np.floor(np.log(distance) / np.log(CELL_GROWTH))
        sums = np.add.reduceat(sums, np.unique(band, return_index=True)[1], axis) if len(band) else sums
    samples, *totals = sums[:, sums[0] > 0]
    return Cells(totals[0] / samples, totals[1] / samples, totals[2] / samples, samples)
