"""Garbage collection on the window's thread alone.

Python collects cycles on whichever thread happens to allocate. A Qt object destroyed on a worker holds a Qt
lock and waits for the interpreter's, while the window's thread can hold the two the other way round.
"""

import gc

from PySide6.QtCore import QObject, QTimer

LOOK_MS = 50
NEW_OBJECTS = 700
MIDDLE_EVERY, FULL_EVERY = 10, 300


class Collector(QTimer):
    def __init__(self, parent: QObject) -> None:
        super().__init__(parent, interval=LOOK_MS)
        self._rounds = 0
        self.timeout.connect(self._collect)

    def take_over(self) -> None:
        gc.disable()
        self.start()

    def _collect(self) -> None:
        if gc.get_count()[0] > NEW_OBJECTS:
            self._rounds += 1
            gc.collect(2 if self._rounds % FULL_EVERY == 0 else int(self._rounds % MIDDLE_EVERY == 0))
