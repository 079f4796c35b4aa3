"""Writing files so that a kill leaves the old content or the new, and watching the disk's free space."""

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import platformdirs
import psutil

from labcontrol.core.errors import InputError

Result = TypeVar("Result")

RESERVE_BYTES = 64 << 20  # left free, so that the catalogue can record how a run ended
NETWORK_FILE_SYSTEMS = {"nfs", "nfs4", "cifs", "smbfs", "smb3", "afpfs", "fuse.sshfs", "9p"}


def data_folder(data: str | Path | None) -> Path:
    return Path(data or platformdirs.user_data_path("labcontrol", appauthor=False)).expanduser().resolve()


def patiently(action: Callable[[], Result]) -> Result:
    """Windows refuses for a moment to replace a file that is being read, or to read one that is
    being replaced.
    """
    for _ in range(50):
        with suppress(PermissionError):
            return action()
        time.sleep(0.01)
    return action()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to; it becomes `path` in one step if the block succeeds."""
    partial = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        yield partial
        patiently(lambda: partial.replace(path))
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def spare_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free - RESERVE_BYTES


def on_network(folder: Path) -> bool:
    if folder.drive.startswith("\\\\"):
        return True
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    if not mounts:
        return False
    mount = max(mounts, key=lambda m: len(m.mountpoint))
    return mount.fstype.lower() in NETWORK_FILE_SYSTEMS or "remote" in mount.opts.split(",")


def check_writable(path: Path) -> None:
    """Fail before a measurement, rather than after it."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    probe = path.with_name(path.name + ".probe")
    with writing(probe, shown=path) as partial:
        partial.touch()
    probe.unlink()


@contextmanager
def writing(path: Path, shown: Path | None = None) -> Iterator[Path]:
    try:
        with replacing(path) as partial:
            yield partial
    except OSError as error:
        raise InputError(f"Cannot write {shown or path}: {error.strerror or error}.") from error
