"""Making the bench safe, and standing between a procedure and its instruments."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from drivers.bench import ROLES, Bench
from drivers.errors import DeviceError
from drivers.protocols import Device
from labcontrol.bench.interlock import Interlock, LimitError

SAFE_ATTEMPTS = 2
SAFE_ATTEMPT_S = 0.5


class Stopped(BaseException):
    """Unwinds a procedure whose run has ended. Not an Exception, so that no handler swallows it."""


def make_safe(bench: Bench) -> list[str]:
    """Secure each device in turn and read it back. Returns the roles that could not be confirmed."""
    devices = [(role, bench.devices[role]) for role in ROLES if role in bench.devices]
    return [role for role, device in devices if not any(_secure(device) for _ in range(SAFE_ATTEMPTS))]


def danger(unconfirmed: list[str]) -> str:
    return (
        f"The safe state of the {' and the '.join(unconfirmed)} could not be confirmed. Switch off by hand."
    )


def _secure(device: Device) -> bool:
    confirmed = threading.Event()

    def attempt() -> None:
        try:
            device.make_safe()
            if device.is_safe():
                confirmed.set()
        except Exception:  # whatever went wrong, the next device must have its turn
            return

    thread = threading.Thread(target=attempt, name="make safe", daemon=True)
    thread.start()
    thread.join(SAFE_ATTEMPT_S)
    return confirmed.is_set()


class Gate:
    """Hands out a bench that offers only the protocols' calls, within the limits, and none once
    the run has stopped.
    """

    def __init__(self, bench: Bench, check: Callable[[], None]) -> None:
        self.status = dict.fromkeys(bench.devices, "ready")
        self._check = check
        self._answer_s = bench.limits.answer_s
        self._interlock = Interlock(bench)
        self._call: tuple[str, str, float] | None = None
        gated: dict[str, Any] = {
            role: _Gated(role, self._interlock.around(role, device), self._pass)
            for role, device in bench.devices.items()
        }
        self.bench = replace(bench, devices=gated)

    def overdue(self) -> str | None:
        """A message, if a call has gone unanswered for too long."""
        call = self._call
        if call is None or time.monotonic() - call[2] < self._answer_s:
            return None
        self.status[call[0]] = "silent"
        return (
            f"The {call[0]} did not answer {call[1]} within {self._answer_s:g} s. Check its cable and power."
        )

    def _pass(self, role: str, name: str, call: Callable[[], Any]) -> Any:
        self._check()
        self._interlock.hold()
        self._call = (role, name, time.monotonic())
        try:
            answer = call()
        except Exception as error:
            self._check()
            if isinstance(error, LimitError):
                raise
            self.status[role] = "fault"
            if isinstance(error, DeviceError):
                raise
            raise DeviceError(f"The {role} failed in {name}: {error!r}") from error
        finally:
            self._call = None
        self._check()
        self.status[role] = "in use"
        return answer


class _Gated:
    def __init__(
        self, role: str, device: Device, passage: Callable[[str, str, Callable[[], Any]], Any]
    ) -> None:
        def gate(name: str) -> Callable[..., Any]:
            return lambda *args, **kwargs: passage(role, name, lambda: getattr(device, name)(*args, **kwargs))

        for name in dir(ROLES[role]):
            if not name.startswith("_"):
                setattr(self, name, gate(name))
