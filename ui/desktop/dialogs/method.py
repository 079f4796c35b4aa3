"""Asks how a file is to be analysed: by which of the methods that suit it, and with what settings."""

import re

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFrame,
    QLineEdit,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from labcontrol.core.errors import InputError, WrongKindError
from labcontrol.core.method import Method, load_method, method_names
from labcontrol.core.recording import Recording
from labcontrol.core.settings import Settings, declarations
from labcontrol.formats.kinds import summarise
from labcontrol.thermography.settings import FrameSettings
from ui.desktop.form import SettingsForm
from ui.desktop.labels import ERROR, WARNING, plain_label, show_text

ELECTRICAL = {"spectrum", "record"}
TYPING_MS = 250


def suitable_methods(recording: Recording) -> list[Method]:
    """Thermal methods for thermal data, the others for electrical; none that refuses their kind."""
    electrical = bool(ELECTRICAL & set(recording.streams))
    suitable = [
        method
        for method in map(load_method, method_names())
        if issubclass(method.settings, FrameSettings) != electrical and not _refuses_kind(method, recording)
    ]
    return sorted(suitable, key=lambda method: method.title)


def _refuses_kind(method: Method, recording: Recording) -> bool:
    if "frames" in recording.streams:
        return False
    try:
        method.check(method.settings(), recording)
    except InputError as error:
        return isinstance(error, WrongKindError)
    return False


def objection(method: Method, settings: Settings, recording: Recording) -> str | None:
    try:
        method.check(settings, recording)
    except InputError as error:
        return str(error)
    return None


class MethodDialog(QDialog):
    def __init__(
        self,
        parent: QWidget,
        name: str,
        recording: Recording,
        offers: list[tuple[Method, Settings]],
        first: str,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Analyse {name}")
        self._recording, self._offers = recording, offers
        self.method_box = QComboBox()
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        for method, _ in offers:
            self.method_box.addItem(method.title, method.name)
        self.method_box.setCurrentIndex(max(0, self.method_box.findData(first)))
        self.problem, warnings = plain_label(style=ERROR), plain_label(style=WARNING)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.go = buttons.addButton("Analyse", QDialogButtonBox.ButtonRole.AcceptRole)
        self.table = buttons.addButton("Calibration table…", QDialogButtonBox.ButtonRole.ActionRole)
        frames = recording.streams.get("frames")
        self.table.setVisible(
            frames is not None and "counts" in frames.columns and "radiometry" not in frames.columns
        )
        self.table.clicked.connect(self._choose_table)
        layout = QVBoxLayout(self)
        about = plain_label(f"It holds {summarise(recording)}.")
        for part in (about, warnings, self.method_box, self._scroll, self.problem, buttons):
            layout.addWidget(part)
        show_text(warnings, "\n".join(recording.warnings))
        self._typing = QTimer(self, singleShot=True, interval=TYPING_MS)
        self._typing.timeout.connect(self._judge)
        self.method_box.currentIndexChanged.connect(self._method_chosen)
        buttons.accepted.connect(self._try)
        buttons.rejected.connect(self.reject)
        self.resize(480, 600)
        self._method_chosen()

    @property
    def method(self) -> Method:
        return self._offers[self.method_box.currentIndex()][0]

    def _method_chosen(self) -> None:
        self.form = SettingsForm(self._offers[self.method_box.currentIndex()][1])
        self.form.edited.connect(self._typing.start)
        column = QVBoxLayout(sheet := QWidget())
        column.setContentsMargins(0, 0, 4, 0)
        column.addWidget(self.form)
        column.addStretch()
        self._scroll.setWidget(sheet)
        self._judge()

    def _judge(self) -> bool:
        try:
            problem = objection(self.method, self.form.settings(), self._recording)
        except InputError as error:
            problem = str(error)
        # A setting that is asked for must be in sight, and be called what the form calls it.
        for item in declarations(self.method.settings):
            if problem and "_" in item.name and re.search(rf"\b{item.name}\b", problem):
                problem = re.sub(rf"\b{item.name}\b", f"“{item.label}”", problem)
                self.form.fold.setChecked(self.form.fold.isChecked() or not item.main)
        show_text(self.problem, problem)
        return problem is None

    def _try(self) -> None:
        if self._judge():
            self.accept()

    def _choose_table(self) -> None:
        path, field = (
            QFileDialog.getOpenFileName(self, "Calibration table")[0],
            self.form.fields["calibration_table"],
        )
        if path and isinstance(field, QLineEdit):
            field.setText(path)
            self.form.fold.setChecked(True)
            self._judge()
