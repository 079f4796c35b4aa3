"""What the window's parts may ask of it."""

from pathlib import Path
from typing import Protocol

from PySide6.QtWidgets import QStatusBar, QTabWidget

from labcontrol.engine.job import Job
from labcontrol.storage.run import Run
from ui.desktop.background import Background
from ui.desktop.panels.queue import QueuePanel
from ui.desktop.panels.setup import SetupPanel
from ui.desktop.views.pages import ViewsPanel
from ui.desktop.views.results import ResultsPanel


class Workspace(Protocol):
    job: Job | None
    run: Run | None  # the stored run on show
    busy: bool
    background: Background
    left: QTabWidget
    setup: SetupPanel
    queue: QueuePanel
    views: ViewsPanel
    results: ResultsPanel

    def statusBar(self) -> QStatusBar: ...

    def report(self, error: str) -> None: ...

    def analyse(self, source: str) -> None:
        """A file or a run's id, with the form's settings."""

    def open_pack(self, path: Path) -> None: ...
