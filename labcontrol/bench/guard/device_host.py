"""The instruments as the guard process holds them: connecting, passing calls on, and making safe."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from drivers.errors import DeviceError
from drivers.protocols import Instrument
from labcontrol.bench import claims
from labcontrol.bench.file import BenchFile
from labcontrol.bench.guard.client import CONSTANTS

PATIENCE = 1.5  # times `answer_s`, so that an instrument that was only late can still confirm
RETRY_S = 0.1
FINISH_S = 0.3  # a command under way gets this long, before the instrument is secured over its head
LAST_TURN_S = 1.0  # what the output gets if the relays never answer


def in_thread(work: Callable[..., Any], *arguments: Any) -> Future:
    """A call that hangs must hold up nothing, not even the end of the process."""
    answer: Future = Future()

    def run() -> None:
        try:
            answer.set_result(work(*arguments))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return answer


class Custody:
    def __init__(self, file: BenchFile, roles: tuple[str, ...]) -> None:
        self.file, self.roles = file, roles
        self._devices: dict[str, Instrument] = {}
        self._calls = dict.fromkeys(roles, 0)  # under way
        self._changed = threading.Condition()
        self.ended = False

    def connect(self) -> dict[str, Any]:
        """For each role, its constants; or why it cannot be had. Only those that answer stay in `roles`."""
        deadline = time.monotonic() + self.file.limits.answer_s + 10  # their libraries load meanwhile
        opened: dict[str, Any] = {}
        for role, answer in [(role, in_thread(self._describe, role)) for role in self.roles]:
            try:
                opened[role] = answer.result(max(0.0, deadline - time.monotonic()))
            except Exception as error:
                opened[role] = str(_as_device_error(role, "connect", error))
        self.roles = tuple(role for role in self.roles if not isinstance(opened[role], str))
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
        """All at once, so that one that hangs delays no other; only the output waits, for the relays.

        Returns the roles that could not be confirmed. No call is passed on afterwards.
        """
        with self._changed:
            self.ended = True
        deadline = time.monotonic() + PATIENCE * self.file.limits.answer_s
        answers: dict[str, Future] = {}

        def secure(role: str) -> bool:
            if role == "daq" and "relays" in answers:
                answers["relays"].result()
                return self._secure(role, max(deadline, time.monotonic() + LAST_TURN_S))
            return self._secure(role, deadline)

        for role in sorted(self.roles, key=lambda role: role == "daq"):
            answers[role] = in_thread(secure, role)
        return [role for role in self.roles if not answers[role].result()]

    def close(self) -> None:
        for answer in [in_thread(device.close) for device in self._devices.values()]:
            with suppress(Exception):
                answer.result(0.5)

    def _device(self, role: str) -> Instrument:
        if role not in self._devices:
            self._devices[role] = self.file.sections[role].connect(self.file.limits)
        return self._devices[role]

    def _describe(self, role: str) -> dict[str, Any]:
        device = self._device(role)
        constants = {name: getattr(device, name)() for name in CONSTANTS if hasattr(device, name)}
        return constants | {"simulated": device.simulated}

    def _secure(self, role: str, deadline: float) -> bool:
        def attempt() -> bool:
            device = self._device(role)
            device.make_safe()
            return device.is_safe()

        def idle_within(seconds: float) -> bool:
            with self._changed:
                return self._changed.wait_for(lambda: not self._calls[role], seconds)

        confirmed, idle = False, idle_within(FINISH_S)
        while (left_s := deadline - time.monotonic()) > 0:
            try:
                confirmed = in_thread(attempt).result(min(left_s, self.file.limits.answer_s / 2))
            except Exception:
                confirmed = False
            if confirmed and idle:
                break
            time.sleep(RETRY_S)
            # A command that was under way may have undone it. One that never returns ends with the process.
            idle = idle_within(0.0)
            if confirmed and not idle:
                idle = idle_within(deadline - time.monotonic() - LAST_TURN_S)
        if confirmed:
            with suppress(Exception):  # a doubt that cannot be cleared errs on the safe side
                claims.clear_doubt(self.file, role)
        return confirmed


def _as_device_error(role: str, name: str, error: Exception) -> DeviceError:
    if isinstance(error, DeviceError):
        return type(error)(str(error))  # without its cause, which may not cross the pipe
    if isinstance(error, TimeoutError):
        return DeviceError(f"The {role} did not answer {name}. Check its cable and power.")
    return DeviceError(f"The {role} failed in {name}: {error!r}")
