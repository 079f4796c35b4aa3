"""The power that a laser leaves in a flowing liquid. See docs/calorimetry.md."""

from drivers.bench import Bench
from labcontrol.core.context import Context
from labcontrol.core.method import Method, Plan
from labcontrol.core.recording import Recording
from labcontrol.methods.calorimetry.analysis import CalorimetryAnalysis
from labcontrol.methods.calorimetry.reduction import Tube
from labcontrol.methods.calorimetry.settings import CalorimetrySettings
from labcontrol.thermography.source import check_frames
from labcontrol.thermography.triggered_recording import Watch

WATCH = Watch(
    prepare="The pump must be running, and the laser off.",
    act="Switch the laser on.",
    event="the heating",
    duration_s=60.0,
    frame_rate_hz=12.5,
)


def plan(settings: CalorimetrySettings, bench: Bench) -> Plan:
    camera = bench.camera.spec()
    Tube(settings, camera.width_px, camera.height_px)
    return WATCH.plan(settings, bench)


def measure(ctx: Context, settings: CalorimetrySettings) -> None:
    WATCH.record(ctx, settings, settings.outlet_roi)
    ctx.step("The recording is complete. Switch the laser off.")


def check(settings: CalorimetrySettings, recording: Recording) -> None:
    source = check_frames(settings, recording)
    Tube(settings, source.width_px, source.height_px)


METHOD = Method(
    name="calorimetry",
    title="Laser calorimetry",
    settings=CalorimetrySettings,
    devices=("camera",),
    plan=plan,
    procedure=measure,
    check=check,
    analysis=CalorimetryAnalysis,
)
