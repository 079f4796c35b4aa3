"""The Ångström disk's figures: accuracy and coverage over seeds, the solver, the rings and the posterior.

python benchmarks/disk.py intervals [CASE ...] [--runs 100] [--full] [--pixel-mm 0.5]
python benchmarks/disk.py solver | rings | posterior
"""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

import labcontrol
from hardware_sims.samples.disk_marching import MarchedDisk
from hardware_sims.samples.disk_recordings import record_periodic
from hardware_sims.samples.disks import CopperDisk, Disk, GraphiteDisk
from labcontrol.core.results import Outcome
from labcontrol.formats.kinds import recognise
from labcontrol.methods.angstrom_disk import METHOD
from labcontrol.methods.angstrom_disk.rig import Rig
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.solver import FUNDAMENTAL, MEAN, NODES, periodic_state

MODELS = ("measured-boundary", "lamp")
SAMPLES: dict[str, type[Disk]] = {"graphite": GraphiteDisk, "copper": CopperDisk}
# With the lens and the emissivity known exactly, only the noise model is left to make the interval.
EXACT = {"scale_sd": 0.0, "emissivity_sd": 0.0}
# Changes to the sample, and to the settings, by the seed.
VARIANTS: dict[str, Callable[[int], tuple[dict[str, Any], dict[str, Any]]]] = {
    "": lambda seed: ({}, {}),
    "-exact": lambda seed: (EXACT, EXACT),
    "-emissivity": lambda seed: ({"emissivity_sd": 0.0}, {"emissivity": 0.88 if seed % 2 else 0.96}),
}
CASES = [name + variant for name in SAMPLES for variant in VARIANTS]


def analysed(arrays: dict[str, np.ndarray], settings: DiskSettings, full: bool) -> Outcome:
    analysis = METHOD.analysis(settings)
    analysis.advance(recognise(arrays))
    return analysis.finish() if full else analysis.estimate()


def intervals(case: str, seeds: range, full: bool, pixel_m: float) -> bool:
    name = case.split("-")[0]
    figures: dict[str, dict[str, list[float]]] = {model: defaultdict(list) for model in MODELS}
    for seed in seeds:
        sim, changes = VARIANTS[case.removeprefix(name)](seed)
        size_px = round(0.1 / pixel_m)
        sample = SAMPLES[name](width_px=size_px, height_px=size_px, pixel_m=pixel_m, lost_frames=0.05, **sim)
        settings = DiskSettings(**sample.settings | changes | {"pixel_m": pixel_m})
        # A little over five cycles, so that the live estimate has all five.
        arrays, scene = record_periodic(
            sample, seed, bias_v=settings.bias_v, cycles=5.15, emissivity=settings.emissivity
        )
        for model, found in figures.items():
            outcome = analysed(arrays, settings.changed({"model": model}), full)
            if outcome.problem:
                raise SystemExit(f"{case}, {model}, seed {seed}: {outcome.problem}")
            alpha, kelvin = outcome.results["diffusivity_m2_s"], outcome.results["temperature_k"]
            true_k = scene.true_k(outcome.diagnostics["camera_mean_k"])
            truth = sample.diffusivity_m2_s(kelvin.value)
            found["covers α"].append(alpha.low <= truth <= alpha.high)
            if settings.emissivity_sd:
                found["covers T"].append(kelvin.low <= true_k <= kelvin.high)
            found["error at the stated T, %"].append(100 * abs(alpha.value / truth - 1))
            found["error at the true T, %"].append(
                100 * abs(alpha.value / sample.diffusivity_m2_s(true_k) - 1)
            )
            found["half-width, %"].append(100 * alpha.half_width / alpha.value)
            found["warnings"].append(len(outcome.warnings) - (model == "lamp"))
            if full:
                found["R-hat"].append(outcome.diagnostics["r_hat"])
                found["1000 / ESS"].append(1000 / outcome.diagnostics["ess"])
                found["surrogate's error, %"].append(100 * outcome.diagnostics["surrogate_error"])
    met = True
    for model, found in figures.items():
        print(f"{case}, {model}, {len(seeds)} runs, {'NUTS' if full else 'live estimate'}")
        for label, values in found.items():
            if label.startswith("covers"):
                print(f"  {label}: {np.mean(values):.1%}")
            else:
                print(f"  {label}: median {np.median(values):.4g}, worst {max(values):.4g}", flush=True)
        # An emissivity that is always off by more than three deviations cannot be covered.
        met &= case.endswith("-emissivity") or 0.90 <= np.mean(found["covers α"]) <= 0.99
        met &= max(found["error at the stated T, %"]) <= 2
    return met


def marched(
    rig: Rig, settings: DiskSettings, cells: int, steps: int, change: float
) -> tuple[np.ndarray, np.ndarray]:
    """Radii, with the mean and the fundamental once a cycle changes them by that share of the wave."""
    material = rig.material
    frequency_hz = settings.frequency_hz or np.nan
    disk = MarchedDisk(
        rig.radius_m, rig.thickness_m, cells, material.heat_capacity_j_m3k, reference(rig), 1000.0
    )
    fine_m = np.linspace(0, rig.radius_m, 20 * cells + 1)
    fine = rig.exposure(fine_m, settings.bias_v, settings.amplitude_v, rig.lamp.sigma_m)
    gain, swing, emissivity = (np.interp(disk.radius_m, fine_m, v) for v in vars(fine).values())
    emissivity[-1] += material.front_emissivity * disk.rim_share
    for _ in range(60):  # to the steady state, in long steps
        disk.step(1.0, gain, emissivity)
    turns = np.exp(-2j * np.pi * np.arange(1, steps + 1) / steps)
    before = np.zeros((2, cells))
    while True:
        cycle = np.empty((steps, cells))
        for step in range(steps):
            disk.step(
                1 / frequency_hz / steps, gain + swing * np.cos(2 * np.pi * (step + 0.5) / steps), emissivity
            )
            cycle[step] = disk.temperature_k
        now = np.array([cycle.mean(axis=0), 2 * turns @ cycle / steps])
        if np.max(np.abs(now - before) / np.abs(now[FUNDAMENTAL])) < change:
            return disk.radius_m, now
        before = now


