"""Text tables of numbers, as instruments, spreadsheets and people save them."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.core.recording import Column
from labcontrol.formats.contents import CUT_OFF, Contents
from labcontrol.formats.tables.headers import is_unit
from labcontrol.formats.tables.workbooks import is_workbook, sheet_texts
from labcontrol.formats.text import read_text

LIMIT_BYTES, COLUMN_LIMIT = 256_000_000, 20_000
SEARCH_LINES, SEARCH_CHARACTERS = 500, 300_000  # for the header
TITLE_LINES = 40  # between two tables under the same header
DELIMITERS = ("\t", ";", "|", ",", " ")
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
NUMBER = re.compile(r"[-+−]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+−]?[0-9]+)?")
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/?[AV]\b|#)")  # but not a spreadsheet's #DIV/0!, #N/A or ###
GROUPED = re.compile(r"[-+−]?[1-9][0-9]{0,2}[,.][0-9]{3}")
WORD = re.compile(r"\S+(?:\s(?:\([^()]*\)|\[[^\[\]]*\]|/\s\S+))?")  # with the unit that follows it
Line = tuple[int, str]


class NoTableError(InputError):
    def __init__(self, message: str = "it has no row of column names with numbers below it") -> None:
        super().__init__(message)


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Columns by their header. An empty cell is NaN; a column with no header or no number is left out.

    Of a workbook, the first sheet that has anything in it.
    """
    text = next(iter(sheet_texts(path).values())) if is_workbook(path) else read_text(path, LIMIT_BYTES)
    table = parse_table(text, lenient=False)
    if not any(table.labels):
        raise NoTableError()
    return {label: np.asarray(column) for label, column in by_label(table).items()}


def by_label(table: Contents) -> dict[str, Column]:
    names = [label for label, _ in table.items() if label]
    if len(set(names)) < len(names):
        raise InputError(
            f"two columns are named {max(names, key=names.count)!r} in the row above the numbers"
        )
    return {label: column for label, column in table.items() if label}


def parse_table(text: str, name: str = "table", lenient: bool = True) -> Contents:
    """A lenient reading leaves out a last line that is cut off, with a warning."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\xa0')]
    if not lines:
        raise InputError("it is empty")
    sizes = np.cumsum([len(line) for _, line in lines[:SEARCH_LINES]])
    searched = max(4, int(np.searchsorted(sizes, SEARCH_CHARACTERS)))
    delimiter, header, heading = _layout([line for _, line in lines[:searched]])
    table = Contents(name, header, [])
    body = _body(lines[heading.stop :], [line for _, line in lines[heading]], delimiter, table)
    if lenient and len(body) > 1 and text.endswith(body[-1][1]):
        last, before = (_cells(line, delimiter) for _, line in (body[-1], body[-2]))
        if len(last) < len(before) and any(before[len(last) :]):
            table.notices.append(
                Notice(CUT_OFF, f"The last line, {body.pop()[0]}, is cut off and was left out.")
            )
    # A column of labels, such as a sample's name, is one with no number near the top.
    top = [_cells(line, delimiter) for _, line in body[:searched]]
    used = [
        k
        for k, label in enumerate(header)
        if (label or not any(header)) and any(k < len(row) and is_number(row[k]) for row in top)
    ]
    if not used:
        raise NoTableError()
    values = _plain_numbers(body, delimiter, len(header), used)
    if values is None:
        rows = ((number, _cells(line, delimiter)) for number, line in body)
        values = np.frombuffer(array("d", numbers(rows, header, used))).reshape(len(body), len(used))
    found = dict(zip(used, values.T.copy(), strict=True))
    table.columns = [found.get(k) for k in range(len(header))]
    return table


def _layout(lines: list[str]) -> tuple[str, list[str], slice]:
    """The delimiter, the columns' names, and the lines that hold them. Without a header, names are empty."""
    best: tuple[tuple[int, bool, int], str, list[str], slice] | None = None
    for rank, delimiter in enumerate(DELIMITERS):
        rows = [_cells(line.lstrip("#%"), delimiter) for line in lines]
        if max(map(len, rows)) > COLUMN_LIMIT:
            continue
        counts = [(sum(map(is_number, row)), sum(map(bool, row))) for row in rows]
        numeric = [
            found >= max(2, filled / 2)
            or (found == 1 and len(row) == 2 and bool(MISSING & set(map(str.lower, row))))
            for row, (found, filled) in zip(rows, counts, strict=True)
        ]
        if (at := _header_at(rows, numeric)) is not None:
            header, heading = _names(lines, rows, at, delimiter)
            score = sum(numeric[at + 1 :])
        else:
            plain = [found == filled >= 2 for found, filled in counts]
            if not any(plain):
                continue
            at = numeric.index(True)
            score = sum(plain)
            header = [""] * len(rows[plain.index(True)])
            heading = slice(at, at)
        candidate = ((-score, not any(header), rank), delimiter, header, heading)
        best = candidate if best is None or candidate[0] < best[0] else best
    if best is None:
        raise NoTableError()
    return best[1:]


