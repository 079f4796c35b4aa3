"""Editing a stored run's name, tags and notes."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QPlainTextEdit, QWidget

from labcontrol.storage.run import Run


class DetailsDialog(QDialog):
    def __init__(self, parent: QWidget, run: Run) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle(f"Run {run.run_id}")
        self.name = QLineEdit(run.name, maxLength=1000)
        self.notes = QPlainTextEdit(tabChangesFocus=True)
        self.tags = QLineEdit(", ".join(run.tags), placeholderText="separated by commas")
        self.notes.setPlainText(run.notes)
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Save | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QFormLayout(self)
        for label, field in (("Sample name", self.name), ("Tags", self.tags), ("Notes", self.notes)):
            layout.addRow(label, field)
        layout.addRow(buttons)
        self.resize(460, 260)

    def values(self) -> tuple[str, str, list[str]]:
        return (
            self.name.text(),
            self.notes.toPlainText(),
            [tag for tag in self.tags.text().split(",") if tag.strip()],
        )
