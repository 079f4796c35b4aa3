"""A recording as it looked at any moment. Only that moment is read from the disk."""

from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Recording
from labcontrol.core.units import CELSIUS_K
from labcontrol.core.views import Axis, Curve, Plot, View, thin
from labcontrol.thermography.settings import FrameSettings
from labcontrol.thermography.source import FrameSource
from labcontrol.thermography.views import thermogram

PAGE = "Replay"
WINDOW_S, WINDOW_ROWS = 2.0, 200_000
SIGNALS = {"cell_v": Axis("Cell", "V"), "current_a": Axis("Current", "A"), "shunt_v": Axis("Shunt", "V")}


class Replay:
    def __init__(self, recording: Recording, settings: Mapping[str, Any]) -> None:
        streams = recording.streams
        timed = [name for name in ("frames", "record", "sensors") if name in streams]
        if not timed:
            raise InputError("These data have no time axis, so there is nothing to replay.")
        self._stream = streams[timed[0]]
        self._frames = None
        if timed[0] == "frames":
            known = {key: value for key, value in settings.items() if key in FrameSettings.model_fields}
            self._frames = FrameSource(self._stream, FrameSettings.model_validate(known))
        self.first_s, self.last_s = self._time_s(0), self._time_s(self._stream.rows - 1)

    def views(self, time_s: float) -> list[View]:
        row = self._row(time_s)
        if self._frames is not None:
            kelvin = self._frames.values(self._stream.read(row, row + 1))[0] * self._frames.kelvin_per_value
            if len(kelvin) > 1:
                return [thermogram(PAGE, kelvin)]
            curve = Curve("", np.arange(kelvin.size), kelvin[0] - CELSIUS_K)
            return [Plot(PAGE, "Profile", Axis("x", "px"), Axis("Temperature", "°C"), (curve,))]
        first = max(0, min(self._row(time_s - WINDOW_S), row - 200), row - WINDOW_ROWS)
        block = self._stream.read(first, row + 1)
        signals = {axis: [block[name]] for name, axis in SIGNALS.items() if name in block}
        if "sensor_values" in block:
            signals = {Axis("Sensors"): list(block["sensor_values"].T)}
        return [
            Plot(
                PAGE,
                axis.label,
                Axis("Time", "s"),
                axis,
                tuple(Curve("", *thin(block["time_s"], line), colour=k) for k, line in enumerate(lines)),
            )
            for axis, lines in list(signals.items())[:2]
        ]

    def _row(self, time_s: float) -> int:
        return max(0, bisect_right(range(self._stream.rows), time_s, key=self._time_s) - 1)

    def _time_s(self, row: int) -> float:
        if "time_s" in self._stream.columns:
            return float(self._stream.columns["time_s"][row : row + 1][0])
        assert self._frames is not None
        return float(self._frames.time_s(self._stream, row, row + 1)[0])
