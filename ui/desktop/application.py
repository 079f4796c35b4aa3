"""Starting Qt and the window."""

import gc
import signal
import sys
from pathlib import Path

from PySide6.QtWidgets import QApplication

from labcontrol.engine.requests import STOP_SIGNALS
from labcontrol.engine.spares import keeping_warm
from labcontrol.storage.store import Store
from ui.desktop.window import MainWindow


def open_window(data: Path | None) -> int:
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


def keep_responsive() -> None:
    # Painting takes the interpreter's lock thousands of times, and by default waits 5 ms for each.
    sys.setswitchinterval(0.0005)
    # A full collection would otherwise walk everything that has been imported.
    gc.freeze()
    gc.enable()
