"""Accuracy and coverage of transient-plane and calorimetry, on seeded samples through the simulated camera.

python benchmarks/watching.py [CASE ...] [--runs 100]

The pictures are narrow, which is quicker, and leaves more noise than the samples' own sizes do.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from watched import filmed, outcome_of

from hardware_sims.samples.aerogel import Aerogel
from hardware_sims.samples.capillary import Capillary
from labcontrol.core.results import Estimate, Outcome
from labcontrol.methods.transient_plane import METHOD

NARROW = Aerogel.settings | {"roi": [4, 136, 28, 432]}


def aerogel(seed: int, sim: dict[str, float], **changes: object) -> Outcome:
    sample = Aerogel(width_px=32, delay_s=1.0, lost_frames=0.05, **sim)
    return outcome_of("transient-plane", filmed(sample, seed, 3, 50), NARROW | changes)


def repeats(seed: int) -> Outcome:
    assert METHOD.combine is not None
    settings = METHOD.settings().changed(NARROW | {"scale_sd": 0})
    return METHOD.combine([(settings, aerogel(5 * seed + k, {"scale_sd": 0}, scale_sd=0)) for k in range(5)])


def capillary(seed: int) -> Outcome:
    regions = {"inlet_roi": [6, 40, 26, 60], "outlet_roi": [6, 145, 26, 165]}
    recording = filmed(Capillary(width_px=32, lost_frames=0.05), seed, 32.5, 12.5)
    return outcome_of("calorimetry", recording, Capillary.settings | regions)


DIFFUSIVITY = "diffusivity_m2_s", 6.5e-6
CASES = {
    "aerogel": (lambda seed: aerogel(seed, {}), *DIFFUSIVITY),
    "aerogel-exact": (lambda seed: aerogel(seed, {"scale_sd": 0}, scale_sd=0), *DIFFUSIVITY),
    "aerogel-no-height": (lambda seed: aerogel(seed, {}, length_m=None), *DIFFUSIVITY),
    "aerogel-losing": (lambda seed: aerogel(seed, {"side_loss_1_s": 1.0}), *DIFFUSIVITY),
    "aerogel-repeats": (repeats, *DIFFUSIVITY),
    "capillary": (capillary, "power_w", 0.02),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    for case in options.cases:
        measure, name, truth = CASES[case]
        found: list[Estimate] = [measure(seed).results[name] for seed in range(options.runs)]
        value, low, high = np.array([(e.value, e.low, e.high) for e in found]).T / truth
        print(
            f"{case}: bias {value.mean() - 1:+.3%}, worst error {np.abs(value - 1).max():.3%}, "
            f"interval ±{np.median(high - low) / 2:.3%}, covers {np.mean((low <= 1) & (high >= 1)):.0%}"
        )
