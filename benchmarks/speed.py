"""Bench time of the impedance strategies against the stepped sine, and the wait for the strip's posterior.

python benchmarks/speed.py [--real-time]
"""

import argparse
import tempfile
import time
from datetime import datetime

import labcontrol


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--real-time", action="store_true", help="also run the slowest cell against the wall clock"
    )
    with tempfile.TemporaryDirectory() as folder:
        for capacitance_f in (1e-3, 0.04):
            options = {
                "simulate": "rc-cell",
                "sim": {"capacitance_f": capacitance_f},
                "seed": 0,
                "data": folder,
            }
            times = {
                strategy: labcontrol.run(
                    "eis", strategy=strategy, capacitance_estimate_f=capacitance_f, fast=True, **options
                ).bench_time_s
                for strategy in ("stepped", "classic", "fast")
            }
            figures = (
                f"{name} {seconds:.0f} s ({times['stepped'] / seconds:.1f}×)"
                for name, seconds in times.items()
            )
            print(f"{capacitance_f * 1e3:g} mF, charged and discharged: {', '.join(figures)}")
        if parser.parse_args().real_time:
            print(f"The last of those in real time: {labcontrol.run('eis', **options).bench_time_s:.0f} s")

        run = labcontrol.run("angstrom-strip", simulate="copper-strip", seed=0, data=folder)
        states = [
            event for event in labcontrol.open_store(folder).events(run.run_id) if event["kind"] == "state"
        ]
        wait_s = (
            datetime.fromisoformat(states[-1]["at"]) - datetime.fromisoformat(states[-2]["at"])
        ).total_seconds()
        print(f"Copper strip, from the last frame to the posterior: {wait_s:.1f} s (target: 10)")
        print(f"  {wait_s / run.bench_time_s:.2f} of the recording's time; ESS {run.diagnostics['ess']:.0f}")
        began = time.perf_counter()
        labcontrol.analyse("angstrom-strip", run.run_id, data=folder)
        print(f"The same run from the disk, in a new process: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
