"""A lock-in for many lines at once, fed a block at a time, in bounded memory.

Each stretch of cycles is fitted by least squares with harmonics and a polynomial for drift, on the
samples' own times. So lost frames need no filling in, and no filter has a start-up of its own.
"""

from dataclasses import dataclass

import numpy as np
import scipy

SLOTS = 64  # per cycle; samples that share one are averaged, and so are their sines and cosines
HARMONICS = 7
MIN_CYCLES = 2
MIN_SAMPLES_PER_CYCLE = 4
KEPT_CYCLES = 24  # beyond that, the older half is fitted once and for all
GROUPS = 8  # lines are averaged into this many for the tests of settling and frequency
DRIFT_MARGIN = 1.5  # on a variance that rests on seven frequencies
SETTLED_CHANGE = 3e-3


@dataclass(frozen=True)
class Wave:
    amplitude: np.ndarray  # complex, per line: the signal is Re(amplitude exp(iωt))
    sd: np.ndarray  # of its real or imaginary part, from noise that the lines do not share
    shared_sd: float  # the same from noise that they all share, such as a camera's drift
    clarity: float  # the strongest group of lines' amplitude, in standard deviations
    cycles: float
    from_s: float  # where the periodic state begins
    settled: bool
    mean: np.ndarray  # per line, over those cycles
    overtone: np.ndarray  # as `amplitude`, at twice the frequency


