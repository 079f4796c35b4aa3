"""The instruments as the guard process holds them: connecting, passing calls on, and making safe."""

import threading
import time
from contextlib import suppress
from typing import Any

from drivers.errors import DeviceError
from drivers.protocols import Instrument
from labcontrol.bench import claims
from labcontrol.bench.file import BenchFile
from labcontrol.bench.guard.messages import (
    CONSTANTS,
    Connected,
    Connections,
)
from labcontrol.bench.safe_state import in_thread, secure

LOADING_S = 10.0  # for the instruments' libraries


class DeviceHost:
    def __init__(self, file: BenchFile, roles: tuple[str, ...]) -> None:
        self.file = file
        self.roles = roles
        self._devices: dict[str, Instrument] = {}
        self._calls = dict.fromkeys(roles, 0)  # under way
        self._changed = threading.Condition()
        self.ended = False

    def connect(self) -> Connections:
        """Only the roles that answer stay in `roles`."""
        deadline = time.monotonic() + self.file.limits.answer_s + LOADING_S
        opened = Connections()
        for role, answer in [(role, in_thread(self._describe, role)) for role in self.roles]:
            try:
                opened.found[role] = answer.result(max(0.0, deadline - time.monotonic()))
            except Exception as error:
                opened.failures[role] = str(_as_device_error(role, "connect", error))
        self.roles = tuple(opened.found)
        return opened

    def call(self, role: str, name: str, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        with self._changed:
            if self.ended:
                raise DeviceError(f"The {role} was not commanded, because the bench has been made safe.")
            self._calls[role] += 1
        try:
            if (role, name) == ("flash", "fire"):
                claims.note_flash(self.file)
            return getattr(self._devices[role], name)(*arguments, **named)
        except Exception as error:
            raise _as_device_error(role, name, error) from None
        finally:
            with self._changed:
                self._calls[role] -= 1
                self._changed.notify_all()

    def secure(self) -> list[str]:
        """Returns the roles that could not be confirmed. No call is passed on afterwards."""
        with self._changed:
            self.ended = True
        unconfirmed = secure(self.roles, self._device, self.file.limits.answer_s, self._idle_within)
        for role in set(self.roles) - set(unconfirmed):
            with suppress(Exception):  # a mark that cannot be cleared errs on the safe side
                claims.mark_safe(self.file, role)
        return unconfirmed

    def close(self) -> None:
        for answer in [in_thread(device.close) for device in self._devices.values()]:
            with suppress(Exception):
                answer.result(0.5)

    def _device(self, role: str) -> Instrument:
        if role not in self._devices:
            self._devices[role] = self.file.sections[role].connect(self.file.limits)
        return self._devices[role]

    def _describe(self, role: str) -> Connected:
        device = self._device(role)
        constants = {name: getattr(device, name)() for name in CONSTANTS if hasattr(device, name)}
        return Connected(device.simulated, constants)

    def _idle_within(self, role: str, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._calls[role], seconds)


def _as_device_error(role: str, name: str, error: Exception) -> DeviceError:
    if isinstance(error, DeviceError):
        return type(error)(str(error))  # without its cause, which may not cross the pipe
    if isinstance(error, TimeoutError):
        return DeviceError(f"The {role} did not answer {name}. Check its cable and power.")
    return DeviceError(f"The {role} failed in {name}: {error!r}")
