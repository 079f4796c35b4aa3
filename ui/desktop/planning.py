"""Preparing runs from the form: asking the method's planner, and putting runs in the queue."""

from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import QObject

from labcontrol.core.errors import InputError
from labcontrol.core.method import Advice
from labcontrol.core.results import Outcome
from labcontrol.engine.queue import Item
from ui.desktop.banner import Banner
from ui.desktop.labels import WARNING
from ui.desktop.workspace import Workspace


class Planning(QObject):
    def __init__(self, window: Workspace, parent: QObject) -> None:
        super().__init__(parent)
        self._window, self._setup = window, window.setup
        self._advised: dict[str, Any] = {}
        self._edited: Item | None = None
        self.advice = Banner(WARNING, "Use these settings", dismissable=True)
        self.editing = Banner(WARNING, "Save to the queue", dismissable=True)
        self._setup.plan.clicked.connect(self._advise)
        self._setup.enqueue.clicked.connect(self._enqueue)
        self._setup.method_box.currentIndexChanged.connect(lambda: self.advice.show_text(None))
        self.advice.answered.connect(self._take_advice)
        self.editing.answered.connect(self._save_item)
        window.queue.edit_wanted.connect(self._edit_item)

    def _advise(self) -> None:
        def show(advice: Advice) -> None:
            if not window.busy and method is self._setup.method:
                window.job = None
                window.run = None
                self._advised = advice.settings
                window.views.show_views(advice.views)
                outcome = Outcome(notices=advice.notices)
                window.results.show_outcome("Plan", "\n\n".join(advice.notes), outcome, live=False)
                self.advice.show_text(_describe(advice.settings))

        window, method = self._window, self._setup.method
        try:
            if method.advise is not None:
                window.background(partial(method.advise, self._setup.settings()), show)
        except InputError as error:
            window.report(str(error))

    def _take_advice(self) -> None:
        try:
            self._setup.form.set_settings(self._setup.form.settings().changed(self._advised))
        except InputError as error:
            self._window.report(str(error))
        self.advice.show_text(None)

    def _enqueue(self) -> None:
        try:
            self._window.queue.ask_to_add(self._setup.item())
        except InputError as error:
            self._window.report(str(error))

    def _edit_item(self, item: Item) -> None:
        self._edited = item
        self._setup.load_item(item)
        self._window.left.setCurrentWidget(self._setup)
        self.editing.show_text(
            f"The form holds a queued run ({item.label or item.method}). Change it, and save."
        )

    def _save_item(self) -> None:
        def saved() -> None:
            self.editing.show_text(None)
            self._window.left.setCurrentWidget(self._window.queue)

        if (before := self._edited) is None:
            return
        try:
            after = self._setup.item()
        except InputError as error:
            self._window.report(str(error))
            return
        # A label that names a swept value must not outlive that value.
        swept = before.label.partition(" = ")[0]
        label = before.label if after.settings.get(swept) == before.settings.get(swept) else ""
        self._window.queue.replace(before.item_id, replace(after, label=label), saved)


def _describe(settings: dict[str, Any]) -> str | None:
    parts = [
        f"{key} = {f'{value:.4g}' if isinstance(value, float) else value}" for key, value in settings.items()
    ]
    return f"Recommended: {', '.join(parts)}" if parts else None
