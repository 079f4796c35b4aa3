"""Frames as they arrive, reduced to rings and sectors, and locked in step by step."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.methods.angstrom_disk.rings import Rings, find_centre
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.steps import Step, step_numbers
from labcontrol.numerics.lockin import LockIn, Wave
from labcontrol.thermography.analysis import FrameReader
from labcontrol.thermography.screened import ScreenedFrames
from labcontrol.thermography.screening import SATURATED_SHARE
from labcontrol.thermography.waves import clear_wave

SURVEYED_FRAMES = 16  # of the first cycle, for the centre
BEYOND_RIM = 1.3  # rings reach this far, so that a rim in the wrong place shows


@dataclass(frozen=True)
class RingWave:
    step: Step
    rings: Rings
    wave: Wave  # a line for each ring
    cells: Wave  # a line for each sector of each ring
    saturated: np.ndarray  # per ring
    frequency_sd: float  # relative
    frames: int
    warnings: tuple[str, ...]


class StepLines:
    def __init__(self, step: Step, rings: Rings) -> None:
        self.step, self.rings = step, rings
        self.lockin = LockIn(step.frequency_hz, len(rings.pixels))
        self._cells: LockIn | None = LockIn(step.frequency_hz, len(rings.cell_pixels))
        self._cells_wave: Wave | None = None
        self._used = 0
        self._clipped = np.zeros(len(rings.pixels))  # frames, each counted by its saturated share of the ring

    def add(self, frames: ScreenedFrames, rows: np.ndarray) -> None:
        """`rows` is true for the frames of this step. Saturated rings are marked, and left out later."""
        assert self._cells is not None
        cells = replace(frames, saturated=None, bad=None).average_k(self.rings.cell_means)
        whole = np.isfinite(cells).all(axis=1)
        frames.leave_out(rows & ~whole)
        good = rows & whole
        if frames.saturated is not None and good.any():
            self._clipped += self.rings.ring_means(self.rings.cell_means(frames.saturated[good])).sum(axis=0)
        self._used += int(good.sum())
        self.lockin.add(frames.time_s[good], self.rings.ring_means(cells[good]))
        self._cells.add(frames.time_s[good], cells[good])

    def close(self) -> None:
        """No more frames will come, so the cells' cycles need not be kept."""
        if self._cells is not None:
            self.lockin.close_cycle()
            self._cells.close_cycle()
            self._cells_wave, self._cells = self._cells.wave(), None

    def result(self) -> RingWave:
        hint = "Check that the lamp burns and follows the generator, and that the disk is in the picture."
        if self._clipped @ self.rings.pixels > 0.3 * self._used * self.rings.pixels.sum():
            hint = "Much of the picture is saturated."
        found = clear_wave(self.lockin, "frames", hint)
        cells = self._cells.wave() if self._cells else self._cells_wave
        assert cells is not None
        saturated = self._clipped > SATURATED_SHARE * self._used
        notes = tuple(notice.text for notice in found.notices)
        return RingWave(
            self.step, self.rings, found.wave, cells, saturated, found.frequency_sd, self._used, notes
        )


class Reduction:
    """The rings are laid out once, from the first cycle. Its frames are then read a second time."""

    def __init__(self, settings: DiskSettings, reader: FrameReader) -> None:
        self._settings, self._reader = settings, reader
        self.rings: Rings | None = None
        self.found_centre_px = (np.nan, np.nan)
        self.lines: list[StepLines] = []
        self._surveyed: dict[int, np.ndarray] = {}  # the first readable frame in each part of the first cycle
        self._first_s = np.nan

    def add(self, frames: ScreenedFrames, steps: list[Step]) -> None:
        if self.rings is None:
            self.rings = self._survey(frames, steps[0])
            if self.rings is None:
                return
            for earlier in self._reader.again(frames.first_row):
                self._lock_in(earlier, steps, self.rings)
        self._lock_in(frames, steps, self.rings)

    def _lock_in(self, frames: ScreenedFrames, steps: list[Step], rings: Rings) -> None:
        numbers = step_numbers(steps, frames.time_s)
        for number in np.unique(numbers[numbers >= 0]):
            while len(self.lines) <= number:
                self.close()
                self.lines.append(StepLines(steps[len(self.lines)], rings))
            self.lines[number].add(frames, numbers == number)

    def close(self) -> None:
        if self.lines:
            self.lines[-1].close()

    def _survey(self, frames: ScreenedFrames, step: Step) -> Rings | None:
        """None until the first cycle is over."""
        for row in np.flatnonzero(frames.readable).tolist():
            if not self._surveyed:
                self._first_s = frames.time_s[row]
            part = int(SURVEYED_FRAMES * (frames.time_s[row] - self._first_s) * step.frequency_hz)
            if part >= SURVEYED_FRAMES and len(self._surveyed) >= 4:
                return self._lay_out()
            if part not in self._surveyed:
                self._surveyed[part] = frames.picture_k(row)
        return None

    def _lay_out(self) -> Rings:
        settings, crop = self._settings, self._reader.crop
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # for pixels that are all NaN
            variation_k = np.nanstd(list(self._surveyed.values()), axis=0)
        self._surveyed.clear()
        sound, rim_px = np.isfinite(variation_k), settings.rim_px()
        if sound.sum() < 64:
            raise NoResultError("Nearly all pixels of the first cycle's frames are without a value.")
        # The wave's centre is the lamp's, which need not be the disk's.
        reach_px = 0.55 * rim_px if rim_px else 0.25 * min(crop.shape)
        x, y = find_centre(variation_k, sound, max(reach_px, 6))
        self.found_centre_px = (x + crop.columns.start, y + crop.rows.start)
        centre_px = settings.centre_px or self.found_centre_px
        return Rings(centre_px, sound, BEYOND_RIM * rim_px + 6 if rim_px else np.inf, crop.roi[:2])
