"""Asking how a run goes into the queue: once, repeated, or swept over a setting."""

from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QComboBox, QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QSpinBox, QWidget

from labcontrol.core.errors import InputError
from labcontrol.core.method import load_method
from labcontrol.core.settings import declarations
from labcontrol.core.units import parse_quantity
from labcontrol.engine.queue import MOST_ITEMS, Item, series
from ui.desktop.labels import ERROR, plain_label, show_text


class SeriesDialog(QDialog):
    wanted = Signal(list)

    def __init__(self, parent: QWidget, item: Item) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Add to the queue")
        self._item = item
        declared = declarations(load_method(item.method).settings)
        self._settings = {each.name: each for each in declared if each.kind in ("number", "choice")}
        self.setting = QComboBox()
        self.values = QLineEdit()
        self.repeats = QSpinBox()
        self.repeats.setRange(1, MOST_ITEMS)
        self.setting.addItem("nothing")
        for each in self._settings.values():
            self.setting.addItem(each.label, each.name)
        self.problem = plain_label(style=ERROR)
        self.problem.hide()
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.submit)
        buttons.rejected.connect(self.reject)
        layout = QFormLayout(self)
        for label, field in (
            ("Sweep over", self.setting),
            ("Values", self.values),
            ("Repeats", self.repeats),
        ):
            layout.addRow(label, field)
        layout.addRow(self.problem)
        layout.addRow(buttons)
        self.setting.currentIndexChanged.connect(self._hint)
        self._hint()
        self.setMinimumWidth(420)

    def submit(self) -> None:
        try:
            self.wanted.emit(series(self._item, self._sweep(), self.repeats.value()))
        except InputError as error:
            show_text(self.problem, str(error))

    def _hint(self) -> None:
        chosen = self._settings.get(self.setting.currentData())
        self.values.setEnabled(chosen is not None)
        words = (
            (chosen.choices or (f"{value} {chosen.unit}".strip() for value in (1, 2, 5))) if chosen else ()
        )
        self.values.setPlaceholderText("; ".join(map(str, words)))

    def _sweep(self) -> tuple[str, list[Any]] | None:
        if (chosen := self._settings.get(self.setting.currentData())) is None:
            return None
        if not (words := [word.strip() for word in self.values.text().split(";") if word.strip()]):
            raise InputError("Type the values, with semicolons between them.")
        choices = {str(choice): choice for choice in chosen.choices}
        return chosen.name, [choices.get(w, w) if choices else parse_quantity(w, chosen.unit) for w in words]
