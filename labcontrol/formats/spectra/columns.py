"""From a table's columns to spectra: which is which, and in what unit and sign."""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.core.recording import Column
from labcontrol.formats.contents import AmbiguousColumnsError, Contents, FileType
from labcontrol.formats.kinds import STREAM_MEMBER, normalise
from labcontrol.formats.spectra.sweeps import in_sweeps, sweep_starts
from labcontrol.formats.tables.headers import Header, Role, parse_header
from labcontrol.numerics.kramers_kronig import passive_residual

POINT_LIMIT = 2_000_000
JUDGED_POINTS, FEWEST_JUDGED = 120, 5
PLAUSIBLE, CLEARLY_BETTER = 0.2, 3.0
OWN_NAMES = ("imag_ohm", "-imag_ohm")
MAPPING_NAMES = {"frequency": "frequency_hz", "sweep": "sweep", "phase": "phase_deg"}


@dataclass(frozen=True)
class _Found:
    index: int
    label: str
    header: Header
    column: Column

    def values(self, contents: Contents) -> np.ndarray:
        if self.column.shape[0] > POINT_LIMIT:
            raise InputError(f"it has more than {POINT_LIMIT:,} points")
        values = np.asarray(self.column[0 : self.column.shape[0]])
        factor = self.header.factor
        if factor is None:
            if not np.any(np.abs(values) > math.pi):
                raise ambiguous(f"{self.label!r} may be in degrees or in radians", contents)
            factor = math.radians(-1 if self.header.negated else 1)
        if math.isnan(factor):
            raise ambiguous(f"the M in {self.label!r} may be milli or mega", contents)
        return values.astype(np.result_type(values, float)) * factor


def spectrum_arrays(contents: Contents) -> dict[str, Column] | None:
    """The arrays under this program's names, or None if it is no spectrum. Adds to notices and format."""
    with np.errstate(all="ignore"):
        found = _roles(contents)
        parts = {role for role in found if role not in ("frequency", "sweep")}
        stated = any(item.header.has_unit for role in parts for item in found[role])
        if "frequency" not in found:
            if {"real", "imag"} <= parts and stated:
                raise ambiguous("it has impedances, but no column of frequencies", contents)
            return None
        if {"time_s", "cell_v"} <= set(map(normalise, contents.labels)) or not parts:
            return None
        pairs: list[tuple[Role, ...]] = [("complex",), ("real", "imag"), ("modulus", "phase")]
        roles = next((pair for pair in pairs if parts >= set(pair)), None)
        if roles is None:
            raise ambiguous(
                "a spectrum needs a real and an imaginary part, or a modulus and a phase", contents
            )
        return _assemble(contents, found, roles)


def unnamed_spectrum(contents: Contents) -> dict[str, Column]:
    """Three columns with no header are a spectrum if exactly one reading of them is physically possible."""
    columns = {k: np.asarray(c) for k, c in enumerate(contents.columns) if c is not None}
    readings = []
    with np.errstate(all="ignore"):
        for f, a, b in permutations(columns if len(columns) == 3 else (), 3):
            frequency_hz, first, second = columns[f], columns[a], columns[b]
            forms = {("real_ohm", "imag_ohm"): first + 1j * second}
            if np.nanmin(first, initial=1) > 0 and np.nanmax(np.abs(second), initial=0) <= 180:
                forms["modulus_ohm", "phase_deg"] = first * np.exp(1j * np.radians(second))
            for (one, other), z in forms.items():
                for sign, signed in (("", z), ("-", z.conj())):
                    names = {f: "frequency_hz", a: one, b: sign + other}
                    readings.append((_implausibility(frequency_hz, signed), names, frequency_hz, signed))
    readings.sort(key=lambda reading: reading[0])
    if not readings or not readings[0][0] < min(PLAUSIBLE, readings[1][0] / CLEARLY_BETTER):
        raise AmbiguousColumnsError(
            "it has no row of column names, and its numbers do not tell what they are",
            contents,
            readings[0][1] if readings and readings[0][0] < PLAUSIBLE else None,
        )
    _, names, frequency_hz, z = readings[0]
    contents.notices.append(
        Notice(
            "columns-assumed",
            f"The file has no header. Its columns were taken as "
            f"{', '.join(names[k] for k in sorted(names))}, "
            "the only reading that a passive cell could give. The setting columns says otherwise.",
        )
    )
    return in_sweeps(contents, frequency_hz, z, np.zeros(len(z)), {})


def _roles(contents: Contents) -> dict[Role, list[_Found]]:
    found: dict[Role, list[_Found]] = {}
    for index, (label, column) in enumerate(zip(contents.labels, contents.columns, strict=True)):
        if column is not None and len(column.shape) == 1 and (header := parse_header(label)):
            if header.role == "modulus" and column.dtype.kind == "c":
                found.setdefault("complex", []).append(_Found(index, label, header, column))
            elif column.dtype.kind in "iuf":
                found.setdefault(header.role, []).append(_Found(index, label, header, column))
    # NumPy's array impedance_ohm is the whole of it, even if it happens to be real.
    if contents.type is FileType.NUMPY_ARCHIVE and not {"complex", "phase", "imag"} & set(found):
        whole = [item for item in found.get("modulus", []) if item.label == "impedance_ohm"]
        found |= {"complex": whole} if whole else {}
    return found


