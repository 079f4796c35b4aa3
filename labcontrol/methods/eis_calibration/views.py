"""The standards as the bench reads them, and the accuracy that its leads allow."""

import numpy as np

from labcontrol.core.views import Axis, Curve, Plot
from labcontrol.electrochemistry.calibration import Calibration
from labcontrol.methods.eis_calibration.reduction import Standard, Tone

FREQUENCY, SIZE = Axis("Frequency", "Hz", log=True), Axis("|Z|", "Ω", log=True)
SHOWN_BAND_HZ = (0.01, 1e5)


def standards_plot(tones: list[Tone]) -> Plot:
    curves = []
    for standard in Standard:
        read = [tone.phasors for tone in tones if tone.standard is standard]
        frequency_hz = np.array([phasors.frequency_hz for phasors in read])
        size_ohm = np.array([phasors.size_ohm for phasors in read])
        curves.append(Curve(standard.name.lower(), frequency_hz, size_ohm, "points", standard.value))
    return Plot("Standards", "As the bench reads them", FREQUENCY, SIZE, tuple(curves))


def accuracy_plot(calibration: Calibration) -> Plot:
    return Plot("Accuracy", "What the leads allow", FREQUENCY, SIZE, calibration.contours(*SHOWN_BAND_HZ))
