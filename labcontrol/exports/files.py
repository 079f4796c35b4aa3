"""A stored run, written for people and for other programs."""

from collections.abc import Sequence
from pathlib import Path

from labcontrol.core.errors import InputError
from labcontrol.core.origin import ImportedFile
from labcontrol.core.views import View
from labcontrol.exports.arrays import export, write_arrays
from labcontrol.exports.tables import runs_table, write_result_table
from labcontrol.storage.files import writing
from labcontrol.storage.packs import write_pack
from labcontrol.storage.run import Run
from labcontrol.storage.store import Store

# Each ending, and what it holds.
FORMATS = {
    ".html": "Report for a browser",
    ".pdf": "Report to print",
    ".csv": "Table",
    ".npz": "NumPy arrays",
    ".h5": "HDF5 with units",
    ".png": "Plots as a picture",
    ".svg": "Plots as a drawing",
    ".zip": "Whole run, for another computer",
}
SYNONYMS = {".htm": ".html", ".hdf5": ".h5"}


def export_run(store: Store, run: Run, path: Path, result: bool = False, page: str | None = None) -> None:
    """The ending chooses the format. `.npz` and `.csv` hold the raw data, unless `result` is set."""
    ending = SYNONYMS.get(path.suffix.lower(), path.suffix.lower())
    if ending not in FORMATS:
        raise InputError(f"Cannot write {path}: the ending must be one of {', '.join(FORMATS)}.")
    origin = run.provenance
    is_source = isinstance(origin, ImportedFile) and str(path.resolve()) == origin.file
    if is_source or path.resolve().is_relative_to(store.folder / "runs"):
        raise InputError(f"Cannot write {path}: that would replace stored data.")
    if ending in (".npz", ".csv"):
        if result:
            write_result(run, path)
        else:
            export(store.recording(run.run_id), path, run.settings)
        return
    if ending in (".png", ".svg"):
        write_picture(run.outcome().views, page, path, run.simulated)
        return
    # The libraries behind these take a second to load, so only the one that is wanted does.
    with writing(path) as partial:
        if ending == ".zip":
            write_pack(store, run.run_id, partial)
        elif ending == ".h5":
            from labcontrol.exports.hdf5 import write_hdf5

            write_hdf5(store, run, partial)
        elif ending == ".html":
            from labcontrol.exports.html import report

            partial.write_text(report(run, store.events(run.run_id)), encoding="utf-8")
        else:
            from labcontrol.exports.pdf import write_pdf

            write_pdf(run, partial)


def write_picture(views: Sequence[View], page: str | None, path: Path, simulated: bool) -> None:
    """One page of views; by default the first."""
    from labcontrol.exports.figures import choose_page, picture

    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"Cannot write {path}: the ending must be .png or .svg.")
    with writing(path) as partial:
        partial.write_bytes(picture(choose_page(views, page), path.suffix.lower()[1:], simulated))


def write_runs_table(runs: Sequence[Run], path: Path) -> None:
    with writing(path) as partial:
        partial.write_bytes(runs_table(runs))


def write_result(run: Run, path: Path) -> None:
    """What `--out` writes: a table for `.csv`, and otherwise NumPy arrays."""
    if path.suffix.lower() == ".csv":
        with writing(path) as partial:
            write_result_table(run, partial)
    else:
        write_arrays(run.arrays, run.simulated, path)
