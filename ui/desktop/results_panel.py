"""The right side: values with their intervals, and warnings in words."""

from PySide6.QtWidgets import QFrame, QLabel, QPushButton, QScrollArea, QVBoxLayout, QWidget

from labcontrol.results import Outcome
from labcontrol.units import format_estimate
from ui.desktop.labels import ERROR, WARNING, plain_label, show_text


class ResultsPanel(QScrollArea):
    def __init__(self) -> None:
        super().__init__(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self.heading, self.about = plain_label(style="font-weight: bold;"), plain_label()
        self.error, self.warnings = plain_label(style=ERROR), plain_label(style=WARNING)
        self.waiting, self.diagnostics = plain_label(), plain_label()
        self.again = QPushButton(
            "Analyse again", toolTip="With the settings on the left. The earlier result is kept."
        )
        self.export = QPushButton("Export raw data…")
        self.values: list[tuple[QLabel, QLabel, QLabel]] = []
        self._value_layout = QVBoxLayout(spacing=1)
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
        show_text(
            self.diagnostics, "\n".join(["", *(f"{k}: {v:.4g}" for k, v in outcome.diagnostics.items())])
        )
        while len(self.values) < len(outcome.results):
            large = plain_label(style="font-size: 15pt; font-weight: bold;")
            self.values.append((plain_label(style="margin-top: 8px;"), large, plain_label()))
            self.values[-1][0].setIndent(0)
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
