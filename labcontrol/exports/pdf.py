"""A run as a PDF of A4 pages."""

import re
import textwrap
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from labcontrol.core.views import Table
from labcontrol.exports import contents, figures
from labcontrol.storage.run import Run

A4_IN = (8.27, 11.69)
MARGIN_IN = 0.7
LINE_IN = 0.17
CHARACTERS = 100  # on a line
LINES = int((A4_IN[1] - 2 * MARGIN_IN) / LINE_IN)
CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# For scripts that the built-in font lacks, where the system has one of these.
FALLBACKS = ("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Noto Sans CJK SC", "Arial Unicode MS")

Line = tuple[str, list[tuple[int, str]]]  # a weight, and each cell's first column and text


def write_pdf(run: Run, path: Path) -> None:
    outcome = run.outcome()
    front = [
        *_paragraph(contents.title(run), "bold"),
        *_paragraph(contents.SIMULATED * run.simulated, "bold"),
    ]
    front += [*_table(contents.summary(run)), *_table(contents.results(run.results))]
    for text in [*filter(None, [run.error]), *map(str, outcome.notices)]:
        front += [("normal", []), *_paragraph(text, "normal")]
    for table in [*(view for view in outcome.views if isinstance(view, Table)), *contents.details(run)]:
        front += _table(table)
    footer = f"{run.run_id}  SIMULATED" if run.simulated else run.run_id
    with (
        figures.drawing(),
        path.open("wb") as file,
        PdfPages(file, metadata={"Title": run.run_id}) as document,
    ):
        for first in range(0, len(front), LINES):
            document.savefig(_text_page(front[first : first + LINES], footer))
        for name, views in figures.pages(figures.drawn(outcome.views)).items():
            sheet = figures.figure(views, simulated=False)
            share = min(0.9, sheet.get_figheight() / sheet.get_figwidth() * A4_IN[0] / A4_IN[1])
            sheet.set_size_inches(A4_IN)
            sheet.set_layout_engine("constrained", rect=(0.06, 0.94 - share, 0.88, share))
            sheet.text(0.085, 0.95, name, fontweight="bold", fontsize=11)
            sheet.text(0.085, 0.03, footer, fontsize=8)
            document.savefig(sheet)


def _text_page(lines: list[Line], footer: str) -> Figure:
    sheet = Figure(A4_IN)
    left, step = MARGIN_IN / A4_IN[0], (1 - 2 * MARGIN_IN / A4_IN[0]) / CHARACTERS
    for row, (weight, cells) in enumerate(lines):
        for column, text in cells:
            y = 1 - (MARGIN_IN + row * LINE_IN) / A4_IN[1]
            sheet.text(left + column * step, y, text, fontsize=8, fontweight=weight, fontfamily=_fonts())
    sheet.text(left, 0.03, footer, fontsize=8)
    return sheet


@cache
def _fonts() -> list[str]:
    return ["DejaVu Sans", *(name for name in FALLBACKS if name in font_manager.get_font_names())]


def _wrapped(text: str, width: int) -> list[str]:
    return [line for part in CONTROL.sub(" ", text).splitlines() for line in textwrap.wrap(part, width)]


def _paragraph(text: str, weight: str) -> list[Line]:
    return [(weight, [(0, line)]) for line in _wrapped(text, CHARACTERS - 10 * (weight == "bold"))]


def _table(table: Table) -> Iterator[Line]:
    if not table.rows:
        return
    yield "normal", []
    yield from _paragraph(table.title, "bold")
    rows = [table.header, *table.rows] if table.header else table.rows
    widths = [max(len(cell) for cell in column) + 3 for column in zip(*rows, strict=True)]
    while sum(widths) > CHARACTERS and max(widths) > 4:
        widths[widths.index(max(widths))] = min(max(widths) - 1, CHARACTERS)
    for row in rows:
        cells = [_wrapped(cell, max(1, width - 3)) for cell, width in zip(row, widths, strict=True)]
        for line in range(max(map(len, cells))):
            yield (
                "normal",
                [(sum(widths[:k]), cell[line]) for k, cell in enumerate(cells) if line < len(cell)],
            )
