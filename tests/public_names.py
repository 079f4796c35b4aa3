"""Every name that a user's script or plug-in may rely on, found in the labcontrol that is imported.

`python tests/public_names.py FILE.json` records them. That was done once, with release 4ba71da.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

import typer

import labcontrol
from ui.cli.main import app

# What the manual of that release names, in scripting.md and adding-a-method.md.
DOCUMENTED = {
    "labcontrol": "InputError analyse combine open_store read run",
    "labcontrol.engine.context": "Context",
    "labcontrol.errors": "InputError MeasurementError NoResultError",
    "labcontrol.methods": "Advice Analysis Method Plan",
    "labcontrol.methods.filming": "Film",
    "labcontrol.methods.layers": "Layer Layers",
    "labcontrol.recording": "Recording Stream",
    "labcontrol.results": "Estimate Outcome",
    "labcontrol.settings": "Settings setting",
    "labcontrol.views": "Axis Curve Image PixelCurve PixelPlot Plot Region Table thin",
    "drivers.bench": "Bench Limits",
    "drivers.errors": "DeviceError",
    "drivers.protocols": "Camera CameraSpec Daq Flash Frames Generator Instrument ShuntBank",
    "drivers.sections": "Section",
    "hardware_sims.cells": "RcCell",
    "hardware_sims.sample": "Sample",
}


def arguments(name, function):
    """Each with its place, where a caller may give it by place."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        by_place = argument.kind is argument.POSITIONAL_OR_KEYWORD
        yield f"{name}({place}: {argument.name})" if by_place else f"{name}({argument.name})"


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.split(".")[0] in ("labcontrol", "drivers")]
    for member in {member for base in own for member in vars(base) if not member.startswith(("_", "model_"))}:
        yield f"{name}.{member}"
        if inspect.isroutine(value := getattr(kind, member, None)):
            yield from arguments(f"{name}.{member}", value)
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))


def python_names():
    for module, names in DOCUMENTED.items():
        for short in names.split():
            name, value = f"{module}.{short}", getattr(importlib.import_module(module), short)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            if inspect.isfunction(value) or dataclasses.is_dataclass(value) or short == "Film":
                yield from arguments(name, value)


def commands(command, words):
    yield words
    yield from (f"{words} {flag}" for option in command.params for flag in option.opts)
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{words} {name}")


def stored_names():
    from ui.web import pages

    with tempfile.TemporaryDirectory() as data:
        run = labcontrol.run("eis", simulate="rc-cell", fast=True, data=data, f_min_hz=700, f_max_hz=1e3)
        yield from members("run", type(run))
        yield from (f"run --json {key}" for key in run.to_dict())
        yield from (f"run.origin {key}" for key in run.origin)
        yield from members("store", type(labcontrol.open_store(data)))
    yield from (f"route {path}" for path in re.findall(r'@pages\.get\("(.*)"\)', inspect.getsource(pages)))


def declared_defaults():
    """Of each method's settings, each sample's `--sim` keys and each driver's keys."""
    defaults = {}
    for group in ("methods", "samples", "drivers"):
        for entry in entry_points(group=f"labcontrol.{group}"):
            model = entry.load().settings if group == "methods" else entry.load()
            fields = model.model_fields.items()
            defaults[f"{group} {entry.name}"] = {name: repr(field.default) for name, field in fields}
    return defaults


def names():
    return sorted({*python_names(), *commands(typer.main.get_command(app), "labcontrol"), *stored_names()})


if __name__ == "__main__":
    recorded = {"names": names(), "defaults": declared_defaults()}
    Path(sys.argv[1]).write_text(json.dumps(recorded, indent=0, ensure_ascii=False) + "\n", "utf-8")
