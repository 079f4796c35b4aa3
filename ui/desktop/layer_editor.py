"""Edits a stack of layers: a card for each, from the camera's side to the back."""

import re
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QComboBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from labcontrol.core.errors import InputError
from labcontrol.core.layers import MOST_LAYERS, QUANTITIES, Layer
from labcontrol.core.units import format_quantity, parse_quantity
from labcontrol.thermography.materials import MATERIALS
from ui.desktop.labels import bold_label, plain_label

OTHER = "Other material"
OF_MATERIAL = ("conductivity_w_mk", "heat_capacity_j_m3k")
RANGE = re.compile(r"\s+to\s+|\.{2,3}|…|–|;")
HINT = "A number, or an unknown's range: 50 µm to 1.1 mm."


class LayerEditor(QWidget):
    edited = Signal()
    finished = Signal()  # an entry is complete

    def __init__(self) -> None:
        super().__init__()
        self.cards: list[_Card] = []
        self.add = QPushButton("Add a layer", autoDefault=False)
        self.add.clicked.connect(self._add)
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(3)
        self._column.addWidget(plain_label("Layers, from the camera's side. Write an unknown as “a to b”."))
        self._column.addWidget(self.add)

    def layers(self) -> list[dict[str, Any]]:
        """Raises InputError, naming the layer and the field."""
        return [card.values() for card in self.cards]

    def set_layers(self, layers: Sequence[Layer]) -> None:
        self._show([{name: _text(name, value) for name, value in layer} for layer in layers])

    def _show(self, texts: list[dict[str, str]]) -> None:
        """Cards are kept where they can be, so that the one being typed in keeps the cursor."""
        while len(self.cards) > len(texts):
            card = self.cards.pop()
            card.hide()
            card.deleteLater()
        while len(self.cards) < len(texts):
            place = len(self.cards)
            self.cards.append(card := _Card(place + 1, self))
            card.up.clicked.connect(lambda _=False, n=place: self._move(n, n - 1))
            card.down.clicked.connect(lambda _=False, n=place: self._move(n, n + 1))
            card.remove.clicked.connect(lambda _=False, n=place: self._move(n, None))
            self._column.insertWidget(place + 1, card)
        for place, (card, entries) in enumerate(zip(self.cards, texts, strict=True)):
            card.set_texts(entries)
            card.up.setEnabled(place > 0)
            card.down.setEnabled(place < len(texts) - 1)
        self.add.setEnabled(len(texts) < MOST_LAYERS)

    def _add(self) -> None:
        self._show([*(card.texts() for card in self.cards), dict.fromkeys(QUANTITIES, "")])
        self.cards[-1].material.setFocus()
        self.edited.emit()

    def _move(self, place: int, to: int | None) -> None:
        texts = [card.texts() for card in self.cards]
        moved = texts.pop(place)
        if to is not None:
            texts.insert(to, moved)
        self._show(texts)
        self.edited.emit()


class _Card(QFrame):
    def __init__(self, number: int, editor: LayerEditor) -> None:
        super().__init__()
        self._number = number
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self.material = QComboBox()
        self.material.addItems([OTHER, *MATERIALS])
        self.material.setMinimumWidth(90)
        self.material.setToolTip("Fills in typical values. Your sample's may differ by 10 %.")
        self.material.activated.connect(self._take_material)
        self.material.activated.connect(editor.edited)
        self.up, self.down, self.remove = (QToolButton(autoRaise=True) for _ in range(3))
        self.up.setArrowType(Qt.ArrowType.UpArrow)
        self.down.setArrowType(Qt.ArrowType.DownArrow)
        self.remove.setText("×")
        title = bold_label(wrap=False)
        head = QHBoxLayout()
        rows = QFormLayout(self)
        title.setText(f"{number} ")
        head.setSpacing(1)
        head.addWidget(title)
        head.addWidget(self.material, stretch=1)
        tips = ("Move toward the camera", "Move toward the back", "Remove this layer")
        for button, tip in zip((self.up, self.down, self.remove), tips, strict=True):
            button.setToolTip(tip)
            button.setAccessibleName(tip)
            head.addWidget(button)
        rows.setContentsMargins(4, 3, 4, 3)
        rows.setVerticalSpacing(2)
        rows.addRow(head)
        self.fields: dict[str, QLineEdit] = {}
        for name, quantity in QUANTITIES.items():
            behind = name == "resistance_m2k_w"
            hint = f"none behind it ({quantity.unit})" if behind else quantity.unit
            self.fields[name] = line = QLineEdit(placeholderText=hint)
            line.setToolTip(f"{'Behind this layer. ' * behind}{HINT}\n({name})")
            line.textEdited.connect(self._name_material)
            line.textEdited.connect(editor.edited)
            line.editingFinished.connect(editor.finished)
            rows.addRow(quantity.label, line)

    def texts(self) -> dict[str, str]:
        return {name: line.text() for name, line in self.fields.items()}

    def set_texts(self, texts: dict[str, str]) -> None:
        for name, text in texts.items():
            self.fields[name].setText(text)
            self.fields[name].setCursorPosition(0)
        self._name_material()

    def values(self) -> dict[str, Any]:
        values = {}
        for name, text in self.texts().items():
            try:
                values[name] = _parse(name, text)
            except InputError as error:
                raise InputError(f"Layer {self._number}, {QUANTITIES[name].label.lower()}: {error}") from None
        return values

    def _take_material(self) -> None:
        if material := MATERIALS.get(self.material.currentText()):
            self.set_texts({name: _text(name, getattr(material, name)) for name in OF_MATERIAL})

    def _name_material(self) -> None:
        try:
            typed = tuple(_parse(name, self.fields[name].text()) for name in OF_MATERIAL)
        except InputError:
            typed = ()
        self.material.setCurrentText(
            next(
                (name for name, known in MATERIALS.items() if attrgetter(*OF_MATERIAL)(known) == typed), OTHER
            )
        )


def _parse(name: str, text: str) -> float | list[float]:
    unit = QUANTITIES[name].unit
    text = text.strip()
    if not text:
        if name == "resistance_m2k_w":
            return 0.0
        raise InputError("a value is needed.")
    parts = [part.strip() for part in RANGE.split(text)]
    if len(parts) > 2:
        raise InputError("a range has two ends.")
    # In "50 to 900 µm", the unit belongs to both ends.
    if (
        len(parts) == 2
        and parts[0][-1:].isdigit()
        and (suffix := re.search(r"[0-9]\s*([a-zµμ]?m|[a-zµμ])$", parts[1]))
    ):
        parts[0] += f" {suffix[1]}"
    values = [parse_quantity(part, unit) for part in parts]
    return values if len(values) == 2 else values[0]


def _text(name: str, value: float | tuple[float, float]) -> str:
    unit = QUANTITIES[name].unit
    if not isinstance(value, tuple):
        return format_quantity(value, unit) if value else ""
    low, high = (format_quantity(end, unit) for end in value)
    return f"{low if unit == 'm' else low.removesuffix(unit).strip()} to {high}"
