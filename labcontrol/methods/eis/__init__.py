"""Impedance spectroscopy with chirps through a relay-switched shunt bank. See docs/eis.md."""

from drivers.bench import Bench
from labcontrol.core.method import Method, Plan
from labcontrol.methods.eis.analysis import EisAnalysis, check
from labcontrol.methods.eis.overlay import check_overlay
from labcontrol.methods.eis.procedure import measure, plan
from labcontrol.methods.eis.settings import EisSettings


def _plan(settings: EisSettings, bench: Bench) -> Plan:
    check_overlay(settings.overlay)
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
