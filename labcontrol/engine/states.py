"""The state machine. Every way from an energised bench to an end leads through making it safe."""

import threading
from collections.abc import Callable
from typing import Literal

State = Literal[
    "ready", "preflight", "running", "pausing", "paused", "securing", "aborting", "failing", "analysing",
    "completed", "aborted", "failed",
]  # fmt: skip
Trigger = Literal[
    "start", "analyse", "pass", "pause", "hold", "resume", "acquired", "secured", "done", "abort", "fault"
]

_STOPS: dict[Trigger, State] = {"abort": "aborting", "fault": "failing"}
TRANSITIONS: dict[State, dict[Trigger, State]] = {
    "ready": {"start": "preflight", "analyse": "analysing"},
    "preflight": {"pass": "running", **_STOPS},
    "running": {"pause": "pausing", "acquired": "securing", **_STOPS},
    "pausing": {"hold": "paused", "resume": "running", "acquired": "securing", **_STOPS},
    "paused": {"resume": "running", **_STOPS},
    "securing": {"secured": "analysing", **_STOPS},
    "aborting": {"secured": "aborted", "fault": "failing"},
    "failing": {"secured": "failed"},
    "analysing": {"done": "completed", "abort": "aborted", "fault": "failed"},
    "completed": {},
    "aborted": {},
    "failed": {},
}
# A procedure may command instruments only in these.
ACTIVE: frozenset[State] = frozenset({"preflight", "running", "pausing", "paused"})


class Machine:
    def __init__(self, on_transition: Callable[[State, Trigger, State], None]) -> None:
        self.state: State = "ready"
        self._on_transition = on_transition
        self._lock = threading.RLock()  # a signal handler may fire in a thread that is already firing

    def fire(self, trigger: Trigger) -> bool:
        """Returns False, and changes nothing, if the trigger means nothing in this state."""
        with self._lock:
            before = self.state
            after = TRANSITIONS[before].get(trigger)
            if after is None:
                return False
            self.state = after
            self._on_transition(before, trigger, after)
            return True
