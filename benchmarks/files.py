"""How soon a large recording opens, and how much memory its analysis takes.

python benchmarks/files.py [FORMAT ...] [--gigabytes 10]
"""

import argparse
import json
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import h5py
import makers
import numpy as np
import psutil
import tifffile

from labcontrol.formats import read_recording

HEIGHT_PX, WIDTH_PX, RATE_HZ, PIXEL_M = 512, 640, 50, 25e-6
DIFFUSIVITY_M2_S = 1e-5
FORMATS = ("seq", "ptw", "sfmov", "tiff", "npy", "h5")
NOISES = 61  # pictures of noise, used in turn


def frames(count: int, radiometric: bool) -> Iterator[np.ndarray]:
    """A wave of 1 Hz that dies out along x."""
    depth = PIXEL_M * np.arange(WIDTH_PX) * np.sqrt(np.pi / DIFFUSIVITY_M2_S)
    noise = np.random.default_rng(0).integers(0, 12, (NOISES, HEIGHT_PX, WIDTH_PX), "u2")
    for k in range(count):
        line_k = 315 + np.exp(-depth) * np.cos(2 * np.pi * k / RATE_HZ - depth)
        line_k += np.random.default_rng(k).normal(0, 0.01, WIDTH_PX)
        yield noise[k % NOISES] + (
            makers.seen_counts(line_k) if radiometric else np.round(100 * line_k).astype("u2")
        )


def write(path: Path, kind: str, count: int) -> None:
    shape, source = (count, HEIGHT_PX, WIDTH_PX), frames(count, kind == "seq")
    if kind == "tiff":  # a page at a time, which is the slowest kind to open
        with tifffile.TiffWriter(path, bigtiff=True) as writer:
            for frame in source:
                writer.write(frame, metadata=None)
        return
    if kind == "h5":
        with h5py.File(path, "w") as file:
            dataset = file.create_dataset("counts", shape, "u2", chunks=(1, *shape[1:]))
            for k, frame in enumerate(source):
                dataset[k] = frame
        return
    with path.open("wb") as file:
        blank = np.zeros((1, *shape[1:]), "u2")
        if kind == "ptw":
            file.write(makers.ptw(blank)[:27] + struct.pack("<I", count) + makers.ptw(blank)[31:512])
        elif kind == "sfmov":
            file.write(makers.sfmov(blank)[: -blank.nbytes].replace(b"NumDPs 1", b"NumDPs %d" % count))
        elif kind == "npy":
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<u2", "fortran_order": False, "shape": shape}
            )
        for k, frame in enumerate(source):
            if kind == "seq":
                file.write(makers.fff(frame, 1000 * k // RATE_HZ))
            else:
                file.write(
                    makers.ptw(frame[None], 10**6 * k // RATE_HZ)[512:] if kind == "ptw" else frame.tobytes()
                )


def analyse(path: Path, kind: str) -> tuple[float, float, dict]:
    """Processor time and peak memory of the command and its analysis process together, and the results."""
    settings = ["frequency_hz=1", f"pixel_m={PIXEL_M}", f"frame_rate_hz={RATE_HZ}"]
    settings += ["kelvin_per_count=0.01"] * (kind != "seq")
    command = [sys.executable, "-m", "ui.cli.main", "analyse", "angstrom-strip", str(path), "--json"]
    command += ["--data", str(path.parent / "data"), *(word for s in settings for word in ("--set", s))]
    peak_bytes, seconds = 0, {}
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
                seconds |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            time.sleep(0.1)
        return sum(seconds.values()), peak_bytes, json.load(process.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=FORMATS, help=", ".join(FORMATS))
    parser.add_argument("--gigabytes", type=float, default=10.0)
    chosen = parser.parse_args()
    for kind in chosen.formats:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"recording.{kind}"
            write(path, kind, int(chosen.gigabytes * 1e9 / (2 * HEIGHT_PX * WIDTH_PX)))
            began, began_cpu = time.perf_counter(), time.process_time()
            count = read_recording(path).rows["frames"]
            wall_s, cpu_s = time.perf_counter() - began, time.process_time() - began_cpu
            print(
                f"{kind}, {path.stat().st_size / 1e9:.1f} GB, {count} frames: "
                f"opens in {wall_s:.2f} s ({cpu_s:.2f} s of processor)"
            )
            cpu_s, peak_bytes, run = analyse(path, kind)
            found = run["results"].get("diffusivity_m2_s", {}).get("value", np.nan) / DIFFUSIVITY_M2_S - 1
            print(
                f"  {run['status']} in {cpu_s:.0f} s of processor and {peak_bytes / 1e6:.0f} MB; "
                f"α is off by {found:.2%}",
                *run["warnings"],
            )


if __name__ == "__main__":
    main()
