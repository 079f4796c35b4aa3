"""A function generator's front panel, with its traps, and the commands of five families that work it."""

import re
from collections.abc import Callable

from hardware_sims.instruments.generator import PEAK_V, SimulatedGenerator

IDENTITIES = {
    "33500B": "Agilent Technologies,33511B,simulated,5.0",
    "33220A": "Agilent Technologies,33220A,simulated,2.0",
    "DG1000Z": "Rigol Technologies,DG1062Z,simulated,3.1",
    "SDG1000X": "Siglent Technologies,SDG1032X,simulated,1.1",
    "AFG": "TEKTRONIX,AFG3022C,simulated,SCPI:99.0 FV:1.0",
}
_KEYSIGHT = {
    "OUTP": "on", "OUTP:LOAD": "load", "FUNC": "shape", "FREQ": "frequency", "VOLT": "amplitude",
    "VOLT:OFFS": "offset", "VOLT:UNIT": "unit", "OUTP:POL": "polarity", "BURS:STAT": "burst",
    **{f"{mode}:STAT": mode for mode in ("AM", "FM", "PM", "FSK", "SWE")},
}  # fmt: skip
# Each family's headers, and the setting behind each. A header that is missing here is an error there.
HEADERS = {
    "33220A": _KEYSIGHT,
    "33500B": _KEYSIGHT | {"SUM:STAT": "SUM", **{f"VOLT:LIM:{end}": end for end in ("HIGH", "LOW", "STAT")}},
    "DG1000Z": {
        "OUTP1": "on", "OUTP1:IMP": "load", "SOUR1:FREQ": "frequency", "SOUR1:VOLT": "amplitude",
        "SOUR1:VOLT:OFFS": "offset", "SOUR1:VOLT:UNIT": "unit", "OUTP1:POL": "polarity",
        "SOUR1:BURS:STAT": "burst", "SOUR1:MOD:STAT": "AM", "SOUR1:SWE:STAT": "SWE",
    },
    "AFG": {
        "OUTP1:STAT": "on", "OUTP1:IMP": "load", "SOUR1:FUNC:SHAP": "shape", "SOUR1:FREQ:FIX": "frequency",
        "SOUR1:VOLT:LEV:IMM:AMPL": "amplitude", "SOUR1:VOLT:LEV:IMM:OFFS": "offset",
        "SOUR1:VOLT:UNIT": "unit", "OUTP1:POL": "polarity", "SOUR1:BURS:STAT": "burst",
        "SOUR1:FREQ:MODE": "sweeping", "SOUR1:VOLT:LIM:HIGH": "HIGH", "SOUR1:VOLT:LIM:LOW": "LOW",
        **{f"SOUR1:{mode}:STAT": mode for mode in ("AM", "FM", "PM", "FSK")},
    },
}  # fmt: skip
SIGLENT_KEYS = {
    "WVTP": "shape",
    "FRQ": "frequency",
    "AMP": "amplitude",
    "OFST": "offset",
    "LOAD": "load",
    "PLRT": "polarity",
}
SIGLENT_MODES = {"C1:MDWV": "AM", "C1:SWWV": "SWE", "C1:BTWV": "burst"}
SWITCHES = ("on", "burst", "AM", "FM", "PM", "FSK", "SWE", "SUM", "STAT")


