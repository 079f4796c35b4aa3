"""Writing files so that a kill leaves the old content or the new, and watching the disk's free space."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

RESERVE_BYTES = 64 << 20  # left free, so that the catalogue can record how a run ended
NETWORK_FILE_SYSTEMS = {"nfs", "nfs4", "cifs", "smbfs", "smb3", "afpfs", "fuse.sshfs", "9p"}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to; it becomes `path` in one step if the block succeeds."""
    partial = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        yield partial
        for attempts_left in range(50, -1, -1):
            try:
                partial.replace(path)
                break
            except PermissionError:  # Windows, while a reader or a virus scanner has the file open
                if not attempts_left:
                    raise
                time.sleep(0.01)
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
