"""The stored runs that match a search, a page at a time."""

from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QComboBox, QGridLayout, QLineEdit, QListWidget, QListWidgetItem, QWidget

from labcontrol.core.method import method_names
from labcontrol.storage.run import Run
from labcontrol.storage.search import STATUSES
from labcontrol.storage.store import Store
from ui.desktop.background import Background
from ui.desktop.labels import ERROR, plain_label, show_text

PAGE_RUNS, TYPING_MS = 200, 120
DELETED = "deleted"


class RunList(QWidget):
    chosen = Signal(str)

    def __init__(self, store: Store, background: Background) -> None:
        super().__init__()
        self._store, self._background = store, background
        self._runs: dict[str, Run] = {}
        self._query = 0
        self._more = False
        self.text = QLineEdit(placeholderText="Search sample, notes and tags", clearButtonEnabled=True)
        self.since, self.until = (QLineEdit(placeholderText=f"{word} YYYY-MM-DD") for word in ("From", "To"))
        self.method = QComboBox()
        self.status = QComboBox()
        self.list = QListWidget()
        self.method.addItems(["Any method", *method_names()])
        self.status.addItems(["Any status", *STATUSES, DELETED])
        self.problem = plain_label(style=ERROR)
        self.problem.hide()
        self.list.setAlternatingRowColors(True)
        self.list.setUniformItemSizes(True)
        self.list.setSpacing(2)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        for place, widget in enumerate((self.method, self.status, self.since, self.until), 2):
            grid.addWidget(widget, *divmod(place, 2))
        for row, wide in ((0, self.text), (3, self.problem), (4, self.list)):
            grid.addWidget(wide, row, 0, 1, 2)

        typing = QTimer(self, interval=TYPING_MS, singleShot=True)
        typing.timeout.connect(self.reload)
        self.text.textChanged.connect(lambda: typing.start())
        for signal in (self.since.editingFinished, self.until.editingFinished):
            signal.connect(self.reload)
        for box in (self.method, self.status):
            box.currentIndexChanged.connect(lambda: self.reload())
        self.list.verticalScrollBar().valueChanged.connect(self._scrolled)
        self.list.itemClicked.connect(self._choose)
        self.list.itemActivated.connect(self._choose)

    def selected(self) -> list[Run]:
        """Oldest first."""
        runs = [self._runs[item.data(Qt.ItemDataRole.UserRole)] for item in self.list.selectedItems()]
        return sorted(runs, key=lambda run: run.started_at)

    def reload(self, keep_place: bool = False) -> None:
        self._fetch(0, max(PAGE_RUNS, self.list.count() * keep_place))

    def _choose(self, item: QListWidgetItem) -> None:
        if len(self.selected()) <= 1:
            self.chosen.emit(item.data(Qt.ItemDataRole.UserRole))

    def _scrolled(self, value: int) -> None:
        if self._more and value > self.list.verticalScrollBar().maximum() - 10:
            self._fetch(self.list.count(), PAGE_RUNS)

    def _fetch(self, offset: int, count: int) -> None:
        def show(runs: list[Run]) -> None:
            if query == self._query:  # or a later search has been typed
                self._show(runs, fresh=not offset)
                self._more = len(runs) == count

        method, status = (box.currentText() * bool(box.currentIndex()) for box in (self.method, self.status))
        conditions: dict[str, Any] = {"deleted": True} if status == DELETED else {"status": status}
        conditions |= {"text": self.text.text(), "method": method}
        conditions |= {"since": self.since.text().strip(), "until": self.until.text().strip()}
        self._more = False
        self._query = self._query + 1
        query = self._query
        self._background(
            lambda: self._store.runs(count, offset, **conditions),
            show,
            lambda text: show_text(self.problem, text),
        )

    def _show(self, runs: list[Run], fresh: bool) -> None:
        show_text(self.problem, None)
        selected = {run.run_id for run in self.selected()}
        bar = self.list.verticalScrollBar()
        place = bar.value()
        if fresh:
            self.list.clear()
            self._runs = {}
        for run in (run for run in runs if run.run_id not in self._runs):
            self._runs[run.run_id] = run
            marks = [run.method, run.status, *["simulated"] * run.simulated, *(f"#{tag}" for tag in run.tags)]
            item = QListWidgetItem(
                f"{run.started_locally}   {' '.join(run.name.split())}\n{', '.join(marks)}"
            )
            item.setData(Qt.ItemDataRole.UserRole, run.run_id)
            self.list.addItem(item)
            item.setSelected(run.run_id in selected)
        self.list.doItemsLayout()
        bar.setValue(place)
