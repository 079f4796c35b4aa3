"""The stored runs."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from labcontrol.storage.run import Run

SHOWN_RUNS = 1000


class HistoryPanel(QListWidget):
    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setAlternatingRowColors(True)
        self.setUniformItemSizes(True)
        self.setSpacing(2)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        for signal in (self.itemClicked, self.itemActivated):
            signal.connect(lambda item: self.chosen.emit(item.data(Qt.ItemDataRole.UserRole)))

    def show_runs(self, runs: list[Run]) -> None:
        self.clear()
        for run in runs:
            marks = ", ".join([run.method, run.status, *["simulated"] * run.simulated])
            item = QListWidgetItem(f"{run.started_locally}   {' '.join(run.name.split())}\n{marks}")
            item.setData(Qt.ItemDataRole.UserRole, run.run_id)
            self.addItem(item)
