"""Kill real-time runs at random moments, and see what is left.

python benchmarks/kills.py [--kills 40]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from datetime import datetime

import numpy as np

import labcontrol
from labcontrol.storage.raw import open_raw

RUNS = (["angstrom-strip", "--simulate", "copper-strip"], ["eis", "--simulate", "rc-cell"])
SHUTTER_S = 0.5  # from the simulated camera's start to its first frame


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=40)
    kills, rng, lost_s = parser.parse_args().kills, np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        finished = labcontrol.run("eis", simulate="rc-cell", fast=True, data=folder, f_min_hz=100, bias_v=0)
        store = labcontrol.open_store(folder)
        for kill in range(kills):
            known = len(store.runs())
            command = [sys.executable, "-m", "ui.cli.main", "run", *RUNS[kill % 2], "--data", folder]
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
                time.sleep(rng.uniform(1.0, 7.0))
                process.kill()
                killed = time.time()
            run = store.runs()[0]
            if len(store.runs()) == known:
                continue  # it had not begun
            assert run.status == "interrupted" and not store.verify(run.run_id), run
            recording = open_raw(store.raw_folder(run.run_id))
            elapsed_s = killed - datetime.fromisoformat(run.started_at).timestamp()
            lost_s.append(elapsed_s - run.bench_time_s - SHUTTER_S * ("frames" in recording.streams))
        assert (
            store.get(finished.run_id) == finished
            and not store.verify(finished.run_id) + store.verify_catalogue()
        )
    print(
        f"{kills} kills, {len(lost_s)} of them during a run: all reopen intact, "
        "and the finished run is unchanged"
    )
    print(
        f"From the last stored sample to the kill: median {np.median(lost_s):.2f} s, "
        f"worst {max(lost_s):.2f} s"
    )
    raise SystemExit(max(lost_s) > 1)


if __name__ == "__main__":
    main()