def reference(rig: Rig) -> Callable[[np.ndarray], np.ndarray]:
    a, b = rig.material.reference or (np.nan, np.nan)
    return lambda kelvin: 1 / (a * kelvin + b)


def solver() -> bool:
    met = True
    for name, sample in SAMPLES.items():
        settings = DiskSettings(**sample.settings)
        rig = Rig(settings)
        radius_m = np.linspace(0, rig.radius_m, NODES)
        exposure = rig.exposure(radius_m, settings.bias_v, settings.amplitude_v, rig.lamp.sigma_m)
        began = time.process_time()
        for _ in range(300):
            state = periodic_state(
                radius_m, rig.thickness_m, rig.material.heat_capacity_j_m3k, reference(rig), exposure, 0.1
            )
        solve_s = (time.process_time() - began) / 300
        exact_m, exact = marched(rig, settings, 4 * NODES, 1600, 1e-5)

        def error(
            at_m: np.ndarray, found: np.ndarray, exact_m: np.ndarray = exact_m, exact: np.ndarray = exact
        ) -> float:
            return max(
                np.abs(found[k] / np.interp(at_m, exact_m, exact[k]) - 1).max() for k in (MEAN, FUNDAMENTAL)
            )

        off = error(radius_m, state)
        print(f"{name}: one solve takes {1e3 * solve_s:.2f} ms, and is {off:.3%} from the limit")
        for steps in (100, 400, 1600):
            began = time.process_time()
            result = marched(rig, settings, NODES, steps, 1e-4)
            march_s = time.process_time() - began
            print(
                f"  marching {NODES} cells with {steps} steps a cycle: {march_s:.2f} s, "
                f"{march_s / solve_s:.0f} times as long, {error(*result):.3%} from the limit"
            )
            met &= steps != 400 or march_s > 100 * solve_s
        met &= off < 2e-3
    return met


def rings() -> bool:
    arrays, _ = record_periodic(GraphiteDisk(), 0, bias_v=6.0, cycles=2.2, frame_rate_hz=50.0)
    counts = np.rint(arrays.pop("temperature_k") * np.float32(10)).astype(np.uint16)
    settings = DiskSettings(**GraphiteDisk.settings, kelvin_per_count=0.1)
    recording = recognise(arrays | {"counts": counts})
    stream = recording.streams["frames"]
    reduction = METHOD.analysis(settings)
    began = time.process_time()
    for rows in range(5, stream.rows, 5):  # as a run hands them over
        reduction.advance(recording.up_to({"frames": rows}))
    rate_hz = stream.rows / (time.process_time() - began)
    print(f"{stream.rows} frames of 640×480, with the search for the centre: {rate_hz:.0f} a second")
    for model in MODELS:
        analysis = METHOD.analysis(settings.changed({"model": model}))
        analysis.advance(recording)
        began = time.process_time()
        assert analysis.estimate().results
        print(f"  a live estimate by {model}: {time.process_time() - began:.2f} s")
    return rate_hz > 50


def posterior() -> bool:
    """Whole runs at full size. A re-analysis starts a new process, and reads every frame from the disk."""
    met = True
    for name in SAMPLES:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            run = labcontrol.run("angstrom-disk", simulate=f"{name}-disk", seed=0, fast=True, data=folder)
            print(f"{name}: {run.bench_time_s:.0f} s of bench time in {time.perf_counter() - began:.1f} s")
            for model in MODELS:
                began = time.perf_counter()
                found = labcontrol.analyse("angstrom-disk", run.run_id, {"model": model}, data=folder)
                took_s = time.perf_counter() - began
                figures = found.diagnostics
                alpha, kelvin = (found.results[key].value for key in ("diffusivity_m2_s", "temperature_k"))
                print(
                    f"  {model}: {took_s:.1f} s, R-hat {figures['r_hat']:.3f}, ESS {figures['ess']:.0f}, "
                    f"surrogate within {figures['surrogate_error']:.4%}, "
                    f"α {alpha / SAMPLES[name]().diffusivity_m2_s(kelvin) - 1:+.2%} at {kelvin:.0f} K"
                )
                met &= took_s <= 20 and figures["r_hat"] <= 1.01 and figures["ess"] >= 1000
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("intervals", "solver", "rings", "posterior"))
    parser.add_argument("cases", nargs="*", default=list(SAMPLES), help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--full", action="store_true", help="sample each posterior")
    parser.add_argument("--pixel-mm", type=float, default=0.5)
    arguments = parser.parse_args()
    if arguments.part == "intervals":
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
        met = [intervals(case, seeds, arguments.full, 1e-3 * arguments.pixel_mm) for case in arguments.cases]
    else:
        met = [{"solver": solver, "rings": rings, "posterior": posterior}[arguments.part]()]
    raise SystemExit(0 if all(met) else "A target is missed.")


if __name__ == "__main__":
    main()
