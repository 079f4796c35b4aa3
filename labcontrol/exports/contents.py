"""What a report says of a run, as tables of text. The page, the HTML file and the PDF all set these."""

import json
from collections.abc import Mapping
from typing import Any

from labcontrol.core.errors import InputError
from labcontrol.core.method import load_method
from labcontrol.core.origin import ImportedFile, RealBench
from labcontrol.core.results import Estimate
from labcontrol.core.settings import declarations
from labcontrol.core.units import format_diagnostic, format_duration, format_estimate
from labcontrol.core.views import Table
from labcontrol.storage.run import Run

SIMULATED = "SIMULATED: these data come from a simulator, not from an instrument."


def title(run: Run) -> str:
    return " ".join(run.name.split())[:200] or run.run_id


def summary(run: Run) -> Table:
    origin = run.provenance
    source = origin.file if isinstance(origin, ImportedFile) else origin.name
    rows = [
        ("Run", run.run_id),
        ("Method", run.method),
        ("Status", f"{run.status}, deleted" if run.deleted else run.status),
        ("Started", run.started_locally),
        ("Time on the bench", format_duration(run.bench_time_s) if run.bench_time_s else ""),
        ("Source", str(source)),
        ("Tags", ", ".join(run.tags)),
        ("Notes", run.notes),
        ("Software", f"labcontrol {run.software_version}"),
    ]
    return Table("", "", (), [row for row in rows if row[1]])


def results(estimates: Mapping[str, Estimate]) -> Table:
    rows = [(estimate.label, *format_estimate(estimate), name) for name, estimate in estimates.items()]
    return Table("", "Results", ("", "Value", "95 % interval", "Unit", "Name"), rows)


def details(run: Run) -> list[Table]:
    try:
        declared = {item.name: item for item in declarations(load_method(run.method).settings)}
    except InputError:  # its package is not installed here
        declared = {}
    settings = [
        (
            declared[name].label if name in declared else "",
            _text(value),
            getattr(declared.get(name), "unit", ""),
            name,
        )
        for name, value in run.settings.items()
        if value is not None
    ]
    instruments = [
        (role, key, _text(value)) for role, state in run.bench.items() for key, value in dict(state).items()
    ]
    if isinstance(origin := run.provenance, RealBench):
        instruments += [("limits", key, _text(value)) for key, value in origin.limits.items()]
    diagnostics = [(item.label, *format_diagnostic(item), item.name) for item in run.diagnostics.described()]
    tables = [
        Table("", "Diagnostics", ("", "Value", "Verdict", "Name"), diagnostics),
        Table("", "Settings", ("", "Value", "Unit", "Name"), settings),
        Table("", "Instruments, before the run", (), instruments),
    ]
    return [table for table in tables if table.rows]


def events_table(events: list[dict[str, Any]]) -> Table:
    rows = [(f"{event['time_s']:.2f}", event["kind"], event["message"]) for event in events]
    return Table("", "Events", ("Bench time (s)", "Kind", ""), rows)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
