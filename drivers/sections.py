"""A driver is a section of the bench file: it checks its own keys, and connects to its instrument.

Drivers are found in the entry point group `labcontrol.drivers`. The instruments' libraries load only in
`connect`, and so only in the guard process.
"""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from drivers.bench import Limits
from drivers.protocols import Instrument

DeviceName = Annotated[str, Field(pattern=r"^[\w-]{1,60}$")]
Terminal = Annotated[str, Field(pattern=r"^\w{1,40}(/\w{1,40})?$")]
Address = ipaddress.IPv4Address


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Section(Table):
    role: ClassVar[str]

    def instruments(self) -> tuple[str, ...]:
        """Names for the hardware behind this section, spelled the same by every bench file that uses it."""
        raise NotImplementedError

    def lines(self) -> tuple[str, ...]:
        """Terminals that no other section may use."""
        return ()

    def connect(self, limits: Limits) -> Instrument:
        """Open the instrument, and change nothing on it. Raises DeviceError, with what to do about it."""
        raise NotImplementedError


class CardSection(Section):
    device: DeviceName = "Dev1"
    server: Annotated[str, Field(pattern=r"^([\w.-]{1,200}:[0-9]{1,5})?$")] = ""

    def instruments(self) -> tuple[str, ...]:
        return (f"{self.device.lower()} at {_host(self.server) or 'this computer'}",)

    def _on_card(self, *terminals: str) -> tuple[str, ...]:
        return tuple(f"{terminal.lower()} of {self.instruments()[0]}" for terminal in terminals)


class NiDaqSection(CardSection):
    role = "daq"

    output: Terminal = "ao0"
    cell_input: Terminal = "ai0"
    shunt_input: Terminal = "ai1"
    output_sense: Terminal | None = None
    output_limit_a: float = Field(5e-3, gt=0, le=10)
    gain_sd: float = Field(7e-5, gt=0, le=0.1)
    convert_rate_hz: float | None = Field(None, ge=10, le=1e8)

    def lines(self) -> tuple[str, ...]:
        return self._on_card(self.output, self.cell_input, self.shunt_input)

    def connect(self, limits: Limits) -> Instrument:
        from drivers.ni.daq import NiDaq

        return NiDaq(self, limits)


class ShuntRow(Table):
    line: Terminal
    ohm: float = Field(ge=1e-3, le=1e9)


class NiRelaysSection(CardSection):
    role = "relays"

    active_low: bool  # no default: the wrong polarity closes every relay
    shunts: tuple[ShuntRow, ...] = Field(min_length=1, max_length=32)
    resistor_sd: float = Field(1e-4, gt=0, le=0.2)
    contact_ohm: float = Field(0.05, ge=0, le=100)
    contact_sd_ohm: float = Field(0.015, ge=0, le=100)
    settling_s: float = Field(0.02, ge=0.005, le=2)

    def lines(self) -> tuple[str, ...]:
        return self._on_card(*(shunt.line for shunt in self.shunts))

    def connect(self, limits: Limits) -> Instrument:
        from drivers.ni.relays import NiRelays

        return NiRelays(self, limits)


class PulseSection(CardSection):
    counter: Terminal = "ctr0"
    terminal: Terminal = "PFI12"
    pulse_s: float = Field(0.05, ge=1e-6, le=1)

    def lines(self) -> tuple[str, ...]:
        return self._on_card(self.counter, self.terminal)


class NiFlashSection(PulseSection):
    role = "flash"

    def connect(self, limits: Limits) -> Instrument:
        from drivers.ni.pulse import NiPulse

        return NiPulse("flash", self, limits)


class VisaSection(Section):
    role = "generator"

    resource: Annotated[str, Field(pattern=r"^(?i:TCPIP|USB|GPIB|ASRL)[!-)+->@-~]{1,200}$")]
    library: str = "@py"

    def instruments(self) -> tuple[str, ...]:
        bus, *parts = self.resource.lower().split("::")
        if not bus.startswith("tcpip") or not parts:
            return ("::".join([re.sub(r"(?<=[a-z])0$", "", bus), *parts]).removesuffix("::instr"),)
        # One instrument answers on several ports, but the simulated ones share a host.
        host = _host(parts[0])
        return (f"generator at {host}" + (f":{parts[1]}" if is_loopback(host) and parts[1:] else ""),)

    def connect(self, limits: Limits) -> Instrument:
        from drivers.visa.generator import VisaGenerator

        return VisaGenerator(self, limits)


class FlirSection(Section):
    role = "camera"

    address: Address
    interface: Address
    allow_broadcast: bool = False
    window: Literal["full", "half", "quarter"] = "full"
    emissivity: float | None = Field(None, gt=0, le=1)
    reflected_k: float | None = Field(None, gt=0, le=5000)
    distance_m: float | None = Field(None, ge=0, le=1000)
    nuc_s: float = Field(2.0, ge=0, le=4)
    lag_s: float | None = Field(None, ge=0, le=1)
    metadata_rows: int | None = Field(None, ge=0, le=16)
    packet_size: int | None = Field(None, ge=576, le=16000)

    @model_validator(mode="after")
    def _broadcast_is_chosen(self) -> Self:
        if self.interface.is_unspecified or self.interface.is_multicast:
            raise ValueError("interface must be this computer's own address on the camera's cable")
        if not self.interface.is_loopback and not self.allow_broadcast:
            raise ValueError(
                f"finding the camera takes one broadcast on the network of {self.interface}; "
                "set allow_broadcast = true to permit that"
            )
        return self

    def instruments(self) -> tuple[str, ...]:
        return (f"camera at {self.address}",)

    def connect(self, limits: Limits) -> Instrument:
        from drivers.flir.camera import FlirCamera

        return FlirCamera(self)


class VendorCameraSection(PulseSection):
    role = "camera"

    counter: Terminal = "ctr1"
    terminal: Terminal = "PFI13"
    folder: Path
    width_px: int = Field(ge=4, le=10_000)
    height_px: int = Field(ge=1, le=10_000)
    frame_rate_hz: float = Field(gt=0, le=1e5)

    def connect(self, limits: Limits) -> Instrument:
        from drivers.flir.vendor import VendorCamera

        return VendorCamera(self, limits)


def is_loopback(text: str) -> bool:
    return bool(re.search(r"(^|\s)127(\.[0-9]+){3}\b", text))


def _host(text: str) -> str:
    return re.sub(r"^localhost\b", "127.0.0.1", text.lower())
