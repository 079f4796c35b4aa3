"""Diffusivity of a block that is lowered onto a hot surface. See docs/transient-plane.md."""

from collections.abc import Sequence

from drivers.bench import Bench
from labcontrol.core.context import Context
from labcontrol.core.errors import InputError
from labcontrol.core.method import Analysis, Method, Plan
from labcontrol.core.recording import Recording
from labcontrol.core.results import Outcome
from labcontrol.methods.transient_plane.reduction import Depths
from labcontrol.methods.transient_plane.settings import PlaneSettings
from labcontrol.thermography.source import check_frames
from labcontrol.thermography.triggered_recording import Watch

WATCH = Watch(
    prepare="The sample must be at room temperature, above the hot surface.",
    act="Lower the sample onto it.",
    event="the contact",
    duration_s=10.0,
    frame_rate_hz=50.0,
)


def plan(settings: PlaneSettings, bench: Bench) -> Plan:
    camera = bench.camera.spec()
    Depths(settings, camera.width_px, camera.height_px)
    if (settings.surface_k or 0) >= settings.max_temperature_k:
        raise InputError(f"surface_k is above max_temperature_k ({settings.max_temperature_k:g} K).")
    return WATCH.plan(settings, bench)


def measure(ctx: Context, settings: PlaneSettings) -> None:
    WATCH.record(ctx, settings, settings.roi)


def check(settings: PlaneSettings, recording: Recording) -> None:
    source = check_frames(settings, recording)
    Depths(settings, source.width_px, source.height_px)


# These two import late, because the window needs none of their SciPy.
def begin_analysis(settings: PlaneSettings) -> Analysis:
    from labcontrol.methods.transient_plane.analysis import PlaneAnalysis

    return PlaneAnalysis(settings)


def combine(runs: Sequence[tuple[PlaneSettings, Outcome]]) -> Outcome:
    from labcontrol.methods.transient_plane import repeats

    return repeats.combine(runs)


METHOD = Method(
    name="transient-plane",
    title="Transient plane",
    settings=PlaneSettings,
    devices=("camera",),
    plan=plan,
    procedure=measure,
    check=check,
    analysis=begin_analysis,
    combine=combine,
)
