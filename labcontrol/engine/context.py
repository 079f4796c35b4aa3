"""All that a procedure can do."""

import json
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol, TypeVar

from drivers.bench import Bench
from drivers.errors import DeviceError
from labcontrol.engine.safety import Gate, Stopped
from labcontrol.engine.states import ACTIVE, Machine
from labcontrol.errors import MeasurementError
from labcontrol.results import Outcome

READ_INTERVAL_S = 0.1  # many tiny reads can overflow a USB device
SLICE_S = 0.02
ASK_S = 600.0

Block = TypeVar("Block")


class Host(Protocol):
    """The run, as far as a context needs it."""

    machine: Machine

    def log(self, kind: str, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def store_block(
        self, stream: str, columns: Mapping[str, Any], attrs: Mapping[str, Any] | None
    ) -> None: ...

    def live_outcome(self, up_to_date: bool) -> Outcome | None: ...

    def pose(self, question: str) -> threading.Event:
        """Put a question before the operator. The event is set once it is confirmed."""


class Context:
    def __init__(self, host: Host, bench: Bench) -> None:
        self._host = host
        self._origin_s = bench.clock.now()
        self.gate = Gate(bench, self._check)
        self.bench = self.gate.bench
        self.activity = ""
        self.expected_end_s = 0.0
        self.alive_at = time.monotonic()  # when the procedure last waited, or called an instrument

    def now(self) -> float:
        """Bench time since the run began."""
        return self.bench.clock.now() - self._origin_s

    def wait(self, seconds: float) -> None:
        clock = self.bench.clock
        until_s = clock.now() + seconds
        self._check()
        while (left_s := until_s - clock.now()) > 1e-9:
            clock.sleep(left_s if clock.virtual else min(left_s, SLICE_S))
            self._check()

    def blocks(
        self,
        role: str,
        read: Callable[[], Block],
        size: Callable[[Block], int],
        interval_s: float = READ_INTERVAL_S,
    ) -> Iterator[Block]:
        """Read a device at a steady pace and yield what it sends, until the caller stops or it
        falls silent.
        """
        heard_s = read_s = self.now()
        while True:
            self.wait(read_s + interval_s - self.now())
            read_s = self.now()
            block = read()
            if size(block):
                yield block
                heard_s = self.now()
            elif read_s - heard_s > self.bench.limits.answer_s:
                self.gate.status[role] = "silent"
                raise DeviceError(
                    f"The {role} has sent no data for {self.bench.limits.answer_s:g} s. "
                    "Check its cable and power."
                )

    def record(self, stream: str, columns: Mapping[str, Any], attrs: Mapping[str, Any] | None = None) -> None:
        """Append rows to a raw stream. They reach the disk first, and the analysis afterwards."""
        self._host.store_block(stream, columns, attrs)

    @property
    def pause_requested(self) -> bool:
        return self._host.machine.state == "pausing"

    def checkpoint(self, while_paused: Callable[[], object] | None = None) -> None:
        """A place where it is safe to pause. `while_paused` keeps watch over whatever stays on."""
        self._check()
        if not self._host.machine.fire("hold"):
            return
        while self._host.machine.state == "paused":
            self._idle(while_paused)
        self._check()

    def ask(self, question: str, while_waiting: Callable[[], object] | None = None) -> None:
        """Wait until the operator confirms, for ten minutes at most. `while_waiting` keeps watch over
        whatever stays on. To decline is to stop the run.
        """
        confirmed, deadline = self._host.pose(question), time.monotonic() + ASK_S
        while not confirmed.is_set():
            if time.monotonic() > deadline:
                raise MeasurementError(f"Nobody confirmed this within {ASK_S / 60:g} minutes: {question}")
            self._idle(while_waiting)
        self._check()

    def estimate(self, exact: bool) -> Outcome | None:
        """The latest live outcome, without waiting in real time.

        Ask for `exact` if the recording depends on it: simulated time then stands still until the
        analysis has caught up, so that a seeded run repeats.
        """
        return self._host.live_outcome(up_to_date=exact and self.bench.clock.virtual)

    def step(self, activity: str) -> None:
        """Tell the operator, and the run's events, what happens now."""
        self.activity = activity
        self._host.log("step", activity)

    def expect(self, left_s: float) -> None:
        """Correct the plan: the whole run needs this much more bench time."""
        self.expected_end_s = self.now() + left_s

    def read_back(self, role: str) -> None:
        """Store an instrument's present state with the run's events."""
        self._host.log("device", json.dumps({role: self.bench.devices[role].snapshot()}))

    def warn(self, message: str) -> None:
        self._host.warn(message)

    def _idle(self, watch: Callable[[], object] | None) -> None:
        before_s = self.now()
        if self.bench.clock.virtual:
            time.sleep(SLICE_S)  # the operator lives in real time
        self.wait(SLICE_S)
        if watch is not None:
            watch()
        self.expected_end_s += self.now() - before_s

    def _check(self) -> None:
        self.alive_at = time.monotonic()
        if self._host.machine.state not in ACTIVE:
            raise Stopped
