"""Heat sources in a thin specimen, from its temperatures. See docs/heat-source.md."""

from drivers.bench import Bench
from labcontrol.core.context import Context
from labcontrol.core.method import Analysis, Method, Plan
from labcontrol.core.recording import Recording
from labcontrol.methods.heat_source.reduction import Specimen
from labcontrol.methods.heat_source.settings import SourceSettings
from labcontrol.thermography.source import check_frames
from labcontrol.thermography.triggered_recording import Watch

WATCH = Watch(
    prepare="The specimen must be mounted, unloaded and at rest.",
    act="Start the loading.",
    event="the heating",
    duration_s=20.0,
    frame_rate_hz=12.5,
)


def plan(settings: SourceSettings, bench: Bench) -> Plan:
    camera = bench.camera.spec()
    Specimen(settings, camera.width_px, camera.height_px)
    return WATCH.plan(settings, bench)


def measure(ctx: Context, settings: SourceSettings) -> None:
    WATCH.record(ctx, settings, settings.roi)


def check(settings: SourceSettings, recording: Recording) -> None:
    source = check_frames(settings, recording)
    Specimen(settings, source.width_px, source.height_px)


def begin_analysis(settings: SourceSettings) -> Analysis:
    from labcontrol.methods.heat_source.analysis import SourceAnalysis  # the window needs none of its SciPy

    return SourceAnalysis(settings)


METHOD = Method(
    "heat-source", "Heat sources", SourceSettings, ("camera",), plan, measure, check, begin_analysis
)
