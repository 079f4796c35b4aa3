"""Settings that name other data: a file, or a stored run such as that of a reference plate."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Recording
from labcontrol.core.settings import Settings, declarations
from labcontrol.formats import read_recording
from labcontrol.storage.run import Run
from labcontrol.storage.store import Store


@dataclass(frozen=True)
class Reference:
    name: str
    recording: Recording
    run: Run | None  # None for a file


def locate_references(model: type[Settings], values: Mapping[str, Any], store: Store) -> dict[str, Any]:
    """Turn each run id or file name into a full path, which is all that the analysis process can follow."""
    located = dict(values)
    for item in declarations(model):
        if item.reference and values.get(item.name) == "":
            located[item.name] = None
        elif item.reference and (value := values.get(item.name)) is not None:
            path = Path(str(value)).expanduser()
            # By its last part, so that a run is still found after its data folder has moved.
            if store.has(path.name):
                path = store.run_folder(path.name)
            if not os.path.lexists(path):
                raise InputError(f"{item.name}: {value} is neither a file nor a run in {store.folder}.")
            located[item.name] = str(path.resolve())
    return located


def open_reference(location: str) -> Reference:
    """Raises InputError if it cannot be read."""
    path = Path(location)
    if path.parent.name == "runs" and any(path.parent.parent.glob("catalogue.*")):
        with Store(path.parent.parent) as store:
            run = store.get(path.name)
            return Reference(run.name or run.run_id, store.recording(run.run_id), run)
    return Reference(path.name, read_recording(path), None)
