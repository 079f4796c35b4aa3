"""The right side: values with their intervals, and warnings in words."""

from PySide6.QtWidgets import QFrame, QLabel, QPushButton, QScrollArea, QVBoxLayout, QWidget

from labcontrol.results import Outcome
from labcontrol.units import format_estimate
from ui.desktop.labels import ERROR, WARNING, bold_label, plain_label, show_text


class ResultsPanel(QScrollArea):
    def __init__(self) -> None:
        super().__init__(widgetResizable=True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.heading, self.about = bold_label(), plain_label()
        self.error, self.warnings = plain_label(style=ERROR), plain_label(style=WARNING)
        self.waiting, self.diagnostics = plain_label(), plain_label()
        self.again = QPushButton("Analyse again")
        self.again.setToolTip("With the settings on the left. The earlier result is kept.")
        self.export = QPushButton("Export raw data…")
        self.values: list[tuple[QLabel, QLabel, QLabel]] = []
        self._value_layout = QVBoxLayout()
        self._value_layout.setSpacing(1)
        content = QWidget()
        layout = QVBoxLayout(content)
        for widget in (self.heading, self.about, self.error, self.waiting):
            layout.addWidget(widget)
        layout.addLayout(self._value_layout)
        for widget in (self.warnings, self.diagnostics):
            layout.addWidget(widget)
        layout.addStretch()
        layout.addWidget(self.again)
        layout.addWidget(self.export)
        self.setWidget(content)
        self.show_outcome(
            "Results", "Choose a method and press Start, or pick a run under Runs.", Outcome(), live=False
        )

    def show_outcome(self, heading: str, about: str, outcome: Outcome, live: bool) -> None:
        """While a run is live, the lack of a result is no error yet."""
        self.heading.setText(heading)
        show_text(self.about, about)
        show_text(self.error, None if live else outcome.problem)
        show_text(self.waiting, outcome.problem if live else None)
        show_text(self.warnings, "\n\n".join(outcome.warnings))
        figures = "".join(f"\n  {name}: {value:.4g}" for name, value in outcome.diagnostics.items())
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
