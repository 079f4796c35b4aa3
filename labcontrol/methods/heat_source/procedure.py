"""The camera watches, and the operator starts the loading."""

from labcontrol.methods.heat_source.reduction import Specimen
from labcontrol.thermography.triggered_recording import Watch

WATCH = Watch(
    prepare="The specimen must be mounted, unloaded and at rest.",
    act="Start the loading.",
    event="the heating",
    duration_s=20.0,
    frame_rate_hz=12.5,
    layout_type=Specimen,
)
