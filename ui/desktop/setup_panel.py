"""The left side: method, sample and settings, and how long the run will take."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QFrame,
    QGroupBox,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QScrollArea,
    QStyle,
    QVBoxLayout,
    QWidget,
)

from drivers.bench import Bench
from labcontrol.engine import requests
from labcontrol.engine.measurement import Measurement, plan_run
from labcontrol.engine.simulation import sample_settings, samples, simulate
from labcontrol.errors import InputError
from labcontrol.formats.recipes import parse_assignments
from labcontrol.methods import Method, load_method, method_names
from labcontrol.settings import validate
from labcontrol.storage.run import Run
from labcontrol.storage.store import Store
from labcontrol.units import format_duration, format_size
from ui.desktop.form import SettingsForm
from ui.desktop.labels import ERROR, plain_label, show_text


class SetupPanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._methods = {name: load_method(name) for name in method_names()}
        self._bench: tuple[object, Bench] | None = None
        self.method_box, self.sample_box = QComboBox(), QComboBox()
        for method in sorted(self._methods.values(), key=lambda method: method.title):
            self.method_box.addItem(method.title, method.name)
        self.name, self.notes = QLineEdit(), QPlainTextEdit(tabChangesFocus=True)
        self.notes.setMaximumHeight(48)
        self.sim = QLineEdit(placeholderText="key=value; key=value")
        self.sim.setToolTip(
            "Changes the simulated sample, as --sim does. `labcontrol methods` lists the keys."
        )
        self.fast = QCheckBox("Faster than real time")
        self._browse = self.sim.addAction(
            self.style().standardIcon(QStyle.StandardPixmap.SP_DirOpenIcon),
            QLineEdit.ActionPosition.TrailingPosition,
        )
        self.expected, self.problem = plain_label(), plain_label(style=ERROR)

        self.plan = QPushButton("Plan the experiment")
        self.plan.setToolTip("What these settings can resolve, and which would do better.")

        head, bench = QFormLayout(), QGroupBox("Simulated bench")
        for label, widget in (("Method", self.method_box), ("Sample name", self.name), ("Notes", self.notes)):
            head.addRow(label, widget)
        rows = QFormLayout(bench)
        rows.addRow("Sample", self.sample_box)
        rows.addRow("Changes", self.sim)
        rows.addRow(self.fast)
        content = QWidget()
        self._column = QVBoxLayout(content)
        self._column.addLayout(head)
        self._column.addWidget(bench)
        self._column.addStretch()
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 6)
        for part in (scroll, self.plan, self.problem, self.expected):
            layout.addWidget(part)

        self.method_box.currentIndexChanged.connect(self._method_chosen)
        self.sample_box.activated.connect(self._sample_chosen)
        self.sim.editingFinished.connect(self._foresee)
        self._browse.triggered.connect(self._choose_file)
        self._method_chosen()

    @property
    def method(self) -> Method:
        return self._methods[self.method_box.currentData()]

    def choose(self, method: str, sample: str | None = None) -> None:
        self.method_box.setCurrentIndex(self.method_box.findData(method))
        if sample is not None:
            self.sample_box.setCurrentText(sample)
            self._sample_chosen()

    def load(self, run: Run) -> None:
        """Take a stored run's settings, to repeat it or to analyse it again."""
        if run.method in self._methods:
            self.choose(run.method, run.origin.get("sample"))
            self.sim.setText("; ".join(f"{key}={value}" for key, value in run.origin.get("sim", {}).items()))
            self.form.set_settings(validate(self.method.settings, run.settings))

    def request(self, store: Store) -> Callable[[], Measurement]:
        """Reads the form now; the slow part of making the run is left to the caller's thread."""
        return partial(
            requests.measurement,
            self.method.name,
            self.form.settings().model_dump(),
            sample=self.sample_box.currentText(),
            sim=self._changes(),
            fast=self.fast.isChecked(),
            data=store.folder,
            name=self.name.text(),
            notes=self.notes.toPlainText(),
        )

    def _changes(self) -> dict[str, object]:
        return parse_assignments(word for word in self.sim.text().split(";") if word.strip())

    def _method_chosen(self) -> None:
        self.plan.setVisible(self.method.advise is not None)
        self.sample_box.clear()
        self.sample_box.addItems(list(samples(self.method.name)))
        if hasattr(self, "form"):
            self.form.hide()
            self.form.deleteLater()
        self.form: SettingsForm = SettingsForm(self.method.settings())
        self.form.edited.connect(self._foresee)
        self._column.insertWidget(1, self.form)
        self._sample_chosen()

    def _sample_chosen(self) -> None:
        self.sim.clear()
        if sample := self.sample_box.currentText():
            self._browse.setVisible(bool(samples(self.method.name)[sample].file_fields))
            self.form.set_settings(sample_settings(self.method, sample))

    def _choose_file(self) -> None:
        key = samples(self.method.name)[self.sample_box.currentText()].file_fields[0]
        if path := QFileDialog.getOpenFileName(self, f"The simulated sample's {key}")[0]:
            self.sim.setText(f"{key}={path}")
            self._foresee()

    def _foresee(self) -> None:
        try:
            settings, choice = (
                self.form.settings(),
                (self.method.name, self.sample_box.currentText(), self._changes()),
            )
            if self._bench is None or self._bench[0] != choice:
                self._bench = (choice, simulate(*choice, seed=0, fast=True).bench)
            plan = plan_run(self.method, settings, self._bench[1])
        except InputError as error:
            show_text(self.problem, str(error))
            show_text(self.expected, None)
        else:
            show_text(self.problem, None)
            show_text(
                self.expected,
                f"  Expected: {format_duration(plan.duration_s)}, up to {format_size(plan.size_bytes)}",
            )
