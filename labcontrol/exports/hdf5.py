"""A run as HDF5: raw data at the root, results in a group, and a `units` attribute on every number."""

import json
from pathlib import Path

import h5py

from labcontrol.formats.public_names import public_streams
from labcontrol.storage.run import Run
from labcontrol.storage.store import Store

# Every array's name ends in its unit. The longer endings come first.
UNITS = {
    "_m2k_w": "m2 K/W", "_w_m2k": "W/(m2 K)", "_w_mk": "W/(m K)", "_m2_s": "m2/s", "_m3_s": "m3/s",
    "_w_m2": "W/m2", "_w_m3": "W/m3", "_j_m2": "J/m2", "_j_kg": "J/kg", "_w_kg": "W/kg", "_j_m3": "J/m3",
    "_k_s": "K/s", "_ohm": "ohm", "_rad": "rad", "_hz": "Hz", "_m2": "m2", "_px": "px", "stray_s": "S",
    "_s": "s", "_v": "V", "_a": "A", "_k": "K", "_m": "m", "_f": "F", "_h": "H", "_w": "W",
}  # fmt: skip


def unit_of(name: str) -> str:
    return next((unit for ending, unit in UNITS.items() if name.removesuffix("_sd").endswith(ending)), "1")


def write_hdf5(store: Store, run: Run, path: Path) -> None:
    with h5py.File(path, "w") as file:
        for key, value in run.to_dict().items():
            plain = isinstance(value, str | bool | int | float)
            file.attrs[key] = value if plain else json.dumps(value, ensure_ascii=False)
        file.create_dataset("simulated", data=[int(run.simulated)]).attrs["units"] = "1"
        for stream in public_streams(store.recording(run.run_id), run.settings):
            for name, column in stream.columns.items():
                dataset = file.create_dataset(
                    name.replace(".", "/"), (stream.rows, *column.shape[1:]), column.dtype
                )
                dataset.attrs["units"] = unit_of(name)
                for first in range(0, stream.rows, stream.block_rows):
                    rows = slice(first, min(first + stream.block_rows, stream.rows))
                    dataset[rows] = column[rows]
        for name, array in run.arrays.items():
            file.create_dataset(f"result/{name}", data=array).attrs["units"] = unit_of(name)
        for name, estimate in run.results.items():
            dataset = file.create_dataset(f"estimates/{name}", data=estimate.value)
            dataset.attrs.update(
                units=estimate.unit or "1", low=estimate.low, high=estimate.high, label=estimate.label
            )