def _header_at(rows: list[list[str]], numeric: list[bool]) -> int | None:
    """The first words that stand above numbers of the same width; a few parameters may come first."""
    found = [
        at
        for at, row in enumerate(rows[:-1])
        if numeric[at + 1] and sum(map(bool, row)) >= 2 and _is_header(row, rows[at + 1])
    ]
    if not found:
        return None
    first = found[0]
    above = rows[found[0] - 1] if found[0] else []
    if any(map(is_number, rows[first])) and len(above) == len(rows[first]):  # a row of numbers with a fault
        return None if any(map(is_number, above)) else first - 1
    for at, later in pairwise(found):
        short = sum(numeric[at + 1 : later]) <= min(2, sum(numeric[later:]) - 1)
        if not short or rows[later] == rows[at] or any(map(is_number, rows[later])):
            return at
    return found[-1]


def _is_header(row: list[str], below: list[str]) -> bool:
    names_a_number = any(
        name.lower() not in MISSING and not is_number(name) and is_number(cell)
        for name, cell in zip(row, below, strict=False)
    )
    return (names_a_number or set(row) == {"-"}) and not any(below[len(row) :])


def _names(lines: list[str], rows: list[list[str]], at: int, delimiter: str) -> tuple[list[str], slice]:
    """A row of units joins the names above it."""
    header = rows[at]
    above = rows[at - 1] if at else []
    if delimiter == " " and len(wide := re.split(r"\s{2,}", lines[at].strip("#% "))) == len(rows[at + 1]):
        header = wide
    pairs = list(zip(above, header, strict=False))
    if len(above) != len(header) or not all(name and is_unit(unit) for name, unit in pairs if unit):
        return header, slice(at, at + 1)
    names = []
    for name, cell in pairs:
        unit = cell.strip("()[]#-")
        stated = re.split(r"[\s_/(\[]", name.rstrip(")]"))[1:][-1:] == [unit]
        names.append(f"{name} ({unit})" if unit and not stated else name)
    return names, slice(at - 1, at + 1)


def _body(lines: list[Line], heading: list[str], delimiter: str, table: Contents) -> list[Line]:
    """The rows of numbers. Where the header comes again, a new table begins, perhaps with a title."""
    body: list[Line] = []
    for number, line in lines:
        if line not in heading:
            if "#" not in line or not COMMENT.match(line):
                body.append((number, line))
            continue
        for _ in range(TITLE_LINES):
            if body and sum(map(is_number, _cells(body[-1][1], delimiter))) < 2:
                body.pop()
        table.breaks.append(len(body))
    while (
        body and not re.search(r"[0-9#]", body[-1][1]) and sum(map(bool, _cells(body[-1][1], delimiter))) == 1
    ):
        body.pop()  # a closing word, such as "End"
    return body


def _plain_numbers(body: list[Line], delimiter: str, width: int, used: list[int]) -> np.ndarray | None:
    """Ten times quicker, for a long table that has nothing in it but numbers with decimal points."""
    lines = [line for _, line in body]
    if len(lines) > SEARCH_LINES and not re.search(f"[^-+0-9.eE {re.escape(delimiter)}]", "".join(lines)):
        with suppress(ValueError):
            values = np.loadtxt(lines, float, None, delimiter.strip(" ") or None, ndmin=2)
            return values[:, used] if values.shape == (len(lines), width) else None
    return None


def numbers(
    rows: Iterable[tuple[int, list[str]]], header: Sequence[str], used: list[int], grouping: bool = True
) -> Iterator[float]:
    """Row by row. Instruments never group thousands; a spreadsheet may, and then 1,000 is ambiguous."""
    ambiguous: dict[str, tuple[int, str]] = {}
    decimal = set()
    for number, row in rows:
        if any(row[len(header) :]) or len(row) <= used[-1]:
            under = f"under {len(header)} column names" if any(header) else f"where others have {len(header)}"
            raise InputError(f"line {number} has {len(row)} values {under}")
        for k in used:
            cell = row[k]
            if is_number(cell):
                mark = "," if "," in cell else "." if "." in cell else ""
                if mark not in decimal:
                    if GROUPED.fullmatch(cell):
                        ambiguous.setdefault(mark, (number, cell))
                    else:
                        decimal.add(mark)
                yield float(cell.replace(",", ".").replace("−", "-"))
            elif cell.lower() in MISSING:
                yield np.nan
            else:
                column = repr(header[k]) if header[k] else f"column {k + 1}"
                raise InputError(f"line {number} has {cell[:40]!r} under {column}, which is not a number")
    for mark, word in ((",", "comma"), (".", "point")):
        if grouping and mark in ambiguous and mark not in decimal and (mark == "," or "," in decimal):
            raise InputError(
                f"the {word} in {ambiguous[mark][1]} on line {ambiguous[mark][0]} may mark decimals or "
                "thousands; save the table with decimal points and no grouping"
            )


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = WORD.findall(line) if delimiter == " " else line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    return len(cell) < 64 and NUMBER.fullmatch(cell) is not None
