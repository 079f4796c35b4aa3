"""A run as one HTML file that needs nothing else."""

import base64
from collections.abc import Callable, Sequence
from typing import Any

import jinja2

from labcontrol.core.results import Outcome
from labcontrol.core.views import Table, View
from labcontrol.exports import contents, figures
from labcontrol.storage.run import Run

TEMPLATES = jinja2.PackageLoader("labcontrol.exports")
Address = Callable[[int, Sequence[View]], str]


def sections(outcome: Outcome, address: Address) -> list[dict[str, Any]]:
    """Each page of views: its name, where its picture is to be found, and its tables."""
    return [
        {
            "name": name,
            "picture": address(index, views) if figures.drawn(views) else None,
            "about": "; ".join(view.title for view in figures.drawn(views)),
            "tables": [view for view in views if isinstance(view, Table)],
        }
        for index, (name, views) in enumerate(figures.pages(outcome.views).items())
    ]


def run_values(run: Run, outcome: Outcome, events: list[dict[str, Any]], address: Address) -> dict[str, Any]:
    """What the template `run.html` takes."""
    return {
        "title": contents.title(run),
        "simulated": contents.SIMULATED if run.simulated else None,
        "summary": contents.summary(run),
        "outcome": outcome,
        "results": contents.results(outcome.results),
        "sections": sections(outcome, address),
        "details": contents.details(run),
        "events": contents.events_table(events),
    }


def report(run: Run, events: list[dict[str, Any]]) -> str:
    def inline(_: int, views: Sequence[View]) -> str:
        return (
            "data:image/png;base64," + base64.b64encode(figures.picture(views, "png", run.simulated)).decode()
        )

    template = jinja2.Environment(loader=TEMPLATES, autoescape=True).get_template("report.html")
    return template.render(run_values(run, run.outcome(), events, inline))
