"""Which frames count: those after the contact for which the sample is still semi-infinite."""

from dataclasses import dataclass

import numpy as np
import scipy

from labcontrol.core.errors import NoResultError
from labcontrol.methods.transient_plane.model import (
    CONTACT,
    INITIAL,
    LOG_DIFFUSIVITY,
    LOSS,
    OFFSET,
    SURFACE,
    Fit,
    Prior,
    first_guess,
)
from labcontrol.methods.transient_plane.reduction import LEAST_ROWS, Cells, Contact, cells_after
from labcontrol.methods.transient_plane.settings import PlaneSettings

MOST_FOURIER = 0.2  # Hu's eq. 7.3
# At that Fourier number the far face is already 11 % of the step off, so deep rows must leave earlier.
MOST_ECHO = 1e-4
FIRST_FRAMES, LEAST_FRAMES, GROWTH = 6, 3, 1.5
TOO_SOON = "The recording ends too soon after the contact."
EDGE_PX = 3  # rows so near to the far face may lie beyond it
SUSPECT_SDS, LOSS_SDS = 2.0, 4.0
SETTLING_LAGS = 5.0  # the detector's lag is a plain delay only after so many time constants
STEADY_SDS, STEADY_LOG, STEADY_MISFIT = 3.0, 1e-3, 1e-4


@dataclass(frozen=True)
class Window:
    fit: Fit
    contact: Contact
    prior: Prior
    fourier: float | None  # at the last frame used, where the sample's height is known


def choose(contact: Contact, settings: PlaneSettings, pixel_m: float, lag_s: float) -> Window:
    """The erf model's window, or the fin's if the sides clearly lose heat."""
    prior = _prior(contact, settings, pixel_m, lag_s)
    settling_s = max(1.5 * contact.frame_s, SETTLING_LAGS * lag_s)
    length = settings.length_m / pixel_m if settings.length_m else None

    def settle(prior: Prior, start: np.ndarray) -> Window:
        for _ in range(2):  # the second time with the contact time and the diffusivity of the first
            cleaned = contact.without_pattern(min(start[CONTACT], contact.crossed_s - contact.frame_s))
            cells = cells_after(cleaned, start[CONTACT], start[CONTACT] + settling_s)
            fit = _longest(cells, contact, prior, start, length)
            start = fit.best
        age_s = fit.cells.time_s.max() - start[CONTACT]
        return Window(
            fit, cleaned, prior, np.exp(start[LOG_DIFFUSIVITY]) * age_s / length**2 if length else None
        )

    plain = settle(prior, _start(contact, settings, prior))
    losing = Prior(np.r_[prior.mean, 0.0], np.r_[prior.sd, 1 / contact.frame_s])
    trial = Fit(plain.fit.cells, contact.noise_sd_k, losing, np.r_[plain.fit.best, 0.0])
    if not _sure(trial) or trial.best[LOSS] < SUSPECT_SDS * trial.sd[LOSS]:
        return plain
    fin = settle(losing, trial.best)
    return fin if _sure(fin.fit) and fin.fit.best[LOSS] > LOSS_SDS * fin.fit.sd[LOSS] else plain


def _prior(contact: Contact, settings: PlaneSettings, pixel_m: float, lag_s: float) -> Prior:
    """What is not given gets a prior so wide that it only keeps the fit finite."""
    low_k, level_k, high_k = np.nanquantile(contact.temperature_k, [0, 0.5, 1])
    mean = np.array([0.0, 0.5 - contact.row[0], contact.crossed_s, level_k, level_k])
    sd = np.array(
        [100.0, 10.0 * len(contact.row), 10 * np.ptp(contact.time_s), *[100 * (high_k - low_k)] * 2]
    )
    if settings.offset_m is not None:
        mean[OFFSET], sd[OFFSET] = settings.offset_m / pixel_m, settings.offset_sd_px
    if settings.contact_time_s is not None:
        mean[CONTACT], sd[CONTACT] = settings.contact_time_s + lag_s, contact.frame_s
    for index, given_k in ((INITIAL, settings.initial_k), (SURFACE, settings.surface_k)):
        if given_k is not None:
            mean[index], sd[index] = given_k, settings.temperature_sd_k
    return Prior(np.r_[mean, 0.0], np.r_[sd, settings.drift_sd_k_s + 1e-9])


