"""The one place where a user's text file becomes text."""

import codecs
import re
from pathlib import Path

from labcontrol.errors import InputError
from labcontrol.units import format_size

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path, limit_bytes: int) -> str:
    with path.open("rb") as file:
        too_large = path.stat().st_size > limit_bytes
        content = file.read(4096 if too_large else limit_bytes)
    text = _decode(content)
    if BINARY.search(text, 0, 4096):
        raise InputError("it is neither text nor a NumPy .npz or .npy file")
    if too_large:
        raise InputError(f"it is larger than the {format_size(limit_bytes)} that such a text file may have")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Which code page it is changes only labels: digits and the names that matter are ASCII.
        return content.decode("cp1252", errors="replace")
