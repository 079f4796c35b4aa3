"""Asks what a file's columns are, where its own names do not tell."""

from PySide6.QtWidgets import (
    QAbstractItemView,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from labcontrol.formats.contents import PREVIEW_ROWS, AmbiguousColumnsError
from ui.desktop.labels import WARNING, plain_label

OHMS = {"Ω": "ohm", "mΩ": "mohm", "kΩ": "kohm", "MΩ": "Mohm"}
PARTS = {"Re Z": "real", "Im Z": "imag", "−Im Z": "-imag", "|Z|": "modulus"}
# What is shown, and its name in the setting `columns`. A line is drawn between the groups.
TIMES = {"Time, s": "time_s", "Time, ms": "time_ms"}
TABLE_CHOICES = (
    {f"Frequency, {unit}": f"frequency_{unit}".replace("_Hz", "_hz") for unit in ("Hz", "mHz", "kHz", "MHz")},
    *({f"{part}, {unit}": f"{name}_{ohm}" for unit, ohm in OHMS.items()} for part, name in PARTS.items()),
    {
        "Phase, °": "phase_deg",
        "−Phase, °": "-phase_deg",
        "Phase, rad": "phase_rad",
        "−Phase, rad": "-phase_rad",
    },
    {"Complex Z, Ω": "impedance_ohm", "Sweep number": "sweep"},
    TIMES | {"Sensor": "sensor"},
    {"Cell, V": "cell_v", "Cell, mV": "cell_mv", "Shunt, V": "shunt_v", "Shunt, mV": "shunt_mv"},
    {"Current, A": "current_a", "Current, mA": "current_ma"},
    {"Position, m": "position_m", "Position, mm": "position_mm", "Amplitude ratio": "amplitude_ratio"},
    {"Phase lag, rad": "phase_lag_rad", "Phase lag, °": "phase_lag_deg"},
)
CUBE_CHOICES = (
    {"Frames, K": "temperature_k", "Frames, °C": "temperature_c", "Frames, counts": "counts"},
    TIMES,
)


class ColumnsDialog(QDialog):
    def __init__(
        self, parent: QWidget, name: str, error: AmbiguousColumnsError, earlier: dict[int, str]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"The columns of {name}")
        self.boxes: list[QComboBox] = []
        table = QTableWidget(1 + PREVIEW_ROWS, len(error.labels))
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setHorizontalHeaderLabels([label[:40] or str(k + 1) for k, label in enumerate(error.labels)])
        table.verticalHeader().hide()
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        self.ok = buttons.button(QDialogButtonBox.StandardButton.Ok)
        for k, preview in enumerate(error.previews):
            box = QComboBox(maxVisibleItems=25)
            box.addItem("Leave out", "")
            for group in CUBE_CHOICES if error.cubes else TABLE_CHOICES:
                box.insertSeparator(box.count())
                for text, value in group.items():
                    box.addItem(text, value)
            box.setCurrentIndex(max(0, box.findData((earlier or error.suggested).get(k, ""))))
            box.setEnabled(bool(preview))
            box.currentIndexChanged.connect(self._judge)
            self.boxes.append(box)
            table.setCellWidget(0, k, box)
            for row, text in enumerate(preview, 1):
                table.setItem(row, k, QTableWidgetItem(text))
        table.resizeColumnsToContents()
        layout = QVBoxLayout(self)
        layout.addWidget(plain_label(f"This file is unclear: {error.why}.", WARNING))
        layout.addWidget(plain_label("Choose what each column holds."))
        layout.addWidget(table)
        layout.addWidget(buttons)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.resize(min(1100, max(560, table.horizontalHeader().length() + 30)), 380)
        self._judge()

    def choices(self) -> dict[int, str]:
        return {k: box.currentData() for k, box in enumerate(self.boxes) if box.currentData()}

    def _judge(self) -> None:
        self.ok.setEnabled(bool(self.choices()))


def as_setting(choices: dict[int, str]) -> str:
    return ", ".join(f"{name}{f'_{k + 1}' * (name == 'sensor')}={k + 1}" for k, name in choices.items())
