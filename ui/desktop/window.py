"""The main window. It holds no run logic: it starts jobs, polls them, and shows what they say."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QMainWindow,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from labcontrol.engine import requests
from labcontrol.engine.job import Job, Status
from labcontrol.engine.measurement import Measurement
from labcontrol.errors import InputError
from labcontrol.methods import Advice
from labcontrol.results import Outcome
from labcontrol.storage.run import Run
from labcontrol.storage.store import Store
from labcontrol.units import format_duration
from ui.desktop.banner import Banner
from ui.desktop.control_bar import ControlBar
from ui.desktop.history_panel import SHOWN_RUNS, HistoryPanel
from ui.desktop.labels import ERROR, WARNING, show_text
from ui.desktop.opening import Opening
from ui.desktop.results_panel import ResultsPanel
from ui.desktop.setup_panel import SetupPanel
from ui.desktop.views_panel import ViewsPanel

TICK_MS = 25


class MainWindow(QMainWindow):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self.setWindowTitle("labcontrol")
        self.store = store
        self.job: Job | None = None
        self.run: Run | None = None  # the stored run on show
        self.busy = False
        self._closing = False
        self._stop_wanted = False
        self._live: Outcome | None = None
        self._worker = ThreadPoolExecutor(2, "window")  # for whatever touches the disk
        self._waiting: list[tuple[Future, Callable[[Any], object], Callable[[], None] | None]] = []

        self.controls, self.setup, self.history = (
            ControlBar(),
            SetupPanel(self._in_background),
            HistoryPanel(),
        )
        self.views, self.results = ViewsPanel(), ResultsPanel()
        self.question, self.advice = Banner(WARNING, "Confirm"), Banner(WARNING, "Use these settings")
        self.danger = Banner(ERROR, "It is switched off")
        self._advised: dict[str, Any] = {}
        self.left = QTabWidget(documentMode=True)
        self.left.addTab(self.setup, "Measure")
        self.left.addTab(self.history, "Runs")
        splitter = QSplitter(childrenCollapsible=False)
        for index, panel in enumerate((self.left, self.views, self.results)):
            splitter.addWidget(panel)
            splitter.setStretchFactor(index, int(panel is self.views))
        splitter.setSizes([320, 790, 240])
        layout = QVBoxLayout(centre := QWidget())
        layout.setContentsMargins(4, 2, 4, 2)
        for part in (self.controls, self.danger, self.question, self.advice, splitter):
            layout.addWidget(part, stretch=int(part is splitter))
        self.setCentralWidget(centre)
        self.resize(1350, 700)

        menu = self.menuBar().addMenu("&File")
        self.opening = Opening(self, menu)
        menu.addAction("&Quit", QKeySequence.StandardKey.Quit, self.close)
        QShortcut(
            QKeySequence(Qt.Key.Key_Escape), self, self.stop, context=Qt.ShortcutContext.ApplicationShortcut
        )
        self.controls.start.clicked.connect(lambda: self._begin(lambda: self.setup.request(store)))
        self.controls.pause.clicked.connect(self._pause_or_resume)
        self.controls.stop.pressed.connect(self.stop)
        self.question.answered.connect(self._confirm)
        self.danger.answered.connect(self.setup.bench.acknowledge)
        self.setup.plan.clicked.connect(self._advise)
        self.setup.method_box.currentIndexChanged.connect(lambda: self.advice.show_text(None))
        self.advice.answered.connect(self._take_advice)
        self.results.again.clicked.connect(lambda: self.run and self.analyse(self.run.run_id))
        self.results.export.clicked.connect(self._choose_export)
        self.views.region_moved.connect(self._move_region)
        self.history.chosen.connect(self.open_run)
        self.left.currentChanged.connect(self._list_runs)
        self._timer = QTimer(self, interval=TICK_MS)
        self._timer.timeout.connect(self._tick)
        self._timer.start()
        self._tick()

    def stop(self) -> None:
        self._stop_wanted = True
        if self.job is not None:
            self.job.abort()

    def analyse(self, source: str) -> None:
        def request() -> Callable[[], Job]:
            method, settings = self.setup.method.name, self.setup.form.settings().model_dump()
            name, notes = self.setup.name.text(), self.setup.notes.toPlainText()
            return partial(
                requests.analysis, method, source, settings, data=self.store.folder, name=name, notes=notes
            )

        self._begin(request)

    def open_run(self, run_id: str) -> None:
        def show(loaded: tuple[Run, Outcome]) -> None:
            if not self.busy:
                self.job = None
                self._show_run(loaded)
                self.setup.load(loaded[0])

        if self.busy:
            self.statusBar().showMessage("A stored run can be shown once this one has ended.", 4000)
        else:
            self._in_background(lambda: _with_outcome(self.store.get(run_id)), show)

    def close_soon(self) -> None:
        """Safe in a signal handler."""
        self._closing = True

    def closeEvent(self, event: QCloseEvent) -> None:
        # The window stays until the bench is safe and the run is stored.
        self._closing = True
        self.stop()
        if self.busy:
            event.ignore()
        else:
            self._timer.stop()
            self._worker.shutdown(wait=False)

    def _begin(self, request: Callable[[], Callable[[], Job]]) -> None:
        if self.busy:
            return
        try:
            make = request()
        except InputError as error:
            show_text(self.results.error, str(error))
            return

        def start() -> Job | None:
            job = make()
            if self._stop_wanted:
                job.discard()
                return None
            if isinstance(job, Measurement):
                job.operator = "present"
            job.start()
            return job

        def started(job: Job | None) -> None:
            self.job, self.busy = job, job is not None
            if job is None:
                self.setup.bench.look_for_doubt()
            else:
                self.run, self._live = None, None
                self.views.show_views([])
                self.advice.show_text(None)
                self.results.show_outcome("Live estimate", "", Outcome(), live=True)
                if self._stop_wanted:
                    job.abort()

        self.job, self.busy, self._stop_wanted = None, True, False
        self._in_background(start, started, on_error=lambda: started(None))

    def _tick(self) -> None:
        for entry in [entry for entry in self._waiting if entry[0].done()]:
            self._waiting.remove(entry)
            self._deliver(*entry)
        job = self.job
        if job is not None and self.busy:
            self._follow(job)
        self.views.refresh()
        if job is not None:
            status = job.status()
        else:
            state: Any = "preflight" if self.busy else self.run.status if self.run else "ready"
            status = Status(state, "", None, devices=dict.fromkeys(self.setup.method.devices, "ready"))
        shown = job or self.run
        bench = self.setup.bench
        simulated = bench.file is None or (bench.found is not None and bench.found.simulated)
        self.controls.show_status(status, self.busy, shown.simulated if shown else simulated)
        doubt = None if self.busy else bench.doubt
        if doubt and self.danger.isHidden():
            QApplication.beep()
            QApplication.alert(self)
        self.danger.show_text(doubt)
        bench.setEnabled(not self.busy)
        self.question.show_text(status.question)
        self.setup.plan.setEnabled(not self.busy)
        for button in (self.results.again, self.results.export):
            button.setEnabled(self.run is not None and not self.busy)
        if self._closing:
            self.close()

    def _follow(self, job: Job) -> None:
        if isinstance(job, Measurement):
            job.seen_at = time.monotonic()
        if job.wait(0):
            self.busy = False
            if isinstance(job, Measurement):
                self.setup.bench.look_for_doubt()
            self._in_background(lambda: _with_outcome(job.result()), self._show_run)
            self._list_runs()
        elif (outcome := job.live_outcome()) is not None and outcome is not self._live:
            self._live = outcome
            self.views.show_views(outcome.views)
            self.results.show_outcome(
                "Live estimate", "", replace(outcome, warnings=job.warnings + outcome.warnings), live=True
            )

    def _show_run(self, loaded: tuple[Run, Outcome]) -> None:
        if self.busy:  # the next one has begun meanwhile
            return
        run, outcome = loaded
        self.run = run
        how_long = f", {format_duration(run.bench_time_s)}" if run.bench_time_s else ""
        about = "\n".join(filter(None, [f"{run.started_locally}{how_long}", run.run_id, run.notes[:500]]))
        self.results.show_outcome(run.name or "Result", about, outcome, live=False)
        self.views.show_views(outcome.views)

    def _pause_or_resume(self) -> None:
        if isinstance(self.job, Measurement):
            (self.job.pause if self.job.status().state == "running" else self.job.resume)()

    def _confirm(self, question: str) -> None:
        if self.job is not None:
            self.job.confirm(question)

    def _advise(self) -> None:
        def show(advice: Advice) -> None:
            if not self.busy and method is self.setup.method:
                self.job, self.run, self._advised = None, None, advice.settings
                self.views.show_views(advice.views)
                outcome = Outcome(warnings=advice.warnings)
                self.results.show_outcome("Plan", "\n\n".join(advice.notes), outcome, live=False)
                self.advice.show_text(_describe(advice.settings))

        method = self.setup.method
        try:
            if method.advise is not None:
                self._in_background(partial(method.advise, self.setup.form.settings()), show)
        except InputError as error:
            show_text(self.results.error, str(error))

    def _take_advice(self) -> None:
        try:
            self.setup.form.set_settings(self.setup.form.settings().changed(self._advised))
        except InputError as error:
            show_text(self.results.error, str(error))
        self.advice.show_text(None)

    def _move_region(self, setting: str, bounds: list[int]) -> None:
        try:
            if self.job is not None and self.busy:
                settings = self.job.adjust({setting: bounds})
            else:
                settings = self.setup.form.settings().changed({setting: bounds})
                self.statusBar().showMessage(
                    "The region has moved. Analyse again to use it on this run.", 6000
                )
        except InputError as error:
            self.statusBar().showMessage(str(error), 6000)
            return
        if isinstance(settings, self.setup.method.settings):
            self.setup.form.set_settings(settings)

    def _choose_export(self) -> None:
        if (run := self.run) is None:
            return
        if path := QFileDialog.getSaveFileName(
            self, "Export raw data", f"{run.run_id}.npz", "Data (*.npz *.csv)"
        )[0]:
            self.statusBar().showMessage("Exporting…")
            export = partial(self.store.export, run.run_id, path)
            self._in_background(
                export,
                lambda _: self.statusBar().showMessage(f"Wrote {path}", 6000),
                self.statusBar().clearMessage,
            )

    def _list_runs(self) -> None:
        if self.left.currentWidget() is self.history:
            self._in_background(lambda: self.store.runs(SHOWN_RUNS), self.history.show_runs)

    def _in_background(
        self,
        work: Callable[[], Any],
        then: Callable[[Any], object],
        on_error: Callable[[], None] | None = None,
    ) -> None:
        self._waiting.append((self._worker.submit(work), then, on_error))

    def _deliver(
        self, future: Future, then: Callable[[Any], object], on_error: Callable[[], None] | None
    ) -> None:
        try:
            then(future.result())
        except Exception as error:
            if on_error is not None:
                on_error()
            expected = isinstance(error, InputError)
            show_text(self.results.error, str(error) if expected else f"An error in the program: {error!r}")
            if not expected:
                raise


def _with_outcome(run: Run) -> tuple[Run, Outcome]:
    return run, run.outcome()


def _describe(settings: dict[str, Any]) -> str | None:
    parts = [
        f"{key} = {f'{value:.4g}' if isinstance(value, float) else value}" for key, value in settings.items()
    ]
    return f"Recommended: {', '.join(parts)}" if parts else None
