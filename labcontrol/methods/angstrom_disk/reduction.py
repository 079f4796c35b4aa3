"""Frames as they arrive, reduced to rings and sectors, and locked in step by step."""

import warnings
from dataclasses import dataclass

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.core.recording import Stream
from labcontrol.methods.angstrom_disk.rings import Rings, find_centre, sound_pixels
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.steps import Step, step_numbers
from labcontrol.numerics.lockin import LockIn, Wave
from labcontrol.thermography.source import FrameSource, Repeats
from labcontrol.thermography.waves import clear_wave

SURVEYED_FRAMES = 16  # of the first cycle, for the centre and the defective pixels
CLIPPED_FRAMES = 3  # a peak that stands still for so many frames is the camera's ceiling
SATURATED_SHARE = 2e-3  # of a ring's readings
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
        self._read, self._left_out = 0, dict.fromkeys(("frozen", "incomplete"), 0)
        self._clipped = np.zeros(len(rings.pixels), int)
        self._repeats = Repeats()
        self._peak, self._peak_frames = np.nan, 0

    def add(self, time_s: np.ndarray, values: np.ndarray, source: FrameSource) -> None:
        assert self._cells is not None
        picked = self.rings.pick(values)
        cells = self.rings.cell_means(picked) * source.kelvin_per_value
        frozen = self._repeats(cells)
        incomplete = ~frozen & ~(np.abs(cells) < 1e6).all(axis=1)
        self._left_out["frozen"] += int(frozen.sum())
        self._left_out["incomplete"] += int(incomplete.sum())
        self._read, good = self._read + len(time_s), ~(frozen | incomplete)
        for row, peak in zip(np.flatnonzero(good), np.fmax.reduce(picked, axis=1)[good], strict=True):
            self._peak, self._peak_frames = peak, self._peak_frames + 1 if peak == self._peak else 1
            # An imported file does not say where its camera saturates.
            clipped = peak >= source.saturation if source.saturation else self._peak_frames >= CLIPPED_FRAMES
            if clipped:
                self._clipped += self.rings.ring_counts(picked[row] >= (source.saturation or peak))
        self.lockin.add(time_s[good], self.rings.ring_means(cells[good]))
        self._cells.add(time_s[good], cells[good])

    def close(self) -> None:
        """No more frames will come, so the cells' cycles need not be kept."""
        if self._cells is not None:
            self.lockin.close_cycle()
            self._cells.close_cycle()
            self._cells_wave, self._cells = self._cells.wave(), None

    def result(self) -> RingWave:
        hint = "Check that the lamp burns and follows the generator, and that the disk is in the picture."
        readings = self.rings.pixels * max(self._read, 1)
        if self._clipped.sum() > 0.3 * readings.sum() or self._left_out["frozen"] > self._read / 2:
            hint = "The picture stands still. It may be saturated, or the camera frozen."
        wave, error, notes = clear_wave(self.lockin, "frames", self._read, self._left_out, hint)
        cells = self._cells.wave() if self._cells else self._cells_wave
        assert cells is not None
        saturated, kept = (
            self._clipped > SATURATED_SHARE * readings,
            self._read - sum(self._left_out.values()),
        )
        return RingWave(self.step, self.rings, wave, cells, saturated, error, kept, tuple(notes))


class Reduction:
    """The rings are laid out once, from the first cycle. Its frames are then read a second time."""

    def __init__(self, settings: DiskSettings, stream: Stream) -> None:
        self._settings, self._source = settings, FrameSource(stream, settings)
        self.rings: Rings | None = None
        self.found_centre_px = (np.nan, np.nan)
        self.lines: list[StepLines] = []
        self._read = 0

    def advance(self, stream: Stream, steps: list[Step]) -> None:
        self.rings = self.rings or self._survey(stream, steps[0])
        if self.rings is None:
            return
        for block in stream.blocks(self._read):
            time_s, values = self._source.time_s(block, self._read), self._source.values(block)
            numbers = step_numbers(steps, time_s)
            for number in np.unique(numbers[numbers >= 0]):
                while len(self.lines) <= number:
                    self.close()
                    self.lines.append(StepLines(steps[len(self.lines)], self.rings))
                rows = slice(*np.searchsorted(numbers, [number, number + 1]))
                self.lines[number].add(time_s[rows], values[rows], self._source)
            self._read += len(time_s)

    def close(self) -> None:
        if self.lines:
            self.lines[-1].close()

    def _survey(self, stream: Stream, step: Step) -> Rings | None:
        source, settings = self._source, self._settings
        if "time_s" in stream.columns:
            time_s = stream.columns["time_s"][0 : stream.rows].astype(float)
        else:
            time_s = np.arange(stream.rows) / (settings.frame_rate_hz or np.nan)
        count = int(np.searchsorted(time_s, time_s[0] + 1 / step.frequency_hz))
        if max(count, 4) >= stream.rows:
            return None
        rows = np.unique(np.linspace(0, max(count, 4) - 1, SURVEYED_FRAMES).astype(int))
        frames = np.concatenate([source.values(stream.read(row, row + 1)) for row in rows]).astype(np.float32)
        frames[~(np.abs(frames) < 1e9)] = np.nan
        frames *= source.kelvin_per_value
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # for pixels that are all NaN
            mean_k, variation_k = np.nanmean(frames, axis=0), np.nanstd(frames, axis=0)
        sound, rim_px = sound_pixels(mean_k, variation_k), settings.rim_px()
        if sound.sum() < 64:
            raise NoResultError("Nearly all pixels of the first cycle's frames are without a value.")
        # The wave's centre is the lamp's, which need not be the disk's.
        reach_px = 0.55 * rim_px if rim_px else 0.25 * min(mean_k.shape)
        self.found_centre_px = find_centre(variation_k, sound, max(reach_px, 6))
        centre_px = settings.centre_px or self.found_centre_px
        return Rings(centre_px, sound, BEYOND_RIM * rim_px + 6 if rim_px else np.inf)
