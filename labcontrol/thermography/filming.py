"""The camera's part in a procedure: calibrate, record, watch the temperature, and own up to bad frames."""

import math
from pathlib import Path

from drivers.protocols import CameraSpec, Frames
from labcontrol.bench.interlock import hottest_counts
from labcontrol.core.context import Context
from labcontrol.core.errors import InputError, MeasurementError
from labcontrol.thermography.source import CELSIUS_K, Repeats
from labcontrol.thermography.vendor_export import VendorExport

RATE_TOLERANCE = 0.03
SATURATED_SHARE = 1e-3  # of a frame's pixels; fewer are defective ones


def nearest_rate_hz(camera: CameraSpec, asked_hz: float) -> float:
    return min(camera.frame_rates_hz, key=lambda rate_hz: abs(math.log(rate_hz / asked_hz)))


def check_limit(max_temperature_k: float, camera: CameraSpec) -> None:
    """For a plan: the camera must be able to see the limit."""
    if max_temperature_k >= (top_k := camera.range_for(max_temperature_k).high_k):
        raise InputError(f"max_temperature_k must be below {top_k:g} K, where the camera saturates.")


class Film:
    """Starts the camera, in the range that holds `hottest_k`, or else the limit.

    Recorded frames go to the stream "frames", as `counts`, `time_s` and `frame_id`. The times of frames
    that the trigger input marked go to the stream "marks", as `time_s`.
    """

    def __init__(
        self,
        ctx: Context,
        frame_rate_hz: float,
        max_temperature_k: float | None = None,
        *,
        hottest_k: float | None = None,
        emissivity: float | None = None,
    ) -> None:
        self._ctx, camera = ctx, ctx.bench.camera
        self.max_temperature_k = max_temperature_k  # a procedure may lift it while a flash glares
        folder = camera.spec().export_folder
        self._export = None if folder is None else VendorExport(ctx, Path(folder))
        ctx.step("Triggering the camera" if self._export else "Calibrating the camera")
        if camera.spec().ranges:
            camera.prepare(hottest_k or max_temperature_k, emissivity)
        self.rate_hz = camera.start(frame_rate_hz)
        self.spec = camera.spec()
        ctx.read_back("camera")
        self._saturation = round(min(self.spec.saturation_k / self.spec.kelvin_per_count, 65535))
        self._blocks = ctx.blocks("camera", camera.read, lambda frames: len(frames.time_s))
        self._next_id = self._spanned = 0
        self._counted = dict.fromkeys(("kept", "frozen", "saturated"), 0)
        self._repeats = Repeats()
        self._rate_differs = False

    @property
    def live(self) -> bool:
        """If not, frames have their times but no pixels."""
        return self._export is None

    @property
    def recorded_s(self) -> float:
        """How long `take` has filmed, lost frames included."""
        return self._spanned / self.rate_hz

    def take(self) -> Frames:
        """Wait for the next frames, a tenth of a second's worth or at least one, and record them."""
        frames = next(self._blocks)
        self._spanned += int(frames.frame_id[-1]) + 1 - self._next_id
        if self._export is None:
            self.record(frames)
            self._count(frames)
        return self._seen(frames)

    def watch(self) -> Frames:
        """The same without recording: for pauses, questions and long waits."""
        return self._seen(next(self._blocks))

    def record(self, frames: Frames) -> None:
        """Keep frames from `watch` after all: those before a trigger, or one in many of a long wait."""
        if self._export is not None:
            return
        attrs = {
            "kelvin_per_count": self.spec.kelvin_per_count,
            "saturation_count": self._saturation,
            "lag_s": self.spec.lag_s,
        }
        columns = {"counts": frames.counts, "time_s": frames.time_s, "frame_id": frames.frame_id}
        if frames.marked is not None and frames.marked.any():
            self._ctx.record("marks", {"time_s": frames.time_s[frames.marked]})
        self._ctx.record("frames", columns, attrs)

    def stop(self, saturation_expected: bool = False) -> None:
        """Switch the heat off first: with a vendor's camera, this waits for its file."""
        self._ctx.bench.camera.stop()
        if self._export is not None:
            self._export.take_in(self.rate_hz)
            return
        kept, frozen, saturated = self._counted.values()
        if lost := self._spanned - kept:
            self._ctx.warn(
                f"The camera lost {lost} of {self._spanned} frames. "
                "The analysis uses the times of the others."
            )
        if frozen:
            self._ctx.warn(f"The camera's picture stood still in {frozen} of {kept} frames.")
        if saturated and not saturation_expected:
            self._ctx.warn(
                f"Part of the picture was beyond the camera's range in {saturated} of {kept} frames."
            )

    def _count(self, frames: Frames) -> None:
        some = frames.counts[:, ::4, ::4].reshape(len(frames.counts), -1)
        self._counted["kept"] += len(some)
        self._counted["frozen"] += int(self._repeats(some).sum())
        self._counted["saturated"] += int(((some >= self._saturation).mean(axis=1) > SATURATED_SHARE).sum())

    def _follow_rate(self, frames: Frames) -> None:
        """A camera's name for a rate is not always the rate. Its time stamps are."""
        if frames.frame_id[-1] < 10 or not frames.time_s[-1] > 0:
            return
        measured_hz = float(frames.frame_id[-1] / frames.time_s[-1])
        if abs(measured_hz / self.rate_hz - 1) > RATE_TOLERANCE:
            if not self._rate_differs:
                self._ctx.warn(f"The camera films at {measured_hz:.4g} Hz, not {self.rate_hz:g} Hz.")
            self.rate_hz, self._rate_differs = measured_hz, True

    def _seen(self, frames: Frames) -> Frames:
        self._next_id = int(frames.frame_id[-1]) + 1
        self._follow_rate(frames)
        if self.max_temperature_k is not None and self._export is None:
            peak = frames.counts.max(axis=0, keepdims=True)
            hottest_k = float(hottest_counts(peak)[0]) * self.spec.kelvin_per_count
            if hottest_k > self.max_temperature_k:
                raise MeasurementError(
                    f"The sample is at {hottest_k:.1f} K ({hottest_k - CELSIUS_K:.1f} °C), above "
                    f"max_temperature_k ({self.max_temperature_k:g} K). Let it cool, and heat it less."
                )
        return frames
