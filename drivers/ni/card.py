"""One card, as its analog, digital and counter drivers all need it: tasks, identity, errors in words."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import grpc
import nidaqmx
from nidaqmx.errors import DaqError, DaqNotFoundError, Error
from nidaqmx.system import System

from drivers.bench import Limits
from drivers.errors import DeviceError, OverrunError
from drivers.ni.keys import CardKeys

RESERVED = -50103
OVERRUNS = {-200279, -200290, -200361, -200621}
UNPLUGGED = "Check its cable and power, and that NI MAX lists it."
WIRING = "Check the terminals in the bench file."
REMEDIES = {
    RESERVED: "Another program is using it; close that, and NI MAX's test panels.",
    -200220: "Set `device` in the bench file to the name that NI MAX shows.",
    **dict.fromkeys((-88705, -88709, -201003, -50405), UNPLUGGED),
    **dict.fromkeys((-200170, -89136, -89137), WIRING),
}
CHANNEL_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", 1 << 28),
    ("grpc.max_send_message_length", 1 << 28),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
)


class Card:
    def __init__(self, role: str, section: CardKeys, limits: Limits) -> None:
        self.name = section.device
        self._who = f"The {role} ({section.device}{f' at {section.server}' if section.server else ''})"
        self._channel = self._options = None
        if section.server:
            self._channel = grpc.insecure_channel(section.server, CHANNEL_OPTIONS)
            timed = grpc.intercept_channel(self._channel, _Deadline(0.8 * limits.answer_s))
            self._options = nidaqmx.GrpcSessionOptions(timed, "")
        with self.explaining("be opened"):
            system = System.remote(self._options) if self._options else System.local()
            if self.name.lower() not in map(str.lower, names := system.devices.device_names):
                raise self.error(f"is not there; NI-DAQmx knows {', '.join(names) or 'no device'}", -200220)
            self.device = system.devices[self.name]
            self.simulated = bool(self.device.is_simulated)
            self.identity = {
                "model": self.device.product_type + (" (simulated)" if self.simulated else ""),
                "serial_number": f"{self.device.serial_num:X}",
                "device": self.name,
            }

    def task(self) -> Any:
        return nidaqmx.Task(grpc_options=self._options)

    @contextmanager
    def brief_task(self) -> Iterator[Any]:
        """Nothing stays reserved between commands, so another process can take over at any moment."""
        task = self.task()
        try:
            yield task
        finally:
            discard(task)

    @contextmanager
    def explaining(self, doing: str) -> Iterator[None]:
        """`doing` completes "could not ..."."""
        try:
            yield
        except DaqNotFoundError as error:
            raise DeviceError(
                f"{self._who} could not {doing}: NI-DAQmx is not installed. Install it from ni.com."
            ) from error
        except DaqError as error:
            cause = str(error).strip().splitlines()[0].rstrip(".")
            raise self.error(f"could not {doing}: {cause} ({error.error_code})", error.error_code) from error
        except Error as error:
            raise DeviceError(
                f"{self._who} could not {doing}: it does not answer. Check its cable and power, and that "
                "its server runs."
            ) from error

    def error(self, text: str, code: int = 0) -> DeviceError:
        kind = OverrunError if code in OVERRUNS else DeviceError
        return kind(f"{self._who} {text}. {REMEDIES.get(code, '')}".strip())

    def by_force(self, action: Callable[[], None]) -> None:
        """A task that a dead program left behind holds its terminals until the card is reset."""
        try:
            action()
        except DaqError as error:
            if error.error_code != RESERVED:
                raise
            self.device.reset_device()
            action()

    def close(self) -> None:
        if self._channel is not None:
            self._channel.close()


def discard(task: Any) -> None:
    """Clearing stops a task too. Whether the card is safe is read back, not inferred from this."""
    with suppress(Error, ValueError):
        task.close()


class _Deadline(grpc.UnaryUnaryClientInterceptor):
    """nidaqmx sets none, and would wait for ever."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s

    def intercept_unary_unary(self, continuation: Any, details: Any, request: Any) -> Any:
        return continuation(details._replace(timeout=self._timeout_s), request)
