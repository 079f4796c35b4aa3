"""What is always in sight: Start, Pause and Stop, the state, progress, and each instrument."""

from PySide6.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QSizePolicy, QWidget

from labcontrol.core.units import format_duration
from labcontrol.engine.job import Status
from ui.desktop.labels import BADGE, ERROR, bold_label, plain_label

STEPS = 1000
STOP = (
    "QPushButton { background: #c50f1f; color: white; font-weight: "
    "bold; padding: 6px 16px; border-radius: 3px; }"
)


class ControlBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.start, self.pause, self.stop = (
            QPushButton("Start"),
            QPushButton("Pause"),
            QPushButton("Stop (Esc)"),
        )
        self.stop.setStyleSheet(STOP)
        self.state = bold_label(wrap=False)
        self.activity, self.devices = plain_label(wrap=False), plain_label(wrap=False)
        self.activity.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.progress = QProgressBar()
        self.progress.setFixedWidth(200)
        self.badge = plain_label("SIMULATED", BADGE, wrap=False)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(10)
        for widget in (
            self.start,
            self.pause,
            self.stop,
            self.state,
            self.activity,
            self.progress,
            self.devices,
            self.badge,
        ):
            layout.addWidget(widget, stretch=int(widget is self.activity))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def show_status(self, status: Status, busy: bool, simulated: bool) -> None:
        self.start.setEnabled(not busy)
        self.pause.setEnabled(busy and status.state in ("running", "pausing", "paused"))
        self.pause.setText("Resume" if status.state in ("pausing", "paused") else "Pause")
        self.state.setText(status.state.capitalize())
        self.activity.setText("at the next safe point" if status.state == "pausing" else status.activity)
        self.progress.setMaximum(0 if busy and status.fraction is None else STEPS)
        self.progress.setValue(round(STEPS * (status.fraction or float(status.state == "completed"))))
        self.progress.setFormat("" if status.left_s is None else f"{format_duration(status.left_s)} left")
        self.devices.setText("   ".join(f"{role}: {state}" for role, state in status.devices.items()))
        style = "" if all(device.is_well for device in status.devices.values()) else ERROR
        if self.devices.styleSheet() != style:
            self.devices.setStyleSheet(style)
        self.badge.setVisible(simulated)
