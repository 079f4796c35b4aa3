"""Draws a `Table`."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from labcontrol.views import Table
from ui.desktop.labels import plain_label

ROW_LIMIT = 500


class TableView(QWidget):
    def __init__(self, table: Table) -> None:
        super().__init__()
        self._title, self.cells = plain_label(table.title), QTableWidget()
        self._title.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        self.cells.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.cells.verticalHeader().hide()
        self.cells.horizontalHeader().setStretchLastSection(True)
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
        self._last, rows = table, table.rows[:ROW_LIMIT]
        cut = f" (the first {ROW_LIMIT} of {len(table.rows)})" if len(table.rows) > ROW_LIMIT else ""
        self._title.setText(table.title + cut)
        self.cells.setColumnCount(len(table.header))
        self.cells.setHorizontalHeaderLabels(list(table.header))
        self.cells.setRowCount(len(rows))
        for row, texts in enumerate(rows):
            for column, text in enumerate(texts):
                self.cells.setItem(row, column, QTableWidgetItem(text))
        self.cells.resizeColumnsToContents()