def _start(contact: Contact, settings: PlaneSettings, prior: Prior) -> np.ndarray:
    frame_s, crossed_s = contact.frame_s, contact.crossed_s
    # A nearest row that lies deep, or a recording that begins late, shows the change long after the contact.
    contacts_s = crossed_s - np.geomspace(0.3 * frame_s, max(contact.peak_s - crossed_s, 3 * frame_s), 10)
    if settings.contact_time_s is not None:
        contacts_s = prior.mean[CONTACT, None]
        if contacts_s[0] > crossed_s + 3 * frame_s:
            raise NoResultError(
                f"The sample changes from {crossed_s:.4g} s on, before contact_time_s "
                f"({settings.contact_time_s:g} s). That counts on the recording's own axis; leave it out to "
                "have it found."
            )
    cells = cells_after(contact, contacts_s[0], max(crossed_s, contacts_s[0]) + 0.5 * frame_s)
    times_s = np.unique(cells.time_s)
    if len(times_s) < LEAST_FRAMES:
        raise NoResultError(TOO_SOON)
    early_s = max(times_s[min(3 * FIRST_FRAMES, len(times_s) - 1)], (3 * crossed_s + contact.peak_s) / 4)
    # The far face spoils the late frames, and it is not yet known which are late.
    bent = np.abs(contact.temperature_k - contact.temperature_k[0])
    far, near = np.nan_to_num(bent[:, -1]), np.nanmax(np.nan_to_num(bent))
    reached_s = contact.time_s[np.argmax(np.r_[far[:-1] > 0.2 * near + 5 * contact.noise_sd_k, True])]
    early_s = max(min(early_s, reached_s), times_s[min(FIRST_FRAMES, len(times_s) - 1)])
    return first_guess(
        cells[cells.time_s <= early_s], max(prior.mean[OFFSET], 0.5 - contact.row[0]), contacts_s
    )


def _longest(cells: Cells, contact: Contact, prior: Prior, start: np.ndarray, length: float | None) -> Fit:
    """The window grows until the Fourier number reaches its limit. If the sample's height is unknown, it
    grows until the diffusivity or the misfit moves, and then goes back by two steps, a factor of 2.25 in
    time, over which the far face's echo falls by orders of magnitude.
    """
    diffusivity, age_s = np.exp(start[LOG_DIFFUSIVITY]), cells.time_s - start[CONTACT]
    depth = cells.row + start[OFFSET]
    touching = (depth > 0) & (cells.time_s <= max(contact.peak_s, contact.crossed_s + 20 * contact.frame_s))

    def enough(chosen: np.ndarray) -> bool:
        return (
            len(np.unique(age_s[chosen])) >= LEAST_FRAMES and len(np.unique(cells.row[chosen])) >= LEAST_ROWS
        )

    height = length or depth.max()  # the sample is at least as tall as the region
    echo = scipy.special.erfc((2 * height - depth) / (2 * np.sqrt(diffusivity * age_s)))
    safe = touching & (diffusivity * age_s <= MOST_FOURIER * height**2) & (echo <= MOST_ECHO)
    safe &= depth < (length or np.inf) - EDGE_PX
    if not enough(touching):
        raise NoResultError(TOO_SOON)
    if length and not enough(safe):
        raise NoResultError(
            f"The sample is semi-infinite in fewer than {LEAST_FRAMES} frames. "
            "Film faster, or use a taller sample."
        )
    fits = [Fit(cells[safe], contact.noise_sd_k, prior, start)] if enough(safe) else []
    if length:
        return fits[0]
    ages_s = np.unique(age_s[touching])
    until_s = max(ages_s[min(FIRST_FRAMES, len(ages_s)) - 1], age_s[touching & ~safe].min(initial=ages_s[-1]))
    while True:
        guess = fits[-1].best if fits and _sure(fits[-1]) else start
        new = Fit(cells[safe | (touching & (age_s <= until_s))], contact.noise_sd_k, prior, guess)
        if any(_moved(old, new) for old in fits[-2:]):
            return _clean(fits[:-1] or fits)
        if until_s >= ages_s[-1]:
            return _clean([*fits, new])
        fits.append(new)
        until_s *= GROWTH


def _clean(fits: list[Fit]) -> Fit:
    """The longest window, unless more frames have made the fit much less certain, as only a misfit can."""
    least = min(fit.sd[LOG_DIFFUSIVITY] for fit in fits)
    return next((fit for fit in reversed(fits) if fit.sd[LOG_DIFFUSIVITY] <= 2 * least), fits[-1])


def _sure(fit: Fit) -> bool:
    return bool(fit.sd[LOG_DIFFUSIVITY] < 0.1)


def _moved(old: Fit, new: Fit) -> bool:
    apart = abs(new.best - old.best)[LOG_DIFFUSIVITY] > max(STEADY_SDS * old.sd[LOG_DIFFUSIVITY], STEADY_LOG)
    return _sure(old) and (apart or new.misfit > old.misfit + max(0.5 * old.scatter, STEADY_MISFIT))
