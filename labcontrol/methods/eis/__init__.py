"""Impedance spectroscopy with chirps through a relay-switched shunt bank. See docs/eis.md."""

from labcontrol.core.method import Method
from labcontrol.methods.eis.analysis import EisAnalysis, check
from labcontrol.methods.eis.procedure import measure, plan
from labcontrol.methods.eis.settings import EisSettings

METHOD = Method(
    name="eis",
    title="Impedance spectroscopy",
    settings=EisSettings,
    devices=("daq", "relays"),
    plan=plan,
    procedure=measure,
    check=check,
    analysis=EisAnalysis,
)
