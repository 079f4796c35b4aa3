"""Bringing a user's file into the window."""

from typing import TYPE_CHECKING

from PySide6.QtCore import QObject
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QFileDialog, QMenu

if TYPE_CHECKING:
    from ui.desktop.window import MainWindow


class Opening(QObject):
    def __init__(self, window: "MainWindow", menu: QMenu) -> None:
        super().__init__(window)
        self._window = window
        menu.addAction("&Analyse a file…", QKeySequence.StandardKey.Open, self._choose_file)

    def _choose_file(self) -> None:
        if path := QFileDialog.getOpenFileName(self._window, f"Analyse as {self._window.setup.method.title}")[
            0
        ]:
            self._window.analyse(path)
