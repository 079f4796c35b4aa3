"""The camera watches, and the operator switches the laser."""

from labcontrol.core.context import Context
from labcontrol.methods.calorimetry.reduction import Tube
from labcontrol.methods.calorimetry.settings import CalorimetrySettings
from labcontrol.thermography.triggered_recording import Watch

WATCH = Watch(
    prepare="The pump must be running, and the laser off.",
    act="Switch the laser on.",
    event="the heating",
    duration_s=60.0,
    frame_rate_hz=12.5,
    layout_type=Tube,
)


def measure(ctx: Context, settings: CalorimetrySettings) -> None:
    WATCH.record(ctx, settings, settings.outlet_roi)
    ctx.step("The recording is complete. Switch the laser off.")
