"""A method's settings as a form, made from their declarations."""

import re
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QComboBox, QFormLayout, QLineEdit, QToolButton, QVBoxLayout, QWidget

from labcontrol.errors import InputError
from labcontrol.formats.recipes import parse_assignments
from labcontrol.settings import Declaration, Settings, declarations, validate
from labcontrol.units import format_quantity, parse_quantity

# A comma separates only if a space follows it or there are several; otherwise it is a decimal comma.
LIST_SEPARATOR = re.compile(r";|,\s|\s+(?=[-+0-9.])")


class SettingsForm(QWidget):
    edited = Signal()

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._model = type(settings)
        self._items = declarations(self._model)
        self.fields: dict[str, QLineEdit | QComboBox] = {}
        folded, fold = QWidget(visible=False), QToolButton(autoRaise=True)
        fold.setText("More settings")
        fold.setCheckable(True)
        fold.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        fold.setArrowType(Qt.ArrowType.RightArrow)
        fold.toggled.connect(folded.setVisible)
        fold.toggled.connect(
            lambda on: fold.setArrowType(Qt.ArrowType.DownArrow if on else Qt.ArrowType.RightArrow)
        )
        self.fold = fold
        main, more, layout = QFormLayout(), QFormLayout(folded), QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        more.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(main)
        layout.addWidget(fold)
        layout.addWidget(folded)
        for item in self._items:
            self.fields[item.name] = field = self._field(item)
            field.setToolTip(f"{item.help}\n({item.name})")
            (main if item.main else more).addRow(item.label, field)
        self.set_settings(settings)

    def settings(self) -> Settings:
        """Raises InputError, in the form's own words."""
        values = {}
        for item in self._items:
            field = self.fields[item.name]
            try:
                values[item.name] = (
                    field.currentText() if isinstance(field, QComboBox) else _parse(item, field.text())
                )
            except InputError as error:
                raise InputError(f"{item.label}: {error}") from None
        return validate(self._model, values)

    def set_settings(self, settings: Settings) -> None:
        self._shown = settings
        for item in self._items:
            field, value = self.fields[item.name], getattr(settings, item.name)
            if isinstance(field, QComboBox):
                field.setCurrentText(value)
            else:
                field.setText(_text(item, value))
                field.setCursorPosition(0)
        self.edited.emit()

    def _field(self, item: Declaration) -> QLineEdit | QComboBox:
        if item.kind == "choice":
            box = QComboBox()
            box.addItems(item.choices)
            box.activated.connect(self.edited)
            return box
        line = QLineEdit(
            placeholderText=f"not set{f' ({item.unit})' if item.unit else ''}" if item.optional else ""
        )
        line.textEdited.connect(self.edited)
        line.editingFinished.connect(lambda: self._settle(item.name))
        return line

    def _settle(self, name: str) -> None:
        """Show how the entry was understood, and let other settings follow it."""
        try:
            typed = self.settings()
            followed = self._shown.changed({name: getattr(typed, name)})
        except InputError:
            return  # `edited` has had the message shown
        changes = {key: value for key, value in followed if value != getattr(self._shown, key)}
        self.set_settings(typed.model_copy(update=changes))


def _parse(item: Declaration, text: str) -> Any:
    text = text.strip()
    if not text:
        if item.optional:
            return None
        raise InputError("a value is needed.")
    if item.kind == "number":
        return parse_quantity(text, item.unit)
    if item.kind == "list":
        text = text.strip("[]")
        parts = (
            text.split(",")
            if text.count(",") > 1 and " " not in text and ";" not in text
            else LIST_SEPARATOR.split(text)
        )
        return [parse_quantity(part, item.unit) for part in parts if part.strip()]
    return parse_assignments([f"value={text}"])["value"]


def _text(item: Declaration, value: Any) -> str:
    if value is None:
        return ""
    if item.kind == "number":
        return format_quantity(value, item.unit)
    if item.kind == "list":
        return "; ".join(f"{part:.12g}" for part in value)
    return str(value).lower() if isinstance(value, bool) else str(value)
