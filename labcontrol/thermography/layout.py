"""For a method whose settings lay a fixed set of means over the picture: columns, rows or regions."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from labcontrol.core.recording import Recording
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.screened import ScreenedFrames
from labcontrol.thermography.settings import CameraSettings
from labcontrol.thermography.source import FrameSource, check_frames
from labcontrol.thermography.time_series import SeriesAnalysis


class Layout(Protocol):
    """Made from the settings, and the picture's width and height. That raises InputError if they clash."""

    crop: Crop

    def average(self, frames: np.ndarray) -> np.ndarray:
        """From the crop's [frame, y, x] to means of its pixels, [frame, ...]."""

    def readable(self, means_k: np.ndarray) -> np.ndarray:
        """True in [frame] where enough of the means are not NaN."""


S = TypeVar("S", bound=CameraSettings)
L = TypeVar("L", bound=Layout)


class LayoutAnalysis(SeriesAnalysis[S], Generic[S, L]):
    """A method names its `layout_type`, and writes `outcome`."""

    layout_type: Callable[..., L]

    @classmethod
    def check(cls, settings: S, recording: Recording) -> None:
        source = check_frames(settings, recording)
        cls.layout_type(settings, source.width_px, source.height_px)

    def begin(self, source: FrameSource) -> Crop:
        self.layout = self.layout_type(self.settings, source.width_px, source.height_px)
        return self.layout.crop

    def average(self, frames: np.ndarray) -> np.ndarray:
        return self.layout.average(frames)

    def take(self, frames: ScreenedFrames) -> None:
        if frames.missing is not None or frames.saturated is not None:
            frames.leave_out(~self.layout.readable(frames.average_k(self.average)))
        super().take(frames)
