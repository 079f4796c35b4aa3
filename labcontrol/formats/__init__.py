"""Readers and writers of users' files. The format is found from the content."""

from pathlib import Path

from labcontrol.errors import InputError
from labcontrol.formats.kinds import recognise
from labcontrol.formats.numpy_files import read_npy, read_npz
from labcontrol.formats.tables import read_table
from labcontrol.recording import Recording


def read_recording(path: Path) -> Recording:
    """Open a file; large arrays stay on disk. Raises InputError, with the file's name and the cause."""
    try:
        if path.is_dir():
            raise InputError("it is a folder; give a .npz or .npy file, or a text table")
        if path.exists() and not path.is_file():
            raise InputError("it is not a regular file")
        with path.open("rb") as file:
            magic = file.read(6)
        if magic.startswith(b"PK\x03\x04"):
            return recognise(read_npz(path))
        if magic == b"\x93NUMPY":
            return recognise(read_npy(path))
        return recognise(read_table(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}.") from error