@dataclass(frozen=True)
class _Rows:
    count: np.ndarray
    phase: np.ndarray  # in cycles since the first sample
    waves: np.ndarray  # cos and sin of each harmonic
    values: np.ndarray

    @property
    def cycles(self) -> float:
        return float(np.ptp(self.phase) * len(self.phase) / max(len(self.phase) - 1, 1))

    def drift(self) -> np.ndarray:
        span = 2 * (self.phase - self.phase.min()) / np.ptp(self.phase) - 1
        return np.polynomial.legendre.legvander(span, min(2 + round(self.cycles), 16, len(span) // 4))


@dataclass(frozen=True)
class _Fit:
    amplitude: np.ndarray
    unit_variance: float  # of a part of the amplitude, for samples of unit variance
    residual: np.ndarray  # [rows, lines], scaled as single samples
    freedom: int
    mean: np.ndarray
    overtone: np.ndarray

    def variance(self, residual: np.ndarray) -> np.ndarray:
        return (residual**2).sum(axis=0) / self.freedom * self.unit_variance


class LockIn:
    def __init__(self, frequency_hz: float, lines: int) -> None:
        self.frequency_hz = frequency_hz
        self.completed = 0  # cycles
        self._origin_s: float | None = None
        self._cycle = 0
        self._sums = np.zeros((SLOTS, 2 + 2 * HARMONICS + lines))
        self._kept: list[np.ndarray] = []
        self._earlier: Wave | None = None
        self._groups = np.array_split(np.arange(lines), min(GROUPS, lines))

    def add(self, time_s: np.ndarray, values: np.ndarray) -> None:
        """Times rise; `values` is [time, line]."""
        if not len(time_s):
            return
        if self._origin_s is None:
            self._origin_s = float(time_s[0])
        phase = (time_s - self._origin_s) * self.frequency_hz
        cycles, slots = np.divmod(np.floor(phase * SLOTS + 1e-6).astype(np.int64), SLOTS)
        turns = np.exp(2j * np.pi * np.outer(phase, np.arange(1, HARMONICS + 1)))
        rows = np.column_stack([np.ones(len(phase)), phase, turns.view(float), values])
        for part in np.split(np.arange(len(phase)), np.flatnonzero(np.diff(cycles)) + 1):
            if cycles[part[0]] != self._cycle:
                self.close_cycle(before_gap=cycles[part[0]] > self._cycle + 1)
                self._cycle = int(cycles[part[0]])
            np.add.at(self._sums, slots[part], rows[part])

    def close_cycle(self, before_gap: bool = False) -> None:
        """Count the cycle in progress as it stands."""
        if self._sums[:, 0].any():
            self._kept.append(self._sums[self._sums[:, 0] > 0])
            self._sums = np.zeros_like(self._sums)
            self.completed += 1
        if before_gap or len(self._kept) > KEPT_CYCLES:
            count = len(self._kept) if before_gap else KEPT_CYCLES // 2
            self._earlier = _combined(self._earlier, self._stretch(self._kept[:count]))
            del self._kept[:count]

    def wave(self) -> Wave | None:
        """From the completed cycles; None if there are too few, or too few samples in them."""
        return _combined(self._earlier, self._stretch(self._kept))

    def recent(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times and values [time, line] of the latest cycles."""
        rows = _rows([*self._kept, self._sums[self._sums[:, 0] > 0]])
        return (self._origin_s or 0.0) + rows.phase / self.frequency_hz, rows.values[:, lines]

    def strongest(self, low: float, high: float, from_s: float = -np.inf) -> tuple[float, float] | None:
        """The sine between those multiples of the frequency that outweighs all else, if there is one.

        Returns its multiple, and that multiple's standard deviation.
        """
        first = (from_s - (self._origin_s or 0.0)) * self.frequency_hz - 1e-6
        cycles = [cycle for cycle in self._kept if cycle[0, 1] / cycle[0, 0] >= first]
        if not _enough(cycles):
            return None
        rows = _rows(cycles)
        drift = np.linalg.qr(rows.drift())[0]
        grouped = self._grouped(rows.values)
        grouped = grouped - drift @ (drift.T @ grouped)
        signal = grouped[:, np.argmax(grouped.var(axis=0))]

        def misfit(multiple: float, harmonics: int = 1) -> float:
            sines = np.exp(2j * np.pi * np.outer(rows.phase, multiple * np.arange(1, harmonics + 1))).view(
                float
            )
            sines = sines - drift @ (drift.T @ sines)
            return float(np.sum((signal - sines @ np.linalg.lstsq(sines, signal, rcond=1e-3)[0]) ** 2))

        step = 0.25 / rows.cycles
        grid = np.arange(low, min(high, 0.45 * len(signal) / rows.cycles) + step, step)
        rough = grid[np.argmin([misfit(multiple) for multiple in grid])]
        harmonics = int(np.clip(0.4 * len(signal) / rows.cycles / rough, 1, 5))
        bounds = (max(rough - step, low / 2), rough + step)
        best = scipy.optimize.minimize_scalar(
            misfit, bounds=bounds, args=(harmonics,), options={"xatol": 1e-6}
        )
        variance = best.fun / max(1, len(signal) - drift.shape[1] - 2 * harmonics)
        if signal @ signal - best.fun <= max(50 * variance, 3 * best.fun):
            return None
        rise = (misfit(best.x - step / 4, harmonics) + misfit(best.x + step / 4, harmonics)) / 2 - best.fun
        return float(best.x), float(step / 4 * np.sqrt(variance / max(rise, 1e-300)))

    def _stretch(self, cycles: list[np.ndarray]) -> Wave | None:
        if not _enough(cycles):
            return None
        first, settled = self._periodic_from(cycles)
        rows = _rows(cycles[first:])
        fit = _fit(rows, rows.values)
        residual, shared_sd = fit.residual, 0.0
        if rows.values.shape[1] >= 2 * GROUPS:
            shared = residual.mean(axis=1)
            residual = residual - shared[:, None]
            # Drift is not white, so its size at the frequency is read from the neighbouring ones.
            beside = 1 + np.array([-3, -2, -1, 1, 2, 3, 4]) / rows.cycles
            turns = np.exp(2j * np.pi * np.outer(beside[beside > 0.3], rows.phase))
            variance = np.mean(np.abs(turns @ shared) ** 2) / len(shared) * fit.unit_variance
            unshared = fit.variance(residual).mean() / residual.shape[1]
            shared_sd = float(np.sqrt(DRIFT_MARGIN * max(variance - unshared, 0.0)))
        group_sd = (
            np.sqrt(fit.variance(self._grouped(fit.residual)))
            + 1.5 * shared_sd
            + 1e-12 * np.abs(rows.values).max()
            + 1e-300
        )
        return Wave(
            amplitude=fit.amplitude,
            sd=np.sqrt(fit.variance(residual)),
            shared_sd=shared_sd,
            clarity=float(np.max(np.abs(self._grouped(fit.amplitude)) / group_sd)),
            cycles=rows.cycles,
            from_s=(self._origin_s or 0.0) + float(rows.phase[0]) / self.frequency_hz,
            settled=settled,
            mean=fit.mean,
            overtone=fit.overtone,
        )

    def _periodic_from(self, cycles: list[np.ndarray]) -> tuple[int, bool]:
        """The first cycle whose leaving out changes the wave's shape by no more than its noise."""
        starts = [k for k in range(len(cycles) // 2 + 3) if _enough(cycles[k:])]
        fits = [_fit(rows, self._grouped(rows.values)) for rows in (_rows(cycles[k:]) for k in starts)]
        first, change = 0, 0.0
        for first, fit in enumerate(fits[: min(len(fits) - 1, len(cycles) // 2 + 1)]):
            ratios, changes = [], []
            for later in fits[first + 1 : first + 3]:
                # A change of the whole wave's size or phase, or one common to all lines, does no harm.
                harmless = np.column_stack([later.amplitude, np.ones(len(later.amplitude))])
                harmless = harmless[:, : 2 if len(harmless) == GROUPS else 1]
                difference = fit.amplitude - later.amplitude
                difference = difference - harmless @ np.linalg.lstsq(harmless, difference)[0]
                own = later.residual - (later.residual.mean(axis=1)[:, None] if harmless.shape[1] == 2 else 0)
                power = float(np.sum(np.abs(difference) ** 2))
                expected = max(1 - fit.unit_variance / later.unit_variance, 0.0) + 0.1
                ratios.append(power / (2 * expected * later.variance(own).sum() + 1e-300))
                changes.append(np.sqrt(power) / (np.linalg.norm(later.amplitude) + 1e-300))
            change = max(changes)
            if max(ratios) < 1.5 or change < 1e-5:
                return first, True
        return min(first + 1, len(fits) - 1), change < SETTLED_CHANGE

    def _grouped(self, values: np.ndarray) -> np.ndarray:
        return np.stack([values[..., group].mean(axis=-1) for group in self._groups], axis=-1)


def _enough(cycles: list[np.ndarray]) -> bool:
    if len(cycles) < MIN_CYCLES or sum(map(len, cycles)) < 12:
        return False
    span = cycles[-1][-1, 1] / cycles[-1][-1, 0] - cycles[0][0, 1] / cycles[0][0, 0]
    return span > 0.85 * MIN_CYCLES and sum(map(len, cycles)) >= 0.9 * MIN_SAMPLES_PER_CYCLE * span


def _rows(cycles: list[np.ndarray]) -> _Rows:
    sums = np.vstack(cycles)
    means = sums / sums[:, :1]
    return _Rows(sums[:, 0], means[:, 1], means[:, 2 : 2 + 2 * HARMONICS], means[:, 2 + 2 * HARMONICS :])


def _fit(rows: _Rows, values: np.ndarray) -> _Fit:
    harmonics = int(np.clip(0.3 * len(rows.phase) / rows.cycles, 1, HARMONICS))
    root = np.sqrt(rows.count)[:, None]
    design = np.hstack([rows.waves[:, : 2 * harmonics], rows.drift()]) * root
    inverse = np.linalg.pinv(design)
    data = (values - values.mean(axis=0)) * root
    coefficients = inverse @ data
    return _Fit(
        amplitude=coefficients[0] - 1j * coefficients[1],
        unit_variance=float(np.sum(inverse[:2] ** 2) / 2),
        residual=data - design @ coefficients,
        freedom=max(1, design.shape[0] - design.shape[1]),
        mean=values.mean(axis=0) + coefficients[2 * harmonics],
        overtone=(coefficients[2] - 1j * coefficients[3]) * (harmonics > 1),
    )


def _combined(earlier: Wave | None, later: Wave | None) -> Wave | None:
    if earlier is None or later is None:
        return earlier or later
    if later.settled != earlier.settled:
        return later if later.settled else earlier
    variances = np.array([np.mean(wave.sd**2) + 1e-300 for wave in (earlier, later)])
    a, b = variances[::-1] / variances.sum()
    return Wave(
        amplitude=a * earlier.amplitude + b * later.amplitude,
        sd=np.hypot(a * earlier.sd, b * later.sd),
        shared_sd=float(np.hypot(a * earlier.shared_sd, b * later.shared_sd)),
        # Not the root of the sum of squares, which noise alone would push over any threshold in time.
        clarity=max(earlier.clarity, later.clarity),
        cycles=earlier.cycles + later.cycles,
        from_s=earlier.from_s,
        settled=later.settled,
        mean=a * earlier.mean + b * later.mean,
        overtone=a * earlier.overtone + b * later.overtone,
    )
