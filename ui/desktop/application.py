"""Starting Qt and the window."""

import ctypes
import gc
import platform
import signal
import sys
from pathlib import Path

from PySide6.QtWidgets import QApplication

from labcontrol.engine.requests import STOP_SIGNALS
from labcontrol.engine.worker.pool import keeping_warm
from labcontrol.storage.store import Store
from ui.desktop.collector import Collector
from ui.desktop.window import MainWindow

M_ARENA_MAX = -8


def open_window(data: Path | None) -> int:
    keep_small()
    store = Store(data)
    application = QApplication.instance() or QApplication(["labcontrol"])
    assert isinstance(application, QApplication)
    application.setStyle("Fusion")
    window = MainWindow(store)
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: window.close_soon())
    keep_responsive()
    window.show()
    with keeping_warm():
        return application.exec()


def keep_small() -> None:
    """Every run has new threads, and glibc would give each a heap of its own that never shrinks."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)


def keep_responsive() -> None:
    # Painting takes the interpreter's lock thousands of times, and by default waits 5 ms for each.
    sys.setswitchinterval(0.0005)
    # A full collection would otherwise walk everything that has been imported.
    gc.freeze()
    application = QApplication.instance()
    assert application is not None
    Collector(application).take_over()
