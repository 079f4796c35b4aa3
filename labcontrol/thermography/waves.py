"""What the Ångström methods share: taking a wave from a lock-in, or saying why there is none."""

from collections.abc import Mapping

import numpy as np

from labcontrol.core.errors import InputError, NoResultError
from labcontrol.core.recording import Stream
from labcontrol.core.units import format_quantity
from labcontrol.numerics.lockin import MIN_CYCLES, MIN_SAMPLES_PER_CYCLE, LockIn, Wave

CLARITY = 6.0
FREQUENCY_TOLERANCE = 0.02


def check_times(stream: Stream) -> None:
    if "time_s" in stream.columns:
        time_s = stream.columns["time_s"][0 : stream.rows].astype(float)
        if len(bad := np.flatnonzero(~(np.abs(time_s) < 1e12) | (np.diff(time_s, prepend=-np.inf) < 0))):
            raise InputError(f"time_s is missing or goes back in row {bad[0] + 1}.")


def clear_wave(
    lockin: LockIn, noun: str, read: int, left_out: Mapping[str, int], hint: str
) -> tuple[Wave, float, list[str]]:
    """The wave, the relative error of its frequency, and warnings.

    Of `read` frames or rows (`noun`), `left_out` counts those that the lock-in did not get, by the
    reason. `hint` says what to check if there is no wave at any frequency.
    """
    wave, frequency = lockin.wave(), format_quantity(lockin.frequency_hz, "Hz", 4)
    warnings = [f"{n} of {read} {noun} were {why} and left out." for why, n in left_out.items() if n]
    if wave is None and left_out["frozen"] < read / 2:
        raise NoResultError(
            f"There are not yet {MIN_CYCLES} whole cycles of {frequency} "
            f"with {MIN_SAMPLES_PER_CYCLE} or more {noun} in each. {' '.join(warnings)}".strip()
        )
    if wave is None or wave.clarity < CLARITY:
        if (other := lockin.strongest(0.4, 8.0)) is not None:
            found_hz = other[0] * lockin.frequency_hz
            hint = f"There is one at {format_quantity(found_hz, 'Hz', 3)}. Check frequency_hz."
        raise NoResultError(f"No thermal wave at {frequency} stands clear of the noise. {hint}")
    error = 0.0
    if (found := lockin.strongest(0.55, 1.45, wave.from_s)) and abs(found[0] - 1) > max(5 * found[1], 3e-4):
        error, found_hz = abs(found[0] - 1), found[0] * lockin.frequency_hz
        message = f"The wave's frequency is {format_quantity(found_hz, 'Hz', 4)}, not {frequency}."
        if error > FREQUENCY_TOLERANCE:
            raise NoResultError(f"{message} Correct frequency_hz, or the frame rate.")
        warnings.append(f"{message} The intervals allow for the difference.")
    if not wave.settled:
        warnings.append("The wave had not become periodic by the end. Record for longer.")
    return wave, error, warnings
