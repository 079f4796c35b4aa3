"""What FLIR's ResearchIR exports: .sfmov, and a CSV file for each frame."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.formats.contents import Contents, FileType
from labcontrol.formats.cubes import check_size, whole_frames
from labcontrol.formats.numpy_files import FileArray, opener_of
from labcontrol.formats.text import read_head, read_text

HEADER_BYTES, FRAME_BYTES = 65_536, 256_000_000
SFMOV = re.compile(rb"^xPixls[ \t]", re.IGNORECASE | re.MULTILINE)
TYPES = {"flt32": "f4", "flt64": "f8", "int32": "i4", "int8": "u1"}  # any other is 16 bits
FIELD = re.compile(r'^[ \t"]*(\w[\w ]{0,40}?)[ \t]*=[ \t]*(.*)$', re.MULTILINE)
ROW = re.compile(r'^[ \t"]*(?:[-+−]?[0-9.]|nan)[-+−0-9.,; \t"eEnNaA]*$', re.MULTILINE | re.IGNORECASE)
STAMP = re.compile(r"(?:([0-9]{1,3}):)?([0-9]{1,2}):([0-9]{1,2}):([0-9]{1,2}(?:[.,][0-9]+)?)")
UNITS = {
    "temperature_c": ("c", "degc", "celsius"),
    "temperature_k": ("k", "kelvin"),
    "temperature_f": ("f", "degf", "fahrenheit"),
    "counts": ("counts", "count", "cnt", "cnts", "raw"),
}


def read_sfmov(path: Path) -> Contents:
    with path.open("rb") as file:
        head = file.read(HEADER_BYTES)
    if (end := re.search(rb"(?<![\w/\\])DATA(?=[\r\n])", head) or re.search(rb"DATA", head)) is None:
        raise InputError("its header is cut off, or has no line DATA")
    fields = _pairs(head[: end.start()].decode("latin-1"))
    try:
        width_px, height_px, promised = (int(fields[key][:12]) for key in ("xpixls", "ypixls", "numdps"))
    except (KeyError, ValueError):
        raise InputError("its header lacks a whole number for xPixls, yPixls or NumDPs") from None
    check_size(width_px, height_px)
    order = ">" if fields.get("bytord", "").upper() == "HL" else "<"
    dtype = np.dtype(order + TYPES.get(fields.get("datype", "").lower(), "u2"))
    frame_bytes = width_px * height_px * dtype.itemsize
    offset = end.start() + 6
    size_bytes = path.stat().st_size
    if head[end.end() : end.end() + 1] == b"\n" and (size_bytes - offset + 1) % frame_bytes == 0:
        offset -= 1  # a line end of one byte
    notices: list[Notice] = []
    count = whole_frames(size_bytes - offset, frame_bytes, max(promised, 0), notices)
    if count >= promised and (spare := (size_bytes - offset) % frame_bytes):
        notices.append(
            Notice(
                "file-longer-than-stated",
                f"The file has {spare:,} bytes more than its frames need. Check that they look right.",
            )
        )
    frames = FileArray(opener_of(path), offset, (count, height_px, width_px), dtype)
    label = unit_label(fields.get("daunit") or fields.get("eunits") or "") if dtype.kind == "f" else "counts"
    # The frame rate stands in a second file, which ResearchIR writes beside this one.
    with suppress(OSError, InputError):
        if path.with_suffix(".inc").is_file():
            fields |= _pairs(read_head(path.with_suffix(".inc"), HEADER_BYTES))
    contents = Contents("ResearchIR movie", [label], [frames], notices, type=FileType.RESEARCHIR)
    with suppress(ValueError):
        contents.attrs["frame_rate_hz"] = float(
            fields.get("frate_0", fields.get("frate", "")).replace(",", ".")
        )
    return contents


def unit_label(unit: str) -> str:
    """What frames in that unit are called; empty where it says nothing."""
    words = set(re.findall(r"[a-z]+", unit.lower().replace("â", "")))
    if words & {"radiance", "sr", "signal"}:
        raise InputError(f"its frames are in {unit[:40]}; export them as temperatures or as counts")
    return next((label for label, names in UNITS.items() if words & set(names)), "")


def frame_fields(head: str) -> dict[str, str]:
    """The `key = value` lines above a frame, less the empty cells that a spreadsheet adds."""
    row = ROW.search(head)
    found = FIELD.findall(head, 0, row.start() if row else len(head))
    return {key.lower(): value.strip(' \t,;"') for key, value in found}


def is_frame(head: str) -> bool:
    fields = frame_fields(head)
    return "framenumber" in fields or {"filename", "units"} <= set(fields)


def stamp_s(fields: dict[str, str]) -> float:
    """From the beginning of the year; NaN if there is none."""
    if (match := STAMP.fullmatch(fields.get("time", ""))) is None:
        return np.nan
    day, hour, minute, second = (float((part or "0").replace(",", ".")) for part in match.groups())
    return ((24 * day + hour) * 60 + minute) * 60 + second


def read_frame(path: Path) -> np.ndarray:
    """[y, x]."""
    text = read_text(path, FRAME_BYTES).replace('"', "").replace("−", "-")
    if (first := ROW.search(text)) is None:
        raise InputError(f"{path.name} has no rows of numbers")
    above = text[: first.start()].rstrip(" \t,;\n").rpartition("\n")[2]
    cells = re.split(r"[,;\s]+", above)
    if "=" not in above and 2 * sum(bool(ROW.fullmatch(cell)) for cell in cells) >= max(len(cells), 2):
        raise InputError(f"the first row of {path.name} holds something other than numbers")
    text = text[first.start() :]
    row = first[0].strip()
    spaced = " " in row and ", " not in row
    delimiter = next((d for d in ";\t" if d in row), None if spaced else ",")

    def rows() -> Iterator[str]:
        lines = (text if delimiter == "," else text.replace(",", ".")).split("\n")
        return filter(None, (line.rstrip(" \t,;") for line in lines))

    try:
        frame = np.loadtxt(rows(), np.float32, None, delimiter, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path.name} is no whole picture: {str(error).split(';')[0][:200]}") from None
    check_size(*frame.shape[::-1])
    return frame


def read_frame_file(path: Path) -> Contents:
    label = unit_label(frame_fields(read_head(path)).get("units", ""))
    text = "This file is one frame. To read the recording, open the folder that holds all of them."
    return Contents(
        "ResearchIR frame",
        [label],
        [read_frame(path)[None]],
        [Notice("single-frame", text)],
        type=FileType.RESEARCHIR,
    )


def _pairs(text: str) -> dict[str, str]:
    lines = (line.split(maxsplit=1) for line in text.splitlines())
    return {words[0].lower(): words[1].strip() for words in lines if len(words) == 2}
