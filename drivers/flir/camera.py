"""The FLIR A655sc and A325sc, over GigE Vision."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
import viva_genicam
from viva_genicam import GenicamError

from drivers.errors import DeviceError
from drivers.flir import features
from drivers.flir.keys import FlirKeys
from drivers.flir.receiver import Receiver
from drivers.protocols import CameraSpec, Frames

DISCOVERY_MS = (150, 1000)


class FlirCamera:
    def __init__(self, section: FlirKeys) -> None:
        self._section = section
        self._who = f"The camera ({section.address})"
        self._receiver: Receiver | None = None
        self._rate_hz = 0.0
        self._emissivity = section.emissivity
        self._found = self._find()
        self._model = f"{self._found.manufacturer or ''} {self._found.model or ''}".strip()
        self.simulated = any(word in self._model.lower() for word in ("simulated", "fake"))
        with self._explaining("be opened", "Close any other program that shows its picture."):
            self._camera = viva_genicam.connect_gige(self._found, iface=str(section.interface))
        try:
            with self._explaining("describe itself"):
                self._learn()
        except DeviceError:
            self.close()
            raise

    def spec(self) -> CameraSpec:
        lag_s = self._section.lag_s
        return CameraSpec(
            self._width_px,
            self._height_px,
            tuple(sorted(self._rates)),
            self._range.kelvin_per_count,
            self._range.high_k,
            tuple(self._ranges),
            features.nominal(self._model)[1] if lag_s is None else lag_s,
        )

    def snapshot(self) -> dict[str, Any]:
        names = ("IRFormat", "IRFrameRate", "IRWindowing", "CurrentCase", *features.OBJECT_PARAMETERS)
        with self._explaining("be read back"):
            self._camera.invalidate_all()
            return {
                "model": self._model,
                "address": str(self._section.address),
                "mac": self._found.mac,
                "size_px": [self._width_px, self._height_px],
                "kelvin_per_count": self._range.kelvin_per_count,
                "range_k": [self._range.low_k, self._range.high_k],
                "frame_rate_hz": self._rate_hz,
                "shutter_calibration": self._camera.get("NUCMode").lower(),
                "features": {name: self._camera.get(name) for name in names if name in self._has},
            }

    def prepare(self, hottest_k: float | None, emissivity: float | None) -> None:
        self._range = next(iter(self._ranges)) if hottest_k is None else self.spec().range_for(hottest_k)
        self._emissivity = emissivity or self._section.emissivity

    def start(self, frame_rate_hz: float) -> float:
        self.stop()
        camera, section = self._camera, self._section
        rate_hz = min(self._rates, key=lambda rate: abs(math.log(rate / frame_rate_hz)))
        with self._explaining("be started"):
            self._set_window()
            self._set("IRFrameRate", self._rates[rate_hz])
            self._set("CurrentCase", self._ranges[self._range])
            self._set("IRFormat", features.FORMATS[self._range.kelvin_per_count])
            self._set("ObjectEmissivity", self._emissivity)
            self._set("ReflectedTemperature", section.reflected_k)
            self._set("ObjectDistance", section.distance_m)
            # Noise reduction averages over time, which would delay a thermal wave.
            usual = {"PixelFormat": "Mono16", "NoiseReduction": "Off", "CurrentPort": 0}
            for name, value in (usual | {"CurrentIOConfig": "MarkImage"}).items():
                self._set(name, value if name in self._has else None)
            self._set("NUCMode", "Off")
            camera.execute("NUCAction", wait=False)
            stream = camera.stream(iface=str(section.interface), packet_size=section.packet_size)
            shape = (self._height_px, self._width_px)
            self._receiver = Receiver(stream, shape, self._metadata_rows, self._tick_hz, section.nuc_s)
            camera.acquisition_start()
        self._rate_hz = rate_hz
        return rate_hz

    def read(self) -> Frames:
        if (receiver := self._receiver) is None:
            raise DeviceError(f"{self._who} was read while it was not streaming.")
        return receiver.read()

    def stop(self) -> None:
        if self._receiver is not None:
            self.make_safe()

    def make_safe(self) -> None:
        receiver, self._receiver, self._rate_hz = self._receiver, None, 0.0
        try:
            with self._explaining("be stopped"):
                if self._camera.control_state != viva_genicam.ControlState.HELD:
                    self._camera.reclaim_control()
                self._camera.acquisition_stop()
                self._set("NUCMode", "Automatic")
        finally:
            if receiver is not None:
                with suppress(GenicamError):
                    receiver.stop()

    def is_safe(self) -> bool:
        with self._explaining("be read back"):
            self._camera.invalidate("NUCMode")
            return self._receiver is None and self._camera.get("NUCMode") == "Automatic"

    def examine(self) -> list[str]:
        found = []
        if "CurrentIOConfig" not in self._has or not self._metadata_rows:
            found.append("It cannot mark a triggered frame. A flash is then found from the pictures alone.")
        with self._explaining("be read back"):
            if self._camera.get("NUCMode") != "Automatic":
                found.append("Its shutter calibration was left off. The end of the next run restores it.")
        link = psutil.net_if_stats().get(self._interface_name())
        if link and 0 < link.speed < 1000:
            found.append(f"Its link runs at {link.speed} Mbit/s. Use a gigabit port and cable.")
        if link and (self._section.packet_size or 0) > link.mtu:
            found.append(
                f"packet_size is above the link's {link.mtu} bytes. Lower it, or allow jumbo frames."
            )
        return found

    def close(self) -> None:
        with suppress(GenicamError):
            if self._receiver is not None:
                self._receiver.stop()
        with suppress(GenicamError):
            self._camera.close()

    def _interface_name(self) -> str:
        wanted = str(self._section.interface)
        for name, addresses in psutil.net_if_addrs().items():
            if any(address.address == wanted for address in addresses):
                return name
        raise DeviceError(
            f"{self._who} cannot be reached, because this computer has no address {wanted}. "
            "Set `interface` in "
            "the bench file to the address of the port that the camera is plugged into."
        )

    def _find(self) -> Any:
        self._interface_name()
        with self._explaining("be looked for"):
            for timeout_ms in DISCOVERY_MS:
                # Without `iface` the library would broadcast on every network that this computer is in.
                found = viva_genicam.discover(timeout_ms, iface=str(self._section.interface))
                for camera in found:
                    if camera.ip == str(self._section.address):
                        return camera
        others = f" These did: {', '.join(camera.ip for camera in found)}." if found else ""
        raise DeviceError(
            f"{self._who} does not answer.{others} Check its power and cable, "
            "`address` in the bench file, and "
            "that the firewall admits UDP for this program."
        )

    def _learn(self) -> None:
        camera, section = self._camera, self._section
        self._has = set(camera.nodes())
        window, self._factor = features.WINDOWS[section.window]
        needed = (*features.NEEDED, "NumCases", *["IRWindowing"] * (self._factor > 1))
        if missing := [name for name in needed if name not in self._has]:
            raise DeviceError(
                f"{self._who} is a {self._model}, and lacks {', '.join(missing)}. "
                "If only its vendor's program "
                'can drive it, set driver = "vendor-camera" in the bench file.'
            )
        height = camera.get_integer("Height")
        rows = section.metadata_rows
        self._metadata_rows = features.metadata_rows(height) if rows is None else rows
        self._window = window
        self._width_px = camera.get_integer("Width")
        self._height_px = (height - self._metadata_rows) * self._present_factor() // self._factor
        rates = features.frame_rates(camera.enum_entries("IRFrameRate"), features.nominal(self._model)[0])
        self._rates = {rate_hz * self._factor: entry for rate_hz, entry in rates.items()}
        self._ranges, self._tick_hz = features.ranges(camera), features.tick_hz(camera)
        if not (self._ranges and self._rates and self._tick_hz and self._height_px > 0):
            raise DeviceError(f"{self._who} reports no temperature range, frame rate, clock or picture.")
        self._range = next(iter(self._ranges))

    def _present_factor(self) -> int:
        factors = dict(features.WINDOWS.values())
        return factors.get(self._camera.get("IRWindowing"), 1) if "IRWindowing" in self._has else 1

    def _set_window(self) -> None:
        """The height must fit the window at every moment."""
        if "IRWindowing" in self._has:
            steps = [("Height", self._height_px + self._metadata_rows), ("IRWindowing", self._window)]
            for name, value in steps[:: 1 if self._factor >= self._present_factor() else -1]:
                self._set(name, value)

    def _set(self, name: str, value: Any) -> None:
        """Write only what differs, because a change of range costs a calibration, and read it back."""

        def matches() -> bool:
            self._camera.invalidate(name)
            text = self._camera.get(name)
            return text == value if isinstance(value, str) else math.isclose(float(text), value, rel_tol=1e-3)

        if value is not None and not matches():
            self._camera.set(name, str(value))
            if not matches():
                raise DeviceError(f"{self._who} did not take {name} = {value}.")

    @contextmanager
    def _explaining(self, doing: str, remedy: str = "Check its cable and power.") -> Iterator[None]:
        try:
            yield
        except (GenicamError, OSError, ValueError) as error:
            raise DeviceError(f"{self._who} could not {doing}: {error}. {remedy}") from error
