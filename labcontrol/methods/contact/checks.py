"""What can be analysed: the plate's own frames, and those of a sound plate."""

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Recording
from labcontrol.methods.contact.settings import ContactSettings, bonded_layers, plate_crop
from labcontrol.storage.references import open_reference
from labcontrol.thermography.source import check_frames

SAME_SIZE = 0.05
OWN_SETTINGS = ("pixel_m", "roi", "heating_start_s", "frame_rate_hz", "kelvin_per_count")


def check(settings: ContactSettings, recording: Recording) -> None:
    bonded_layers(settings)
    check_reference(settings, _plate_size_m(settings, recording))


def check_reference(settings: ContactSettings, size_m: np.ndarray) -> None:
    if settings.reference is None:
        return
    try:
        sound_m = _plate_size_m(*open_sound_plate(settings))
    except InputError as error:
        raise InputError(f"The reference cannot be used. {error}") from None
    if not np.allclose(sound_m, size_m, rtol=SAME_SIZE, atol=0):
        sizes = (f"{1e3 * width:.3g} × {1e3 * height:.3g} mm" for height, width in (sound_m, size_m))
        raise InputError("The reference plate is {}, but this one is {}. Mark both alike.".format(*sizes))


def open_sound_plate(settings: ContactSettings) -> tuple[ContactSettings, Recording]:
    """A run brings its own region, scale and start. A file is taken to be filmed like the sample."""
    assert settings.reference is not None
    reference = open_reference(settings.reference)
    if reference.run is not None:
        if reference.run.method != "contact":
            raise InputError(f"Run {reference.run.run_id} was made with the method {reference.run.method}.")
        settings = settings.changed({name: reference.run.settings.get(name) for name in OWN_SETTINGS})
    return settings, reference.recording


def plate_size_m(settings: ContactSettings, width_px: int, height_px: int) -> np.ndarray:
    """Height and width."""
    return settings.pixel_size_m() * np.array(plate_crop(settings, width_px, height_px).shape)


def _plate_size_m(settings: ContactSettings, recording: Recording) -> np.ndarray:
    source = check_frames(settings, recording)
    size_m = plate_size_m(settings, source.width_px, source.height_px)
    time_s = source.time_s(recording.streams["frames"])
    if len(time_s) < 2:
        raise InputError("The method contact needs a film, and this holds fewer than two frames.")
    if (start_s := settings.heating_start_s) is not None and not time_s[0] - np.ptp(
        time_s
    ) < start_s < time_s[-1]:
        raise InputError(
            f"heating_start_s is {start_s:g} s, but the frames run from {time_s[0]:g} to {time_s[-1]:g} s."
        )
    return size_m
