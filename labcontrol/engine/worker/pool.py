"""Starting analysis processes, and keeping them between jobs where many follow each other.

A new one spends one to three seconds on its imports.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

MOST_KEPT = 8
MOST_BYTES = 700 << 20
_lock = threading.Lock()
_kept: list[subprocess.Popen] = []
_keepers = 0


@contextmanager
def keeping_warm() -> Iterator[None]:
    """Outside this, every job has a fresh process, and none outlives it."""
    global _keepers
    with _lock:
        _keepers += 1
    try:
        yield
    finally:
        with _lock:
            _keepers -= 1
            while _kept and not _keepers:
                end(_kept.pop())


def wanted() -> bool:
    return _keepers > 0


def take() -> tuple[subprocess.Popen, bool]:
    """A process, and whether it has been used before."""
    with _lock:
        while _kept:
            if (process := _kept.pop()).poll() is None:
                return process, True
            end(process)
    # multiprocessing would run a user's script again in the child, unless the script guarded against it.
    command = [sys.executable, "-P", "-m", "labcontrol.engine.worker.main"]
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    process = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | threads,
        start_new_session=True,  # Ctrl-C is for the run, which then ends this process
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    return process, False


def give_back(process: subprocess.Popen) -> None:
    """One that has grown large is ended, so that no library's leak adds up over a week."""
    with _lock, suppress(psutil.Error):
        family = [parent := psutil.Process(process.pid), *parent.children()]  # on Windows, it has a launcher
        if _keepers and len(_kept) < MOST_KEPT and sum(p.memory_info().rss for p in family) < MOST_BYTES:
            _kept.append(process)
            return
    end(process)


def end(process: subprocess.Popen) -> None:
    with suppress(OSError), process:
        process.kill()
