"""The stored runs, and the joint result of those that are selected."""

from concurrent.futures import Future, ThreadPoolExecutor

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QDialog, QHBoxLayout, QListWidget, QListWidgetItem, QPushButton, QWidget

from labcontrol.engine.combination import Combination, combine_runs
from labcontrol.errors import InputError
from labcontrol.results import Outcome
from labcontrol.storage.run import Run
from ui.desktop.results_panel import ResultsPanel
from ui.desktop.views_panel import ViewsPanel

SHOWN_RUNS, NAMED_RUNS = 1000, 8
TICK_MS = 25


class HistoryPanel(QListWidget):
    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self._runs: dict[str, Run] = {}
        self.dialog: CombinationDialog | None = None
        self.setAlternatingRowColors(True)
        self.setUniformItemSizes(True)
        self.setSpacing(2)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.combine = QPushButton(self)
        self.combine.clicked.connect(self._combine)
        self.itemSelectionChanged.connect(self._offer)
        self._offer()
        self.setViewportMargins(0, 0, 0, self.combine.sizeHint().height() + 4)
        for signal in (self.itemClicked, self.itemActivated):
            signal.connect(lambda item: self.chosen.emit(item.data(Qt.ItemDataRole.UserRole)))

    def show_runs(self, runs: list[Run]) -> None:
        self.clear()
        self._runs = {run.run_id: run for run in runs}
        for run in runs:
            marks = ", ".join([run.method, run.status, *["simulated"] * run.simulated])
            item = QListWidgetItem(f"{run.started_locally}   {' '.join(run.name.split())}\n{marks}")
            item.setData(Qt.ItemDataRole.UserRole, run.run_id)
            self.addItem(item)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        above = self.viewport().geometry()
        self.combine.setGeometry(
            above.left() + 2, above.bottom() + 3, above.width() - 4, self.combine.sizeHint().height()
        )

    def _selected(self) -> list[Run]:
        runs = [self._runs[item.data(Qt.ItemDataRole.UserRole)] for item in self.selectedItems()]
        return sorted(runs, key=lambda run: run.started_at)

    def _offer(self) -> None:
        count = len(self.selectedItems())
        self.combine.setEnabled(count > 1)
        self.combine.setText(f"Combine {count} runs" if count > 1 else "Combine repeats (Ctrl-click them)")

    def _combine(self) -> None:
        if self.dialog is not None:
            self.dialog.deleteLater()
        self.dialog = CombinationDialog(self, self._selected())
        self.dialog.show()


class CombinationDialog(QDialog):
    """Not modal, so that Stop stays within reach."""

    def __init__(self, parent: QWidget, runs: list[Run]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Combined runs")
        self.views, self.results = ViewsPanel(), ResultsPanel()
        self.results.again.hide()
        self.results.export.hide()
        layout = QHBoxLayout(self)
        layout.addWidget(self.views, 5)
        layout.addWidget(self.results, 2)
        self.resize(900, 560)
        lines = [f"{k}. {run.run_id}" for k, run in enumerate(runs[:NAMED_RUNS], 1)] + ["…"] * (
            len(runs) > NAMED_RUNS
        )
        self._heading = "SIMULATED: " * any(run.simulated for run in runs) + f"{len(runs)} runs together"
        self._about = "\n".join(lines)
        self._show(Outcome())
        worker = ThreadPoolExecutor(1, "combine")  # it reads the disk
        self._pending: Future[Combination] | None = worker.submit(combine_runs, runs)
        worker.shutdown(wait=False)
        timer = QTimer(self, interval=TICK_MS)
        timer.timeout.connect(self._tick)
        timer.start()

    def _tick(self) -> None:
        if self._pending is not None and self._pending.done():
            done, self._pending = self._pending, None
            try:
                self._show(done.result().outcome)
            except InputError as error:
                self._show(Outcome(problem=str(error)))
                self.views.hide()
                self.resize(360, 240)
        self.views.refresh()

    def _show(self, outcome: Outcome) -> None:
        self.results.show_outcome(self._heading, self._about, outcome, live=False)
        self.views.show_views(outcome.views)
