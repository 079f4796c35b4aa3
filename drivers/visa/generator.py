"""A function generator into a high-impedance load. Nothing is believed until it has been read back."""

import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from drivers.bench import Limits
from drivers.errors import DeviceError
from drivers.visa.dialects import DIALECTS, Wave, dialect_of, number
from drivers.visa.keys import VisaKeys
from drivers.visa.session import Session

PEAK_V = 10.0
CUT_OFF_S = 0.3  # how long making safe waits for a command that is under way
UNKNOWN_HEADER = range(-114, -99)
ERROR_QUEUE = 30


class VisaGenerator:
    def __init__(self, section: VisaKeys, limits: Limits) -> None:
        self._section, self._limits = section, limits
        self._turn = threading.Lock()
        self._session = self._open()
        self._identity = self._session.identity
        if (dialect := dialect_of(self._identity)) is None:
            self._session.close()
            raise DeviceError(
                f"The generator calls itself {self._identity[:100]!r}, which is none of: "
                f"{', '.join(dialect.name for dialect in DIALECTS)}. Check `resource` in the bench file."
            )
        self._dialect = dialect
        self.simulated = "simulated" in self._identity.lower()
        self._wave: Wave | None = None  # None until the instrument has been set up, and after any failure

    def snapshot(self) -> dict[str, Any]:
        with self._talking() as session:
            wave = self._dialect.read_wave(session.query)
            return {
                "model": self._identity,
                "resource": self._section.resource,
                "load": "high-Z" if self._dialect.read_high_z(session.query) else "not high-Z",
                "output_on": self._dialect.read_on(session.query),
                "shape": wave.shape,
                "frequency_hz": wave.frequency_hz,
                "amplitude_v": wave.peak_to_peak_v / 2,
                "offset_v": wave.offset_v,
            }

    def set_sine(self, frequency_hz: float, amplitude_v: float, offset_v: float) -> None:
        least_v = self._dialect.least_peak_to_peak_v / 2
        if not abs(offset_v) + amplitude_v <= PEAK_V:
            raise DeviceError(f"The generator cannot go beyond ±{PEAK_V:g} V.")
        if amplitude_v and not amplitude_v >= least_v:
            raise DeviceError(f"The generator's least amplitude is {least_v:g} V.")
        wanted = Wave("SIN", offset_v, frequency_hz, 2 * amplitude_v) if amplitude_v else Wave("DC", offset_v)
        with self._talking() as session:
            before = self._wave or self._set_up(session)
            for command in self._steps(before, wanted):
                session.write(command)
            self._raise_errors(session)
            self._confirm(session, wanted)
            self._wave = wanted

    def set_output(self, on: bool) -> None:
        with self._talking() as session:
            if on:
                if self._wave is None:
                    raise DeviceError("The generator was not switched on, because its voltage is not known.")
                self._confirm(session, self._wave)  # somebody may have turned a knob since
            self._switch(session, on)

    def make_safe(self) -> None:
        if self._turn.acquire(timeout=CUT_OFF_S):
            self._turn.release()
        else:
            self._session.close()
            self._turn = threading.Lock()
        self.set_output(False)

    def is_safe(self) -> bool:
        with self._talking() as session:
            return not self._dialect.read_on(session.query)

    def examine(self) -> list[str]:
        if self.is_safe():
            return []
        return ["Its output is on. Switch it off, unless you are using it by hand; a run begins by doing so."]

    def close(self) -> None:
        self._session.close()

    def _open(self) -> Session:
        return Session(self._section.resource, self._section.library, 0.4 * self._limits.answer_s)

    @contextmanager
    def _talking(self) -> Iterator[Session]:
        with self._turn:
            if self._session.over:
                self._wave, self._session = None, self._open()
                if self._session.identity != self._identity:
                    self._session.close()
                    raise DeviceError("The generator's address is now answered by another instrument.")
            session = self._session
            try:
                yield session
            except (ValueError, LookupError) as error:
                session.close()  # the replies may be out of step
                raise DeviceError(f"The generator gave a reply that makes no sense ({error}).") from error
            except DeviceError:
                self._wave = None
                raise

    def _set_up(self, session: Session) -> Wave:
        """The load comes first: while it is 50 Ω, every voltage means twice as much."""
        dialect = self._dialect
        rest = Wave("DC", 0.0)
        self._switch(session, False)
        self._errors(session)
        session.write(dialect.high_z)
        # Once to bring the wave within the limits, and again because the unit may have been another.
        calm = [self._spell(template, rest) for template in dialect.to_dc]
        for command in calm:
            session.write(command)
        self._errors(session)
        high_v = min(self._limits.generator_v, PEAK_V) + dialect.least_peak_to_peak_v
        ends = {"high": min(high_v, PEAK_V), "low": -0.05 if self._limits.lamp else -min(high_v, PEAK_V)}
        for extra in dialect.extras:
            session.write(command := extra.command.format(**ends))
            if (errors := self._errors(session)) and all(code in UNKNOWN_HEADER for code, _ in errors):
                continue
            reply = session.query(extra.query)
            if "{" in extra.expected:  # some models reach only half as far, which is no danger
                taken = abs(number(reply)) <= abs(float(extra.expected.format(**ends))) + 0.01
            else:
                taken = bool(re.fullmatch(extra.expected, reply, re.I))
            if not taken:
                raise DeviceError(f"The generator did not take {command}: it reads back {reply[:60]!r}.")
        for command in calm:
            session.write(command)
        self._errors(session)
        self._confirm(session, rest)
        return rest

    def _steps(self, before: Wave, after: Wave) -> list[str]:
        """In an order that keeps every state on the way within the two: shrink, move, grow."""
        dialect = self._dialect
        if after.shape == "DC":
            return [
                self._spell(template, after)
                for template in dialect.to_dc[-1 if before.shape == "DC" else 0 :]
            ]
        steps = []
        if before.shape == "DC":
            before = Wave("SIN", after.offset_v, after.frequency_hz, dialect.least_peak_to_peak_v)
            steps = [self._spell(template, before) for template in (dialect.to_dc[-1], *dialect.to_sine)]
        templates = [dialect.offset] if after.offset_v != before.offset_v else []
        templates += [dialect.frequency] if after.frequency_hz != before.frequency_hz else []
        templates.insert(0 if after.peak_to_peak_v < before.peak_to_peak_v else 2, dialect.amplitude)
        return steps + [self._spell(template, after) for template in templates]

    def _spell(self, template: str, wave: Wave) -> str:
        peak_to_peak_v = wave.peak_to_peak_v or self._dialect.least_peak_to_peak_v
        return template.format(
            f=f"{wave.frequency_hz:.10g}", a=f"{peak_to_peak_v:.6g}", o=f"{wave.offset_v:.6g}"
        )

    def _confirm(self, session: Session, wanted: Wave) -> None:
        if not self._dialect.read_high_z(session.query):
            raise DeviceError(
                "The generator's load does not read back as high-Z, so its voltage would double."
            )
        wave = self._dialect.read_wave(session.query)
        levels = ((wave.offset_v, wanted.offset_v), (wave.peak_to_peak_v, wanted.peak_to_peak_v))
        if not (
            wave.shape == wanted.shape
            and math.isclose(wave.frequency_hz, wanted.frequency_hz, rel_tol=1e-5, abs_tol=1e-6)
            and all(math.isclose(*pair, rel_tol=2e-3, abs_tol=2e-3) for pair in levels)
        ):
            raise DeviceError(f"The generator was set to {_words(wanted)}, but reads back {_words(wave)}.")

    def _switch(self, session: Session, on: bool) -> None:
        state = "ON" if on else "OFF"
        session.write(self._dialect.output.format(state=state))
        # A write to a closed socket seems to succeed, so only a query proves anything.
        if self._dialect.read_on(session.query) != on:
            raise DeviceError(f"The generator's output did not switch {state.lower()}.")

    def _errors(self, session: Session) -> list[tuple[int, str]]:
        found: list[tuple[int, str]] = []
        while self._dialect.errors and len(found) < ERROR_QUEUE:
            code, _, text = session.query(self._dialect.errors).partition(",")
            if not int(code):
                break
            found.append((int(code), text.strip(' "')[:100]))
        return found

    def _raise_errors(self, session: Session) -> None:
        if errors := self._errors(session):
            raise DeviceError(f"The generator refused a setting: {errors[0][1]} ({errors[0][0]}).")


def _words(wave: Wave) -> str:
    swing = f" of {wave.peak_to_peak_v:g} Vpp and {wave.frequency_hz:g} Hz" if wave.shape == "SIN" else ""
    return f"{wave.shape}{swing} at {wave.offset_v:g} V"
