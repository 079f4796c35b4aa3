"""Raw data and results, written for other programs."""

import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Recording, Stream
from labcontrol.formats.public_names import public_streams
from labcontrol.storage.files import writing


def export(recording: Recording, path: Path, settings: Mapping[str, Any]) -> None:
    """The ending chooses the format. `settings` give a bare cube its frame rate and scale."""
    writers: dict[str, Callable[[list[Stream], bool, Path], None]] = {".npz": _write_npz, ".csv": _write_csv}
    if path.suffix.lower() not in writers:
        raise InputError(f"Cannot write {path}: the ending must be .npz or .csv.")
    with writing(path) as partial:
        writers[path.suffix.lower()](public_streams(recording, settings), recording.simulated, partial)


def write_arrays(arrays: Mapping[str, Any], simulated: bool, path: Path) -> None:
    with writing(path) as partial, partial.open("wb") as file:
        np.savez(file, simulated=simulated, **arrays)


def _write_npz(streams: list[Stream], simulated: bool, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for stream in streams:
            for name, column in stream.columns.items():
                shape = (stream.rows, *column.shape[1:])
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    header = {
                        "descr": npy.dtype_to_descr(column.dtype),
                        "fortran_order": False,
                        "shape": shape,
                    }
                    npy.write_array_header_1_0(file, header)
                    for block in Stream({name: column}, stream.rows).blocks():
                        file.write(block[name].tobytes())
        with archive.open("simulated.npy", "w") as file:
            npy.write_array(file, np.array(simulated))


def _write_csv(streams: list[Stream], simulated: bool, path: Path) -> None:
    stream = streams[0]
    if {"counts", "temperature_k"} & set(stream.columns):
        raise InputError("Frames do not fit in a table. Export them as .npz.")
    with path.open("w", encoding="ascii") as file:
        for index, block in enumerate(stream.blocks()):
            table: dict[str, np.ndarray] = {}
            for name, values in block.items():
                if name == "impedance_ohm":
                    table |= {"real_ohm": values.real, "imag_ohm": values.imag}
                elif values.ndim == 2:
                    table |= {f"sensor_{k + 1}": column for k, column in enumerate(values.T)}
                else:
                    table[name] = values
            if simulated:
                table["simulated"] = np.ones(len(values))
            header = "" if index else ",".join(table)
            np.savetxt(file, np.column_stack(list(table.values())), "%.15g", ",", header=header, comments="")
