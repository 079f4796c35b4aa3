"""Excel's .xlsx. Each sheet becomes text, and is then read as any other table is."""

import warnings
import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path

from labcontrol.core.errors import InputError
from labcontrol.core.units import format_size
from labcontrol.formats.contents import refusing

UNPACKED_BYTES, CELL_LIMIT, ROW_LIMIT = 200_000_000, 20_000_000, 1_048_576


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return False
    with refusing("the archive"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def sheet_texts(path: Path) -> dict[str, str]:
    """The sheets that are not empty. A formula gives the value that was saved with it, and is never run."""
    import openpyxl

    texts = {}
    cells = 0
    with refusing("the workbook"), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > UNPACKED_BYTES:
            raise InputError(
                f"unpacked, the workbook has more than {format_size(UNPACKED_BYTES)}; save it as CSV"
            )
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                rows = []
                for row in islice(sheet.iter_rows(values_only=True), ROW_LIMIT):
                    rows.append([_text(value) for value in row])
                    if (cells := cells + len(row)) > CELL_LIMIT:
                        break
                width = max(map(len, rows), default=0)
                if max(cells, width * sum(map(bool, rows))) > CELL_LIMIT:
                    raise InputError(f"the workbook has more than {CELL_LIMIT:,} cells; save it as CSV")
                if any(map(any, rows)):
                    lines = ("\t".join(row) + "\t" * (width - len(row)) if row else "" for row in rows)
                    texts[sheet.title] = "\n".join(lines) + "\n"
    if not texts:
        raise InputError("the workbook is empty")
    return texts


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # exact, and never taken for a number with its thousands grouped
    return "" if value is None else " ".join(str(value).replace('"', "''").split())
