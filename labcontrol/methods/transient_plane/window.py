"""Which frames count: those after the contact for which the sample is still semi-infinite."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from labcontrol.errors import NoResultError
from labcontrol.methods.transient_plane.erf import CONTACT, LOG_DIFFUSIVITY, OFFSET, Fit, Prior, first_guess
from labcontrol.methods.transient_plane.rows import Cells, Contact, cells_after
from labcontrol.methods.transient_plane.settings import PlaneSettings

MOST_FOURIER = 0.2  # Hu's eq. 7.3
# At that Fourier number the far face is already 11 % of the step off, so deep rows must leave earlier.
MOST_ECHO = 1e-4
FIRST_FRAMES, LEAST_FRAMES, GROWTH = 6, 3, 1.5
SETTLING_LAGS = 5.0  # the detector's lag is a plain delay only after so many time constants
STEADY_SDS, STEADY_LOG, STEADY_MISFIT = 3.0, 1e-3, 1e-4


@dataclass(frozen=True)
class Window:
    fit: Fit
    contact: Contact
    prior: Prior
    fourier: float | None  # at the last frame used, where the sample's height is known


def choose(contact: Contact, settings: PlaneSettings, pixel_m: float, lag_s: float) -> Window:
    prior = _prior(contact, settings, pixel_m, lag_s)
    frame_s, start = contact.frame_s, _start(contact, settings, prior)
    settling_s = max(1.5 * frame_s, SETTLING_LAGS * lag_s)
    length = settings.length_m / pixel_m if settings.length_m else None
    cleaned, fit = contact, None
    for _ in range(2):  # the second time with the contact time and the diffusivity of the first
        cleaned = contact.without_pattern(min(start[CONTACT], contact.crossed_s - frame_s))
        cells = cells_after(cleaned, start[CONTACT], start[CONTACT] + settling_s)
        fit = _longest(cells, contact, prior, start, length)
        start = fit.best
    assert fit is not None
    age_s = fit.cells.time_s.max() - start[CONTACT]
    return Window(fit, cleaned, prior, np.exp(start[LOG_DIFFUSIVITY]) * age_s / length**2 if length else None)


def _prior(contact: Contact, settings: PlaneSettings, pixel_m: float, lag_s: float) -> Prior:
    """What is not given gets a prior so wide that it only keeps the fit finite."""
    level_k, span_k = (
        np.nanmedian(contact.temperature_k),
        np.ptp(np.nanquantile(contact.temperature_k, [0, 1])),
    )
    pairs = [
        (0.0, 100.0),
        (0.5, 10.0 * len(contact.row))
        if settings.offset_m is None
        else (settings.offset_m / pixel_m, settings.offset_sd_px),
        (contact.crossed_s, 10 * np.ptp(contact.time_s))
        if settings.contact_time_s is None
        else (settings.contact_time_s + lag_s, contact.frame_s),
        *(
            (level_k, 100 * span_k) if given_k is None else (given_k, settings.temperature_sd_k)
            for given_k in (settings.initial_k, settings.surface_k)
        ),
    ]
    return Prior(*np.array(pairs, float).T)


def _start(contact: Contact, settings: PlaneSettings, prior: Prior) -> np.ndarray:
    frame_s, crossed_s = contact.frame_s, contact.crossed_s
    # A nearest row that lies deep, or a recording that begins late, shows the change long after the contact.
    contacts_s = crossed_s - np.geomspace(0.3 * frame_s, max(contact.peak_s - crossed_s, 3 * frame_s), 10)
    if settings.contact_time_s is not None:
        contacts_s = prior.mean[CONTACT, None]
        if contacts_s[0] > crossed_s + 3 * frame_s:
            raise NoResultError(
                f"The sample changes from {crossed_s:.4g} s on, before contact_time_s ({settings.contact_time_s:g} s). "
                "That counts on the recording's own axis; leave it out to have it found."
            )
    cells = cells_after(contact, contacts_s[0], max(crossed_s, contacts_s[0]) + 0.5 * frame_s)
    times_s = np.unique(cells.time_s)
    if len(times_s) < LEAST_FRAMES:
        raise NoResultError("The recording ends too soon after the contact.")
    early_s = max(times_s[min(3 * FIRST_FRAMES, len(times_s) - 1)], (3 * crossed_s + contact.peak_s) / 4)
    # The far face spoils the late frames, and it is not yet known which are late.
    bent = np.abs(contact.temperature_k - contact.temperature_k[0])
    far, near = np.nan_to_num(bent[:, -1]), np.nanmax(np.nan_to_num(bent))
    reached_s = contact.time_s[np.argmax(np.r_[far[:-1] > 0.2 * near + 5 * contact.noise_sd_k, True])]
    early_s = max(min(early_s, reached_s), times_s[min(FIRST_FRAMES, len(times_s) - 1)])
    return first_guess(cells[cells.time_s <= early_s], prior.mean[OFFSET], contacts_s)


def _longest(cells: Cells, contact: Contact, prior: Prior, start: np.ndarray, length: float | None) -> Fit:
    """The window grows until the Fourier number reaches its limit. If the sample's height is unknown, it
    grows until the diffusivity or the misfit moves, and then goes back by two steps, a factor of 2.25 in
    time, over which the far face's echo falls by orders of magnitude.
    """
    diffusivity, age_s = np.exp(start[LOG_DIFFUSIVITY]), cells.time_s - start[CONTACT]
    depth = cells.row + start[OFFSET]
    usable = (depth > 0) & (cells.time_s <= max(contact.peak_s, contact.crossed_s + 20 * contact.frame_s))
    if length is not None:
        echo = erfc((2 * length - depth) / (2 * np.sqrt(diffusivity * age_s)))
        usable &= (
            (diffusivity * age_s <= MOST_FOURIER * length**2) & (echo <= MOST_ECHO) & (depth < length - 3)
        )
    cells, age_s = cells[usable], age_s[usable]
    ages_s = np.unique(age_s)
    if len(ages_s) < LEAST_FRAMES or len(np.unique(cells.row)) < 3:
        raise NoResultError(
            f"The sample is semi-infinite in fewer than {LEAST_FRAMES} frames. "
            "Film faster, or use a taller sample."
        )
    if length is not None:
        return Fit(cells, contact.noise_sd_k, prior, start)
    # The sample is at least as tall as the region, so up to this age no echo can reach any row.
    safe_s = 0.03 * depth.max() ** 2 / diffusivity
    until_s = max(ages_s[min(FIRST_FRAMES, len(ages_s)) - 1], safe_s)
    fits = [Fit(cells[age_s <= until_s], contact.noise_sd_k, prior, start)]
    while until_s < ages_s[-1]:
        until_s *= GROWTH
        new = Fit(
            cells[age_s <= until_s], contact.noise_sd_k, prior, fits[-1].best if _sure(fits[-1]) else start
        )
        if any(_moved(old, new) for old in fits[-2:]):
            return fits[max(len(fits) - 2, 0)]
        fits.append(new)
    return fits[-1]


def _sure(fit: Fit) -> bool:
    return bool(fit.sd[LOG_DIFFUSIVITY] < 0.1)


def _moved(old: Fit, new: Fit) -> bool:
    apart = abs(new.best - old.best)[LOG_DIFFUSIVITY] > max(STEADY_SDS * old.sd[LOG_DIFFUSIVITY], STEADY_LOG)
    unseen = np.sqrt(np.average(old.residual_k**2, weights=old.cells.samples)) / abs(old.step_k)
    return _sure(old) and (apart or new.misfit > old.misfit + max(0.5 * unseen, STEADY_MISFIT))
