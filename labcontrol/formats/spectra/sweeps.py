"""Keeping apart the several sweeps that one file may hold."""

from itertools import pairwise

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.core.recording import Column, Stream
from labcontrol.formats.contents import Contents

SHORTEST_SWEEP = 3  # on average; rows that turn more often than that are one sweep in no order


def sweep_count(stream: Stream) -> int:
    return len(np.unique(stream.read().get("sweep", [1])))


def one_sweep(stream: Stream, number: int) -> Stream:
    """Counted from 1."""
    columns = stream.read()
    marks = columns.pop("sweep", np.ones(stream.rows))
    if number > len(present := np.unique(marks)):
        raise InputError(f"There is no sweep {number}: the data hold {len(present)}.")
    rows = marks == present[number - 1]
    return Stream({name: values[rows] for name, values in columns.items()}, int(rows.sum()))


def in_sweeps(
    contents: Contents,
    frequency_hz: np.ndarray,
    z: np.ndarray,
    group: np.ndarray,
    extras: dict[str, Column],
    stated: bool = False,
) -> dict[str, Column]:
    """Rows of different `group` are different sweeps; unless the file `stated` them, there may be more.

    Rows at 0 Hz are steps of direct current, and no part of a spectrum.
    """
    if np.any(frequency_hz < 0) or np.isinf(frequency_hz).any():
        raise InputError(
            f"it has a frequency of {frequency_hz[~(frequency_hz >= 0) | np.isinf(frequency_hz)][0]:g} Hz"
        )
    kept = np.flatnonzero((frequency_hz > 0) & np.isfinite(z))
    if not len(kept):
        raise InputError("none of its rows has both a frequency above 0 and an impedance")
    if lacking := np.sum((frequency_hz != 0) & ~(np.isnan(frequency_hz) & np.isnan(z))) - len(kept):
        contents.notices.append(
            Notice("rows-incomplete", f"{lacking} of the rows lack a value, and were left out.")
        )
    _, first_rows, marks = np.unique(group[kept], return_index=True, return_inverse=True)
    if len(first_rows) * 2 > len(kept):  # such as a column that counts the points
        first_rows = first_rows[:1]
        marks = 0 * marks
    order = np.argsort(first_rows[marks], kind="stable")
    kept = kept[order]
    edges = np.flatnonzero(np.diff(marks[order], prepend=-1))
    begins = np.zeros(len(kept), int)
    for first, stop in pairwise([*edges, len(kept)]):
        begins[first + np.array([0] if stated else sweep_starts(frequency_hz[kept[first:stop]]))] = 1
    arrays: dict[str, Column] = {**extras, "frequency_hz": frequency_hz[kept], "impedance_ohm": z[kept]}
    if (sd := arrays.pop("impedance_sd_ohm", None)) is not None and sd.shape == z.shape:
        arrays["impedance_sd_ohm"] = sd[0 : len(z)][kept]
    return arrays | ({"sweep": np.cumsum(begins)} if begins.sum() > 1 else {})


def sweep_starts(frequency_hz: np.ndarray) -> list[int]:
    """Where each sweep begins: where the frequency starts over or turns back, onto ground already covered."""
    steps = np.sign(np.diff(frequency_hz)).tolist()
    begins = [0]
    direction = 0.0
    for row, step in enumerate(steps, 1):
        if step * direction >= 0:
            direction = direction or step
            continue
        repeated = not steps[row - 2]  # the turning point was measured on both ways
        begins.append(row - repeated)
        direction = step if repeated else 0.0
    if len(frequency_hz) < SHORTEST_SWEEP * len(begins) + (len(begins) > 2) * len(begins):
        return [0]
    bands = [(part.min(), part.max()) for part in np.split(frequency_hz, begins[1:])]
    kept = [0]
    low, high = bands[0]
    for row, (lowest, highest) in zip(begins[1:], bands[1:], strict=True):
        if lowest < high and highest > low:
            kept.append(row)
            low, high = lowest, highest
        low = min(low, lowest)
        high = max(high, highest)
    return kept
