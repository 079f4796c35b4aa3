"""How each family of generators spells the same few commands, for channel 1.

In the templates `f` is in hertz, `a` in volts peak to peak, and `o`, `high` and `low` in volts.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

Query = Callable[[str], str]
HIGH_Z_OHM = 1e6  # instruments answer 9.9E37 or INF


@dataclass(frozen=True)
class Wave:
    shape: str  # "SIN", "DC", or the instrument's word for another
    offset_v: float
    frequency_hz: float = 0.0  # these two are read for a sine only
    peak_to_peak_v: float = 0.0


@dataclass(frozen=True)
class Extra:
    """A setting that not every model has. If the instrument takes it, it must read back."""

    command: str
    query: str
    expected: str  # a pattern for the reply; or a template for a number, if it has braces


@dataclass(frozen=True)
class Dialect:
    name: str
    identity: str  # a pattern for the reply to *IDN?
    least_peak_to_peak_v: float
    high_z: str
    to_dc: tuple[str, ...]
    to_sine: tuple[str, ...]
    frequency: str
    amplitude: str
    offset: str
    output: str
    errors: str | None
    extras: tuple[Extra, ...]  # modes that would change the wave, and the instrument's own limits
    read_wave: Callable[[Query], Wave]
    read_on: Callable[[Query], bool]
    read_high_z: Callable[[Query], bool]


def number(text: str) -> float:
    """Units may follow. Raises ValueError."""
    if (
        match := re.fullmatch(r"([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)\s*(?:V|VPP|HZ)?", text.strip(), re.I)
    ) is None:
        raise ValueError(f"{text[:60]!r} is no number")
    return float(match[1])


def _switch(text: str) -> bool:
    if (word := text.strip().upper().lstrip("+")) not in ("0", "1", "ON", "OFF"):
        raise ValueError(f"{text[:60]!r} is neither on nor off")
    return word in ("1", "ON")


def _is_high_z(text: str) -> bool:
    return text.upper().startswith(("INF", "HZ")) or number(text) >= HIGH_Z_OHM


def _wave_by_headers(shape: str, offset: str, frequency: str, amplitude: str) -> Callable[[Query], Wave]:
    def read(query: Query) -> Wave:
        wave = Wave(query(shape).strip('"').upper()[:3], number(query(offset)))
        if wave.shape != "SIN":
            return wave
        return replace(wave, frequency_hz=number(query(frequency)), peak_to_peak_v=number(query(amplitude)))

    return read


def _rigol_wave(query: Query) -> Wave:
    shape, frequency, amplitude, offset, *_ = query(":SOUR1:APPL?").strip('"').upper().split(",")
    if shape != "SIN":
        return Wave(shape, number(offset))
    return Wave(shape, number(offset), number(frequency), number(amplitude))


def _siglent_wave(query: Query) -> Wave:
    words = query("C1:BSWV?").upper().split()[-1].split(",")
    pairs = dict(zip(words[::2], words[1::2], strict=False))
    if pairs["WVTP"] != "SINE":
        return Wave(pairs["WVTP"], number(pairs.get("OFST", "0")))
    return Wave("SIN", number(pairs["OFST"]), number(pairs["FRQ"]), number(pairs["AMP"]))


def _siglent_output(query: Query) -> list[str]:
    return query("C1:OUTP?").upper().split()[-1].split(",")


def _off(*headers: str) -> tuple[Extra, ...]:
    return tuple(Extra(f"{header} OFF", f"{header}?", r"\+?0|OFF") for header in headers)


def _word(header: str, word: str) -> Extra:
    return Extra(f"{header} {word}", f"{header}?", f"{word}.*")


def _limits(header: str) -> tuple[Extra, ...]:
    return tuple(
        Extra(f"{header}:{end.upper()} {{{end}}}", f"{header}:{end.upper()}?", f"{{{end}}}")
        for end in ("high", "low")
    )


KEYSIGHT_33220A = Dialect(
    name="Keysight 33220A",
    identity=r"(Agilent|Keysight).*,\s*332[12]0A",
    least_peak_to_peak_v=0.02,
    high_z="OUTP:LOAD INF",
    to_dc=("VOLT {a}", "FUNC DC", "VOLT:OFFS {o}"),
    to_sine=("VOLT {a}", "FREQ {f}", "FUNC SIN"),  # never APPLy, which switches the output on
    frequency="FREQ {f}",
    amplitude="VOLT {a}",
    offset="VOLT:OFFS {o}",
    output="OUTP {state}",
    errors="SYST:ERR?",
    extras=(
        _word("VOLT:UNIT", "VPP"),
        _word("OUTP:POL", "NORM"),
        *_off("AM:STAT", "FM:STAT", "PM:STAT", "FSK:STAT", "BURS:STAT", "SWE:STAT"),
    ),
    read_wave=_wave_by_headers("FUNC?", "VOLT:OFFS?", "FREQ?", "VOLT?"),
    read_on=lambda query: _switch(query("OUTP?")),
    read_high_z=lambda query: _is_high_z(query("OUTP:LOAD?")),
)
DIALECTS = (
    KEYSIGHT_33220A,
    replace(
        KEYSIGHT_33220A,
        name="Keysight 33500B",
        identity=r"(Agilent|Keysight).*,\s*335[0-9]{2}[AB]",
        least_peak_to_peak_v=0.002,
        extras=(
            *KEYSIGHT_33220A.extras,
            *_off("SUM:STAT"),
            *_limits("VOLT:LIM"),
            Extra("VOLT:LIM:STAT ON", "VOLT:LIM:STAT?", r"\+?1|ON"),
        ),
    ),
    Dialect(
        name="Rigol DG1000Z",
        identity=r"Rigol.*,\s*DG10[0-9]2Z",
        least_peak_to_peak_v=0.004,
        high_z=":OUTP1:IMP INF",
        to_dc=(":SOUR1:APPL:DC 1,1,{o}",),
        to_sine=(":SOUR1:APPL:SIN {f},{a},{o},0",),
        frequency=":SOUR1:FREQ {f}",
        amplitude=":SOUR1:VOLT {a}",
        offset=":SOUR1:VOLT:OFFS {o}",
        output=":OUTP1 {state}",
        errors=":SYST:ERR?",
        extras=(
            _word(":SOUR1:VOLT:UNIT", "VPP"),
            _word(":OUTP1:POL", "NORM"),
            *_off(":SOUR1:MOD:STAT", ":SOUR1:BURS:STAT", ":SOUR1:SWE:STAT"),
            *_limits(":OUTP1:VOLL"),
            Extra(":OUTP1:VOLL:STAT ON", ":OUTP1:VOLL:STAT?", r"\+?1|ON"),
        ),
        read_wave=_rigol_wave,
        read_on=lambda query: _switch(query(":OUTP1?")),
        read_high_z=lambda query: _is_high_z(query(":OUTP1:IMP?")),
    ),
    Dialect(
        name="Siglent SDG1000X",
        identity=r"(\*IDN )?Siglent.*,\s*SDG1[0-9]{3}X",
        least_peak_to_peak_v=0.004,
        high_z="C1:OUTP LOAD,HZ",
        to_dc=("C1:BSWV AMP,{a}", "C1:BSWV WVTP,DC,OFST,{o}"),
        to_sine=("C1:BSWV WVTP,SINE,FRQ,{f},AMP,{a},OFST,{o}",),
        frequency="C1:BSWV FRQ,{f}",
        amplitude="C1:BSWV AMP,{a}",
        offset="C1:BSWV OFST,{o}",
        output="C1:OUTP {state}",
        errors=None,
        extras=(
            Extra("C1:OUTP PLRT,NOR", "C1:OUTP?", ".*PLRT,NOR.*"),
            *(
                Extra(f"C1:{mode} STATE,OFF", f"C1:{mode}?", ".*STATE,OFF.*")
                for mode in ("MDWV", "SWWV", "BTWV")
            ),
        ),
        read_wave=_siglent_wave,
        read_on=lambda query: _switch(_siglent_output(query)[0]),
        read_high_z=lambda query: _is_high_z(_siglent_output(query)[2]),
    ),
    Dialect(
        name="Tektronix AFG",
        identity=r"Tektronix,\s*AFG",
        least_peak_to_peak_v=0.04,
        high_z="OUTP1:IMP INF",
        to_dc=("SOUR1:VOLT:LEV:IMM:AMPL {a}VPP", "SOUR1:FUNC:SHAP DC", "SOUR1:VOLT:LEV:IMM:OFFS {o}"),
        to_sine=("SOUR1:VOLT:LEV:IMM:AMPL {a}VPP", "SOUR1:FREQ:FIX {f}", "SOUR1:FUNC:SHAP SIN"),
        frequency="SOUR1:FREQ:FIX {f}",
        amplitude="SOUR1:VOLT:LEV:IMM:AMPL {a}VPP",
        offset="SOUR1:VOLT:LEV:IMM:OFFS {o}",
        output="OUTP1:STAT {state}",
        errors="SYST:ERR?",
        extras=(
            _word("SOUR1:VOLT:UNIT", "VPP"),
            _word("OUTP1:POL", "NORM"),
            _word("SOUR1:FREQ:MODE", "CW"),
            *_off("SOUR1:AM:STAT", "SOUR1:FM:STAT", "SOUR1:PM:STAT", "SOUR1:FSK:STAT", "SOUR1:BURS:STAT"),
            *_limits("SOUR1:VOLT:LIM"),
        ),
        read_wave=_wave_by_headers(
            "SOUR1:FUNC:SHAP?", "SOUR1:VOLT:LEV:IMM:OFFS?", "SOUR1:FREQ:FIX?", "SOUR1:VOLT:LEV:IMM:AMPL?"
        ),
        read_on=lambda query: _switch(query("OUTP1:STAT?")),
        read_high_z=lambda query: _is_high_z(query("OUTP1:IMP?")),
    ),
)


def dialect_of(identity: str) -> Dialect | None:
    return next((dialect for dialect in DIALECTS if re.match(dialect.identity, identity, re.I)), None)
