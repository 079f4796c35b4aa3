"""Text tables of numbers, as instruments, spreadsheets and people save them."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from labcontrol.errors import InputError
from labcontrol.formats.text import read_text

LIMIT_BYTES = 256_000_000
SEARCH_LINES = 500  # for the header
DELIMITERS = ("\t", ";", "|", ",", " ")
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
NUMBER = re.compile(r"[-+−]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+−]?[0-9]+)?")
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/?[AV]\b|#)")  # but not a spreadsheet's #DIV/0!, #N/A or ###
GROUPED = re.compile(r"[-+−]?[1-9][0-9]{0,2},[0-9]{3}")


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Columns by their header. An empty cell is NaN; a column with no header or no number is left out."""
    text = read_text(path, LIMIT_BYTES)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\xa0')]
    if not lines:
        raise InputError("it is empty")
    delimiter, header_at = _layout([line for _, line in lines[:SEARCH_LINES]])
    header = _cells(lines[header_at][1].lstrip("#%"), delimiter)
    body = [(number, line) for number, line in lines[header_at + 1 :] if not COMMENT.match(line)]
    # A column of labels, such as a sample's name, is one with no number near the top.
    top = [_cells(line, delimiter) for _, line in body[:SEARCH_LINES]]
    used = [
        k for k, name in enumerate(header) if name and any(k < len(row) and _is_number(row[k]) for row in top)
    ]
    names = [header[k] for k in used]
    if len(set(names)) < len(names):
        raise InputError(
            f"two columns are named {max(names, key=names.count)!r} in the row above the numbers"
        )
    values = np.frombuffer(array("d", _numbers(body, delimiter, header, used))).reshape(len(body), len(used))
    return dict(zip(names, values.T.copy(), strict=True))


def _layout(lines: list[str]) -> tuple[str, int]:
    """The delimiter and the header's line: the first words that stand above numbers of the same width."""
    best: tuple[int, int, str, int] | None = None
    for rank, delimiter in enumerate(DELIMITERS):
        rows = [_cells(line.lstrip("#%"), delimiter) for line in lines]
        numeric = [sum(map(_is_number, row)) >= max(2, sum(map(bool, row)) / 2) for row in rows]
        for at, row in enumerate(rows[:-1]):
            words = sum(bool(cell) and not _is_number(cell) for cell in row)
            if numeric[at + 1] and sum(map(bool, row)) >= 2 and words and _is_header(row, rows[at + 1]):
                candidate = (-sum(numeric[at + 1 :]), rank, delimiter, at)
                best = min(best or candidate, candidate)
                break
    if best is None:
        raise InputError("it has no row of column names with numbers below it")
    return best[2], best[3]


def _is_header(row: list[str], below: list[str]) -> bool:
    names_a_number = any(
        name.lower() not in MISSING and not _is_number(name) and _is_number(cell)
        for name, cell in zip(row, below, strict=False)
    )
    return names_a_number and not any(below[len(row) :])


def _numbers(
    body: Iterable[tuple[int, str]], delimiter: str, header: list[str], used: list[int]
) -> Iterator[float]:
    doubtful, decimal_comma = None, False
    for number, line in body:
        row = _cells(line, delimiter)
        if any(row[len(header) :]) or len(row) <= used[-1]:
            raise InputError(f"line {number} has {len(row)} values under {len(header)} column names")
        for k in used:
            cell = row[k]
            if _is_number(cell):
                if GROUPED.fullmatch(cell):
                    doubtful = doubtful or (number, cell)
                elif "," in cell:
                    decimal_comma = True
                yield float(cell.replace(",", ".").replace("−", "-"))
            elif cell.lower() in MISSING:
                yield np.nan
            else:
                raise InputError(
                    f"line {number} has {cell[:40]!r} under {header[k]!r}, which is not a number"
                )
    if doubtful and not decimal_comma:
        raise InputError(
            f"the comma in {doubtful[1]} on line {doubtful[0]} may mark decimals or thousands; "
            "save the table with decimal points and no grouping"
        )


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    return len(cell) < 64 and NUMBER.fullmatch(cell) is not None
