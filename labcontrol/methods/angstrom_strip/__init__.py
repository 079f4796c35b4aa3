"""Thermal diffusivity of a strip from a thermal wave, by Ångström's method. See docs/angstrom-strip.md."""

from labcontrol.methods import Method
from labcontrol.methods.angstrom_strip.analysis import StripAnalysis
from labcontrol.methods.angstrom_strip.planner import advise
from labcontrol.methods.angstrom_strip.procedure import measure, plan
from labcontrol.methods.angstrom_strip.settings import StripSettings
from labcontrol.methods.angstrom_strip.sources import check

METHOD = Method(
    name="angstrom-strip",
    title="Ångström strip",
    settings=StripSettings,
    devices=("generator", "camera"),
    plan=plan,
    procedure=measure,
    check=check,
    analysis=StripAnalysis,
    preload=("nutpie",),
    needs_live_camera=False,
    advise=advise,
)