def _assemble(
    contents: Contents, found: dict[Role, list[_Found]], roles: tuple[Role, ...]
) -> dict[str, Column]:
    used = [found["frequency"], *(found[role] for role in roles)]
    lengths = {item.label: item.column.shape[0] for items in used for item in items}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{label}: {length}" for label, length in lengths.items())
        raise InputError(f"its arrays differ in length ({listed})")
    frequencies, *parts = ([item.values(contents) for item in items] for items in used)
    if all(_agree(values) for values in (frequencies, *parts)):  # such as Z'' beside -Z''
        frequencies = frequencies[:1]
        parts = [values[:1] for values in parts]
    count = len(parts[0])
    same = all(len({item.label for item in items}) == 1 for items in used)
    if max(map(len, (frequencies, *parts))) > 1 and not (
        same and len(parts[-1]) == count and len(frequencies) in (1, count)
    ):
        labels = next(" and ".join(repr(i.label) for i in items[:2]) for items in used if len(items) > 1)
        raise ambiguous(f"{labels} stand for the same thing, but differ", contents)
    # Sweeps that stand side by side go end to end.
    frequency_hz = np.concatenate(frequencies * (count // len(frequencies)))
    first, second = np.concatenate(parts[0]), np.concatenate(parts[-1])
    z = {"complex": first + 0j, "real": first + 1j * second}.get(roles[0])
    z = first * np.exp(1j * second) if z is None else z
    rows = len(frequencies[0])
    group = np.repeat(np.arange(count), rows) * (len(contents.breaks) + 1)
    group = group + np.tile(np.searchsorted(contents.breaks, np.arange(rows), side="right"), count)
    for item in found.get("sweep", [])[:1]:
        if item.column.shape[0] == rows:
            marks = np.unique(np.nan_to_num(item.values(contents)), return_inverse=True)[1]
            group = group * (marks.max(initial=0) + 1) + np.tile(marks, count)
    contents.format += f": {', '.join(items[0].label for items in used)}"
    if any(items[0].header.per_area for items in used):
        contents.notices.append(
            Notice("per-area", "The impedance is in Ω·cm², so every result is that of 1 cm² of the sample.")
        )
    signed = used[-1][0]
    if not contents.trusted and signed.label not in OWN_NAMES and _is_conjugate(frequency_hz, z, group):
        z = z.conj()
        contents.notices.append(
            Notice(
                "sign-assumed",
                f"The sign of {signed.label!r} was turned: as the header has it, no passive cell could "
                "give this spectrum, and turned, one can. The setting columns says otherwise.",
            )
        )
    extras = {
        label: c
        for label, c in contents.items()
        if label in ("simulated", "impedance_sd_ohm") or STREAM_MEMBER.fullmatch(label)
    }
    return in_sweeps(contents, frequency_hz, z, group, extras, stated="sweep" in contents.labels)


def _agree(columns: list[np.ndarray]) -> bool:
    return all(np.allclose(other, columns[0], 1e-3, 0, equal_nan=True) for other in columns[1:])


def _is_conjugate(frequency_hz: np.ndarray, z: np.ndarray, group: np.ndarray) -> bool:
    measured = (frequency_hz > 0) & np.isfinite(z)
    if np.sum(z.imag[measured] > 0) <= measured.sum() / 2:
        return False
    rows = group == group[measured][0]
    turned = _implausibility(frequency_hz[rows], z[rows].conj())
    return turned < PLAUSIBLE / 4 and CLEARLY_BETTER * turned < _implausibility(frequency_hz[rows], z[rows])


def _implausibility(frequency_hz: np.ndarray, z: np.ndarray) -> float:
    """Of the first sweep: what a passive network cannot follow, as a fraction of |Z|."""
    rows = np.flatnonzero((frequency_hz != 0) & np.isfinite(frequency_hz) & np.isfinite(z))[:10_000]
    rows = rows[: [*sweep_starts(frequency_hz[rows]), len(rows)][1]]
    rows = rows[:: 1 + len(rows) // JUDGED_POINTS]
    sizes = np.r_[frequency_hz[rows], np.abs(z[rows])]
    if len(np.unique(frequency_hz[rows])) < FEWEST_JUDGED or not np.all((sizes > 1e-15) & (sizes < 1e20)):
        return math.inf
    return passive_residual(frequency_hz[rows], z[rows]) + 1e-3


def ambiguous(why: str, contents: Contents) -> AmbiguousColumnsError:
    """With what the headers do say as a first suggestion."""
    suggested = {}
    for label, column in zip(contents.labels, contents.columns, strict=True):
        if column is None and parse_header(label) and repr(label) not in why:
            why += f"; the column {label!r} holds no plain numbers"
    for role, (item, *_) in _roles(contents).items():
        factor = item.header.factor
        if factor is not None and (abs(factor) == 1) != (role == "phase") and not math.isnan(factor):
            suggested[item.index] = ("-" if item.header.negated else "") + MAPPING_NAMES.get(
                role, f"{role}_ohm"
            )
    return AmbiguousColumnsError(why, contents, suggested)
