"""Impedance spectroscopy with chirps through a relay-switched shunt bank. See docs/eis.md."""

from pathlib import Path

from drivers.bench import Bench
from labcontrol.methods import Method, Plan
from labcontrol.methods.eis.analysis import EisAnalysis, check
from labcontrol.methods.eis.overlay import read_overlay
from labcontrol.methods.eis.procedure import measure, plan
from labcontrol.methods.eis.settings import EisSettings


def _plan(settings: EisSettings, bench: Bench) -> Plan:
    # An overlay that cannot be read is refused before the run. A run's id is no path until the run is made.
    if settings.overlay and Path(settings.overlay).exists():
        read_overlay(settings.overlay)
    return plan(settings, bench)


METHOD = Method(
    name="eis",
    title="Impedance spectroscopy",
    settings=EisSettings,
    devices=("daq", "relays"),
    plan=_plan,
    procedure=measure,
    check=check,
    analysis=EisAnalysis,
)
