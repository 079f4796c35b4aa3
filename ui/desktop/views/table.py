"""Draws a `Table`."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from labcontrol.core.views import Table
from ui.desktop.labels import plain_label

ROW_LIMIT = 500


class TableView(QWidget):
    def __init__(self, table: Table) -> None:
        super().__init__()
        self._title = plain_label(table.title)
        self.cells = QTableWidget()
        self._title.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        self.cells.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.cells.verticalHeader().hide()
        self.cells.horizontalHeader().setStretchLastSection(True)
        self.cells.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.cells.setWordWrap(False)
        self.copy = QAction("Copy", self.cells)
        self.copy.setShortcut(QKeySequence.StandardKey.Copy)
        self.copy.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        self.copy.triggered.connect(self._copy)
        self.cells.addAction(self.copy)
        self.cells.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self._last: Table | None = None
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 4, 2, 2)
        layout.addWidget(self._title)
        layout.addWidget(self.cells)

    def suits(self, view: object) -> bool:
        return isinstance(view, Table)

    def draw(self, table: Table) -> None:
        if table == self._last:
            return
        self._last = table
        rows = table.rows[:ROW_LIMIT]
        cut = f" (the first {ROW_LIMIT} of {len(table.rows)})" if len(table.rows) > ROW_LIMIT else ""
        self._title.setText(table.title + cut)
        self.cells.setColumnCount(len(table.header))
        self.cells.setHorizontalHeaderLabels(list(table.header))
        self.cells.setRowCount(len(rows))
        for row, texts in enumerate(rows):
            for column in range(len(table.header)):
                self.cells.setItem(
                    row, column, QTableWidgetItem(str(texts[column]) if column < len(texts) else "")
                )
        self.cells.resizeColumnsToContents()

    def _copy(self) -> None:
        """The rows that are selected, or else all, under their header, for a spreadsheet."""
        if (table := self._last) is not None:
            chosen = sorted({index.row() for index in self.cells.selectedIndexes()}) or range(len(table.rows))
            lines = [table.header, *(table.rows[row] for row in chosen)]
            QApplication.clipboard().setText(
                "\n".join("\t".join(" ".join(str(text).split()) for text in line) for line in lines)
            )
