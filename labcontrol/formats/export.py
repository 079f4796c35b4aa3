"""Raw data and results, written for other programs."""

import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from labcontrol.errors import InputError
from labcontrol.formats.kinds import DESCRIPTIONS
from labcontrol.formats.scales import Scale, scale_of
from labcontrol.recording import Column, Recording, Stream
from labcontrol.storage.files import replacing


@dataclass(frozen=True)
class _Kelvin:
    counts: Column
    kelvin_per_count: float
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.counts.shape

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        return (self.counts[rows] * np.float32(self.kelvin_per_count)).astype(np.float32, copy=False)


@dataclass(frozen=True)
class _Radiometric:
    stream: Stream
    scale: Scale
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stream.columns["counts"].shape

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        return self.scale.kelvin(self.stream.read(*rows.indices(self.stream.rows)[:2]))


def to_arrays(recording: Recording, settings: Mapping[str, Any]) -> dict[str, np.ndarray]:
    arrays = {name: v for stream in public_streams(recording, settings) for name, v in stream.read().items()}
    return arrays | {"simulated": np.array(recording.simulated)}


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


def check_writable(path: Path) -> None:
    """Fail before a measurement, rather than after it."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    probe = path.with_name(path.name + ".probe")
    with writing(probe, shown=path) as partial:
        partial.touch()
    probe.unlink()


@contextmanager
def writing(path: Path, shown: Path | None = None) -> Iterator[Path]:
    try:
        with replacing(path) as partial:
            yield partial
    except OSError as error:
        raise InputError(f"Cannot write {shown or path}: {error.strerror or error}.") from error


def public_streams(recording: Recording, settings: Mapping[str, Any]) -> list[Stream]:
    """The main stream first, under its bare names; the others as "stream.column"."""
    streams = []
    extras: list[Stream] = []
    for name, stream in sorted(recording.streams.items(), key=lambda item: item[0] not in DESCRIPTIONS):
        columns = dict(stream.columns)
        if name == "frames":
            columns, extras = _frames(stream, settings)
        prefix = "" if name in DESCRIPTIONS else f"{name}."
        streams.append(Stream({prefix + key: column for key, column in columns.items()}, stream.rows))
    return streams + extras


def _frames(stream: Stream, settings: Mapping[str, Any]) -> tuple[dict[str, Column], list[Stream]]:
    """In kelvin where that is possible. A camera's own counts stay beside them, with their calibration."""
    columns, extras = dict(stream.columns), []
    factor = stream.attrs.get("kelvin_per_count") or settings.get("kelvin_per_count")
    if scale := scale_of(stream, settings):
        columns.pop("radiometry", None)
        columns["temperature_k"] = _Radiometric(stream, scale)
        constants = {f"radiometry.{name}": values for name, values in scale.constants().items()}
        extras.append(Stream(constants, len(constants["radiometry.emissivity"])))
    elif factor and "counts" in columns:
        columns["temperature_k"] = _Kelvin(columns.pop("counts"), factor)
    if "time_s" not in columns and (
        rate_hz := settings.get("frame_rate_hz") or stream.attrs.get("frame_rate_hz")
    ):
        columns["time_s"] = np.arange(stream.rows) / rate_hz
    if "start_unix_s" in stream.attrs:
        extras.append(Stream({"clock.start_unix_s": np.array([stream.attrs["start_unix_s"]])}, 1))
    return columns, extras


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
