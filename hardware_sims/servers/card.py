"""NI-DAQmx's tasks, played on the simulated DAQ, relays and flash. It refuses what the real driver does."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from hardware_sims.instruments.daq import SPEC, SimulatedDaq
from hardware_sims.instruments.flash import SimulatedFlash
from hardware_sims.instruments.relays import NOMINAL_OHM, SimulatedRelays

DEVICE = "Dev1"
CELL, SHUNT, OUTPUT, SENSE, FLASH_TERMINAL = "ai0", "ai1", "ao0", "_ao0_vs_aognd", "PFI12"
LINES = tuple(f"port0/line{k}" for k in range(len(NOMINAL_OHM)))
TERMINALS = {"ai": rf"ai[0-7]|{SENSE}", "ao": "ao[01]", "do": "port0/line[0-7]", "co": "ctr[0-3]"}


class CardError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


@dataclass
class Task:
    kind: str = ""
    channels: dict[str, float] = field(default_factory=dict)  # terminal: range
    rate_hz: float = 0.0  # none for a task that works on demand
    convert_hz: float = 0.0
    samples: int = 0
    buffer: int = 0
    trigger: str = ""
    terminal: str = ""
    reserved: bool = False
    running: bool = False
    written: int = 0
    early_v: list[np.ndarray] = field(default_factory=list)  # written before the start
    unread_v: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))


class Card:
    def __init__(
        self,
        daq: SimulatedDaq | None,
        relays: SimulatedRelays | None,
        flash: SimulatedFlash | None,
        active_low: bool,
    ) -> None:
        self._daq, self._relays, self._flash, self._active_low = daq, relays, flash, active_low
        self.tasks: dict[str, Task] = {}
        self.levels: dict[str, bool] = {}  # a line that was never written floats, and its relay is open
        self.pulses: list[str] = []  # the terminal of each
        self._acquiring: Task | None = None

    @property
    def daq(self) -> SimulatedDaq:
        if self._daq is None:
            raise CardError(-200170, "Nothing is wired to the analog channels.")
        return self._daq

    def closed_relays(self) -> list[int]:
        return [k for k, line in enumerate(LINES) if self.levels.get(line) == (not self._active_low)]

    def add_channels(self, task: Task, kind: str, names: str, range_v: float = 0.0) -> None:
        for name in names.split(","):
            device, _, terminal = name.strip().lstrip("/").partition("/")
            if device.lower() != DEVICE.lower():
                raise CardError(-200220, "Device identifier is invalid.")
            if not re.fullmatch(TERMINALS[kind], terminal, re.I):
                raise CardError(-200170, f"The device has no channel {terminal}.")
            if range_v > SPEC.input_ranges_v[-1]:
                raise CardError(-200077, "The range is not supported.")
            task.kind = kind
            task.channels[terminal.lower()] = next(span for span in SPEC.input_ranges_v if span >= range_v)

    def set_clock(self, task: Task, rate_hz: float, samples: int) -> None:
        top_hz = SPEC.aggregate_rate_hz / len(task.channels) if task.kind == "ai" else SPEC.output_rate_hz
        if not 0 < rate_hz <= top_hz or samples < 2:
            raise CardError(-200081, "The sample rate is too high for the number of channels.")
        task.rate_hz = self.daq.real_rate_hz(rate_hz)
        task.samples = samples

    def convert_hz(self, task: Task) -> float:
        return task.convert_hz or 1 / self.daq.usual_skew_s(task.rate_hz)

    def reserve(self, task: Task) -> None:
        for other in self.tasks.values():
            shared = task.kind in ("ai", "ao") or set(task.channels) & set(other.channels)
            if other is not task and other.reserved and other.kind == task.kind and shared:
                raise CardError(-50103, "The specified resource is reserved.")
        if self._fires(task) and not task.reserved:
            assert self._flash is not None
            self._flash.arm()
        task.reserved = True

    def start(self, task: Task) -> None:
        self.reserve(task)
        if task.kind == "co":
            if self._fires(task):
                assert self._flash is not None
                self._flash.fire()
            self.pulses.append(task.terminal.rpartition("/")[2])
        elif task.kind == "ai" and task.rate_hz and not task.trigger:
            self._begin(task, task.rate_hz, None)
        elif task.kind == "ao" and task.rate_hz:
            if not task.written:
                raise CardError(-200462, "The output buffer is empty.")
            armed = [
                other
                for other in self.tasks.values()
                if other.running and other.trigger.lower() == f"/{DEVICE}/ao/StartTrigger".lower()
            ]
            early_v = np.concatenate(task.early_v)
            task.early_v = []
            waveform_v = np.pad(early_v, (0, task.samples - len(early_v)), "edge")
            self._begin(armed[0] if armed else None, task.rate_hz, waveform_v)
        task.running = True

    def stop(self, task: Task) -> None:
        running, reserved = task.running, task.reserved
        task.running = task.reserved = False
        if running and task.rate_hz:
            self._acquiring = None
            self.daq.stop()
        if reserved and self._fires(task):
            assert self._flash is not None
            self._flash.make_safe()

    def reset(self) -> None:
        self.levels = {}
        self.tasks = {}
        self._acquiring = None
        for device in (self._flash, self._relays, self._daq):
            if device is not None:
                device.make_safe()

    def write_volts(self, task: Task, volts: np.ndarray) -> None:
        if not np.all(np.abs(volts) <= SPEC.output_range_v):
            raise CardError(-200561, "A value is beyond the output's range.")
        if not task.rate_hz:
            self._briefly(task)
            if OUTPUT in task.channels:
                self.daq.hold(float(volts[-1]))
            return
        if len(volts) > self.room(task):
            raise CardError(-200292, "There is no room for these samples in the buffer.")
        if task.running:
            self.daq.refill(task.written, volts)
        else:
            task.early_v.append(volts)
        task.written += len(volts)

    def room(self, task: Task) -> int:
        played = self.daq.played() if task.running else 0
        if task.written < min(played, task.samples):
            raise CardError(-200290, "The generation has stopped to prevent the regeneration of old samples.")
        return min((task.buffer or task.samples) + played, task.samples) - task.written

    def available(self, task: Task) -> int:
        if task is self._acquiring:
            task.unread_v = np.hstack([task.unread_v, self.daq.read()])
        if task.unread_v.shape[1] > (task.buffer or math.inf):
            raise CardError(-200279, "Samples were overwritten before they were read.")
        return task.unread_v.shape[1]

    def read_volts(self, task: Task, count: int) -> np.ndarray:
        if not task.rate_hz:
            self._briefly(task)
            output_v, cell_v = self.daq.glance_v()
            return np.array([{SENSE: output_v, CELL: cell_v}.get(name, 0.0) for name in task.channels])
        if count > task.unread_v.shape[1] and count > self.available(task):
            raise CardError(-200284, "Some of the samples requested have not yet been acquired.")
        both_v, task.unread_v = task.unread_v[:, :count], task.unread_v[:, count:]
        wired = {CELL: both_v[0], SHUNT: both_v[1]}
        return np.concatenate([wired.get(name, np.zeros(count)) for name in task.channels])

    def write_lines(self, task: Task, levels: bytes) -> None:
        self._briefly(task)
        before = self.levels
        self.levels = before | dict(zip(task.channels, map(bool, levels), strict=True))
        try:
            if self._relays is not None:  # of shunts in parallel, the smallest carries nearly all
                self._relays.select(min(self.closed_relays(), default=None))
        except Exception:
            self.levels = before
            raise

    def read_lines(self, task: Task) -> bytes:
        """Reading an output drives it, and a line that was never written is driven low."""
        if fresh := [line for line in task.channels if line not in self.levels]:
            self.write_lines(Task("do", dict.fromkeys(fresh, 0.0)), bytes(len(fresh)))
        if self._relays is not None:
            self._relays.snapshot()
        return bytes(self.levels[line] for line in task.channels)

    def _briefly(self, task: Task) -> None:
        if not task.reserved:
            self.reserve(task)
            task.reserved = False

    def _fires(self, task: Task) -> bool:
        return self._flash is not None and task.terminal.upper().endswith(f"/{FLASH_TERMINAL}")

    def _begin(self, inputs: Task | None, output_hz: float, waveform_v: np.ndarray | None) -> None:
        ranges_v = inputs.channels if inputs else {}
        self.daq.convert_s = 1 / inputs.convert_hz if inputs and inputs.convert_hz else None
        widest_v = SPEC.input_ranges_v[-1]
        input_hz = inputs.rate_hz if inputs else 1e3
        self.daq.configure(input_hz, output_hz, ranges_v.get(CELL, widest_v), ranges_v.get(SHUNT, widest_v))
        self.daq.start(inputs.samples if inputs else 0, waveform_v)
        self._acquiring = inputs
