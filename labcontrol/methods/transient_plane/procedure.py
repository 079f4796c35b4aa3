"""The camera watches, and the operator lowers the sample."""

from drivers.bench import Bench
from labcontrol.core.errors import InputError
from labcontrol.core.method import Plan
from labcontrol.methods.transient_plane.reduction import Depths
from labcontrol.methods.transient_plane.settings import PlaneSettings
from labcontrol.thermography.triggered_recording import Watch

WATCH = Watch(
    prepare="The sample must be at room temperature, above the hot surface.",
    act="Lower the sample onto it.",
    event="the contact",
    duration_s=10.0,
    frame_rate_hz=50.0,
    layout_type=Depths,
)


def plan(settings: PlaneSettings, bench: Bench) -> Plan:
    if (settings.surface_k or 0) >= settings.max_temperature_k:
        raise InputError(f"surface_k is above max_temperature_k ({settings.max_temperature_k:g} K).")
    return WATCH.plan(settings, bench)
