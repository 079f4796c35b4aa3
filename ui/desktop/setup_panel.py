"""The left side: method, sample and settings, and how long the run will take."""

from collections.abc import Callable
from functools import partial
from typing import Any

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
from labcontrol.engine.measurement import Measurement, plan_run, require_devices
from labcontrol.engine.simulation import sample_settings, samples, simulate
from labcontrol.errors import InputError
from labcontrol.formats.recipes import parse_assignments
from labcontrol.methods import Method, load_method, method_names
from labcontrol.settings import validate
from labcontrol.storage.run import Run
from labcontrol.storage.store import Store
from labcontrol.units import format_duration, format_size
from ui.desktop.bench_choice import BenchChoice
from ui.desktop.bench_dialog import InBackground
from ui.desktop.form import SettingsForm
from ui.desktop.labels import ERROR, plain_label, show_text


class SetupPanel(QWidget):
    def __init__(self, in_background: InBackground) -> None:
        super().__init__()
        self.bench = BenchChoice(in_background)
        self._methods = {name: load_method(name) for name in method_names()}
        self._simulated: tuple[object, Bench] | None = None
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

        head, self._simulation = QFormLayout(), QGroupBox("Simulated bench")
        for label, widget in (
            ("Bench", self.bench),
            ("Method", self.method_box),
            ("Sample name", self.name),
            ("Notes", self.notes),
        ):
            head.addRow(label, widget)
        rows = QFormLayout(self._simulation)
        rows.addRow("Sample", self.sample_box)
        rows.addRow("Changes", self.sim)
        rows.addRow(self.fast)
        content = QWidget()
        self._column = QVBoxLayout(content)
        self._column.addLayout(head)
        self._column.addWidget(self._simulation)
        self._column.addStretch()
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 6)
        for part in (scroll, self.plan, self.problem, self.expected):
            layout.addWidget(part)

        self.method_box.currentIndexChanged.connect(self._method_chosen)
        self.bench.changed.connect(self._sample_chosen)
        self.bench.learnt.connect(self._foresee)
        self.bench.failed.connect(lambda text: show_text(self.problem, text))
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
        file = self.bench.file
        where: dict[str, Any] = (
            {"sample": None, "bench": file.path}
            if file
            else {
                "sample": self.sample_box.currentText(),
                "sim": self._changes(),
                "fast": self.fast.isChecked(),
            }
        )
        make = partial(
            requests.measurement,
            self.method.name,
            self.form.settings().model_dump(),
            data=store.folder,
            name=self.name.text(),
            notes=self.notes.toPlainText(),
            **where,
        )

        def in_turn() -> Measurement:
            with self.bench.turn:
                return make()

        return in_turn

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
        self._simulation.setVisible(self.bench.file is None)
        if self.bench.file is not None:
            try:
                self.form.set_settings(requests.bench_settings(self.method, self.bench.file))
            except InputError as error:
                show_text(self.problem, str(error))
        elif sample := self.sample_box.currentText():
            self._browse.setVisible(bool(samples(self.method.name)[sample].file_fields))
            self.form.set_settings(sample_settings(self.method, sample))

    def _choose_file(self) -> None:
        key = samples(self.method.name)[self.sample_box.currentText()].file_fields[0]
        if path := QFileDialog.getOpenFileName(self, f"The simulated sample's {key}")[0]:
            self.sim.setText(f"{key}={path}")
            self._foresee()

    def _bench_to_plan_on(self) -> Bench | None:
        if self.bench.file is not None:
            require_devices(self.method, self.bench.file.sections)
            if causes := [text for role, text in self.bench.failures.items() if role in self.method.devices]:
                raise InputError(" ".join(dict.fromkeys(causes)))
            return self.bench.found
        choice = (self.method.name, self.sample_box.currentText(), self._changes())
        if self._simulated is None or self._simulated[0] != choice:
            self._simulated = (choice, simulate(*choice, seed=0, fast=True).bench)
        return self._simulated[1]

    def _foresee(self) -> None:
        try:
            settings, bench = self.form.settings(), self._bench_to_plan_on()
            plan = plan_run(self.method, settings, bench) if bench else None
        except InputError as error:
            show_text(self.problem, str(error))
            show_text(self.expected, None)
        else:
            show_text(self.problem, None)
            expected = (
                plan and f"Expected: {format_duration(plan.duration_s)}, up to {format_size(plan.size_bytes)}"
            )
            show_text(self.expected, f"  {expected or 'Asking the instruments…'}")
