"""Calibrating the impedance bench with an open, a short and a known resistor. See docs/hardware.md."""

from labcontrol.core.method import Method
from labcontrol.methods.eis_calibration.analysis import CalibrationAnalysis, check
from labcontrol.methods.eis_calibration.procedure import measure, plan
from labcontrol.methods.eis_calibration.settings import CalibrationSettings

METHOD = Method(
    name="eis-calibration",
    title="Impedance: calibrate the bench",
    settings=CalibrationSettings,
    devices=("daq", "relays"),
    plan=plan,
    procedure=measure,
    check=check,
    analysis=CalibrationAnalysis,
    calibrates="eis",
)
