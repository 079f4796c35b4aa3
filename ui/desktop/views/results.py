"""The right side: values with their intervals, notices in words, and diagnostics."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QFrame, QLabel, QPushButton, QScrollArea, QVBoxLayout, QWidget

from labcontrol.core.notices import Severity
from labcontrol.core.results import Outcome
from labcontrol.core.units import diagnostic_line, format_estimate
from labcontrol.storage.run import Run
from ui.desktop.labels import ERROR, WARNING, bold_label, plain_label, show_text


class ResultsPanel(QWidget):
    analysis_chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.heading = bold_label()
        self.about = plain_label()
        self.error, self.warnings = plain_label(style=ERROR), plain_label(style=WARNING)
        self.waiting, self.notes, self.diagnostics = plain_label(), plain_label(), plain_label()
        self.again = QPushButton("Analyse again")
        self.again.setToolTip("With the settings on the left. The earlier result is kept.")
        self.export = QPushButton("Export")
        self.analyses = QComboBox()
        self._analyses: list[Run] = []
        self.analyses.activated.connect(lambda index: self.analysis_chosen.emit(self._analyses[index]))
        self.values: list[tuple[QLabel, QLabel, QLabel]] = []
        self._value_layout = QVBoxLayout()
        self._value_layout.setSpacing(1)
        content = QWidget()
        layout = QVBoxLayout(content)
        for widget in (self.heading, self.about, self.analyses, self.error, self.waiting, self.warnings):
            layout.addWidget(widget)
        layout.addLayout(self._value_layout)
        layout.addWidget(self.notes)
        layout.addWidget(self.diagnostics)
        layout.addStretch()
        scroll = QScrollArea(widgetResizable=True)
        outer = QVBoxLayout(self)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(content)
        outer.setContentsMargins(2, 0, 2, 6)
        for part in (scroll, self.again, self.export):  # the buttons stay in sight under a long result
            outer.addWidget(part)
        self.show_outcome(
            "Results", "Choose a method and press Start, or pick a run under Runs.", Outcome(), live=False
        )

    def offer_analyses(self, analyses: list[Run], shown: Run) -> None:
        self._analyses = analyses
        files = [run.result_file for run in analyses]
        self.analyses.clear()
        self.analyses.addItems([f"Analysis {k + 1} of {len(files)}" for k in range(len(files))])
        self.analyses.setCurrentIndex(files.index(shown.result_file) if shown.result_file in files else -1)
        self.analyses.setVisible(len(files) > 1)

    def show_outcome(self, heading: str, about: str, outcome: Outcome, live: bool) -> None:
        """While a run is live, the lack of a result is no error yet."""
        self.heading.setText(heading)
        self.analyses.hide()
        show_text(self.about, about)
        show_text(self.error, None if live else outcome.problem)
        show_text(self.waiting, outcome.problem if live else None)
        show_text(self.warnings, "\n\n".join(outcome.warnings))
        notes = (notice for notice in outcome.notices if notice.severity is Severity.NOTE)
        show_text(self.notes, "".join(f"\n{notice}" for notice in notes))
        figures = "".join(f"\n{diagnostic_line(item)}" for item in outcome.diagnostics.described())
        show_text(self.diagnostics, figures and f"\nDiagnostics{figures}")
        while len(self.values) < len(outcome.results):
            self.values.append((plain_label(), bold_label(1.6), plain_label()))
            self.values[-1][0].setContentsMargins(0, 8, 0, 0)
            for label in self.values[-1]:
                self._value_layout.addWidget(label)
        estimates = list(outcome.results.values())
        for index, labels in enumerate(self.values):
            texts = ["", "", ""]
            if index < len(estimates):
                value, interval, unit = format_estimate(estimates[index])
                texts = [estimates[index].label, f"{value} {unit}", f"95 %: {interval}"]
            for label, text in zip(labels, texts, strict=True):
                show_text(label, text)