class Panel:
    """As a colleague left it: expecting 50 Ω, in volts rms, inverted, and waiting to send a burst."""

    def __init__(self, generator: SimulatedGenerator, family: str) -> None:
        self._generator, self._family = generator, family
        self.errors: list[str] = []
        self.switches = dict.fromkeys(SWITCHES, False) | {"burst": True}
        self.words = {"shape": "SIN", "unit": "VRMS", "polarity": "INV", "sweeping": "CW"}
        if family == "SDG1000X":
            self.words["unit"] = "VPP"
        self.high_z = False
        # Levels are those at an open circuit, which the load setting does not change.
        self.numbers = {"frequency": 1e3, "amplitude": 5.0, "offset": 0.0, "HIGH": PEAK_V, "LOW": -PEAK_V}
        self._sent: tuple[float, float, float] | None = None

    def obey(self, message: str) -> str | None:
        header, _, argument = message.strip().upper().lstrip(":").partition(" ")
        if header == "*IDN?":
            return IDENTITIES[self._family]
        if header == "SYST:ERR?" and self._family != "SDG1000X":
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        before = (dict(self.switches), dict(self.words), dict(self.numbers), self.high_z)
        dialect: Callable[[str, str], str | None] = (
            self._siglent if self._family == "SDG1000X" else self._scpi
        )
        try:
            reply = dialect(header, argument.strip())
            if not header.endswith("?"):
                self._drive()
            return reply
        except Exception as error:
            self.switches, self.words, self.numbers, self.high_z = before
            known = {KeyError: '-113,"Undefined header"', ValueError: '-224,"Illegal parameter value"'}
            self.errors.append(known.get(type(error), '-240,"Hardware error"'))
            return None

    def _scpi(self, header: str, argument: str) -> str | None:
        if self._family == "DG1000Z" and header.startswith("SOUR1:APPL"):
            if header.endswith("?"):
                values = [self._get(name) for name in ("shape", "frequency", "amplitude", "offset")]
                values[1:3] = ["DEF", "DEF"] if values[0] == "DC" else values[1:3]
                return f'"{",".join(values)},0.000000E+00"'
            shape = {"SOUR1:APPL:SIN": "SIN", "SOUR1:APPL:DC": "DC"}[header]
            pairs = list(zip(("frequency", "amplitude", "offset"), argument.split(","), strict=False))
            self._set([("shape", shape), *pairs[2 if shape == "DC" else 0 :]])
            return None
        name = HEADERS[self._family][header.removesuffix("?")]
        if header.endswith("?"):
            return self._get(name)
        self._set([(name, argument)])
        return None

    def _siglent(self, header: str, argument: str) -> str | None:
        state = {name: "ON" if on else "OFF" for name, on in self.switches.items()}
        if header == "C1:OUTP?":
            polarity = "INVT" if self.words["polarity"] == "INV" else "NOR"
            return f"C1:OUTP {state['on']},LOAD,{'HZ' if self.high_z else 50},PLRT,{polarity}"
        if header == "C1:BSWV?":
            hz, vpp, volts = (
                f"{float(self._get(name)):.10g}" for name in ("frequency", "amplitude", "offset")
            )
            swing = "DC" if self.words["shape"] == "DC" else f"SINE,FRQ,{hz}HZ,AMP,{vpp}V"
            return f"C1:BSWV WVTP,{swing},OFST,{volts}V"
        if header.endswith("?"):
            return f"{header[:-1]} STATE,{state[SIGLENT_MODES[header[:-1]]]}"
        words = argument.split(",")
        if header == "C1:OUTP" and len(words) == 1:
            self._set([("on", argument)])
        elif header in ("C1:OUTP", "C1:BSWV"):
            self._set(
                [(SIGLENT_KEYS[key], value) for key, value in zip(words[::2], words[1::2], strict=True)]
            )
        else:
            self._set([(SIGLENT_MODES[header], words[-1])])
        return None

    def _shown_per_true(self, name: str, suffix: str = "") -> float:
        rms = name == "amplitude" and (suffix or self.words["unit"]) == "VRMS"
        return 1.0 if name == "frequency" else (1.0 if self.high_z else 0.5) / (8**0.5 if rms else 1.0)

    def _get(self, name: str) -> str:
        if name == "load":
            return "+9.90000E+37" if self.high_z else "+5.00000E+01"
        if name in self.switches:
            return (("0", "1"), ("OFF", "ON"))[self._family == "DG1000Z"][self.switches[name]]
        return self.words.get(name) or f"{self.numbers[name] * self._shown_per_true(name):+.9E}"

    def _set(self, pairs: list[tuple[str, str]]) -> None:
        for name, text in pairs:
            if name == "load":
                self.high_z = text in ("INF", "HZ")
            elif name in self.switches:
                self.switches[name] = bool(("OFF", "ON").index(text))
            elif name in self.words:
                self.words[name] = {"SINE": "SIN", "NOR": "NORM"}.get(text, text)
            else:
                digits, *suffix = re.split(r"(VPP|VRMS)$", text)
                self.numbers[name] = float(digits) / self._shown_per_true(name, "".join(suffix))
        # A level beyond the range is not refused, but cut down and applied.
        offset_v = min(max(self.numbers["offset"], -PEAK_V), PEAK_V)
        most_vpp = 2 * (PEAK_V - abs(offset_v))
        if offset_v != self.numbers["offset"] or (
            self.words["shape"] != "DC" and self.numbers["amplitude"] > most_vpp
        ):
            self.numbers |= {"offset": offset_v, "amplitude": min(self.numbers["amplitude"], most_vpp)}
            self.errors.append('-222,"Data out of range"')

    def _drive(self) -> None:
        swings = self.words["shape"] != "DC" and not self.switches["burst"]
        sign = -1 if self.words["polarity"] == "INV" else 1
        wave = (
            self.numbers["frequency"],
            swings * self.numbers["amplitude"] / 2,
            sign * self.numbers["offset"],
        )
        if wave != self._sent:
            self._generator.set_sine(*wave)
            self._sent = wave
        if self.switches["on"] != self._generator.on:
            self._generator.set_output(self.switches["on"])
