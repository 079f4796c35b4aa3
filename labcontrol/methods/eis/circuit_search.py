"""The least-squares minima of a circuit, found with no starting guess.

Starts give each element about the size that the spectrum has at some frequency, so that every one of them
matters. Levenberg-Marquardt then runs on all starts at once. Later rounds also redraw a part of the best
circuit so far, which frees an element that had been pushed out of the band. The draws are seeded: the same
spectrum always gives the same answer.
"""

from itertools import combinations

import numpy as np

from labcontrol.methods.eis.model import KINDS, Band, Circuit, Part

SEARCH_POINTS = 80  # a longer spectrum is thinned for the search
ROUNDS, POLISHED = 8, 10
FEW_PARAMETERS = 4
REACH = np.log(1e6)  # how far an element's size may stray from the spectrum's
EXPONENTS = (0.05, 1.0)
LONGEST_STEP = 2.0
SAME_COST = 1e-3
EXACT = 1e-9  # a relative residual at which nothing is left to find


class Problem:
    """Residuals are (model − measured)/|measured|, turned by the measured phase: modulus weights."""

    def __init__(self, circuit: Circuit, frequency_hz: np.ndarray, impedance_ohm: np.ndarray) -> None:
        self.circuit, self.band, self.admittance = circuit, Band(frequency_hz), 1 / impedance_ohm
        self._log_size, self._log_omega = np.log(np.abs(impedance_ohm)), self.band.log.real
        self._elements = [part for part in circuit.root.walk() if not part.parts]
        sizes = np.repeat([self._log_size.min() - REACH, self._log_size.max() + REACH], 4)
        omegas = np.array([self._log_omega[0] - REACH, self._log_omega[-1] + REACH] * 4)
        exponents = np.array(EXPONENTS * 2).repeat(2)
        corners = np.array([x for e in self._elements for x in KINDS[e.kind].sized(sizes, omegas, exponents)])
        self.low, self.high = corners.min(axis=1), corners.max(axis=1)

    def linearised(self, x: np.ndarray, logarithmic: bool = False) -> np.ndarray:
        """[set, parameter + 1, frequency]: the residuals' derivatives, and last the residuals themselves.

        The logarithm of the ratio does not level off where the model is far too small, so it leads home
        from further away.
        """
        z, slopes = self.circuit.root.respond(self.band, x)
        rows = np.empty((len(x), len(slopes) + 1, len(self.admittance)), complex)
        ratio, scale = z * self.admittance, 1 / z if logarithmic else self.admittance
        for k, slope in enumerate(slopes):
            np.multiply(slope, scale, out=rows[:, k])
        if logarithmic:
            rows[:, -1].real, rows[:, -1].imag = np.log(np.abs(ratio)), np.arctan2(ratio.imag, ratio.real)
        else:
            np.subtract(ratio, 1, out=rows[:, -1])
        return rows

    def descend(
        self, x: np.ndarray, steps: int, tolerance: float, logarithmic: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns where each start ended, and its sum of squares."""

        def products(at: np.ndarray) -> np.ndarray:
            rows = self.linearised(at, logarithmic).view(float)
            return rows @ rows.transpose(0, 2, 1)

        ends, costs, active = x.copy(), np.empty(len(x)), np.arange(len(x))
        x, gram, unit = x.copy(), products(x), np.eye(x.shape[1])
        damping, floor = np.full(len(x), 0.1), EXACT**2 * len(self.admittance)
        for _ in range(steps):
            gradient, cost = gram[:, :-1, -1], gram[:, -1, -1]
            # Damping in proportion to the misfit fades as the fit closes in, however small an element's part.
            matrix = gram[:, :-1, :-1] * (1 + 1e-12 * unit) + (damping * cost + floor)[:, None, None] * unit
            if (held := x == np.where(gradient > 0, self.low, self.high)).any():
                matrix += 1e30 * held[:, :, None] * unit
            step = np.linalg.solve(matrix, gradient[:, :, None])[:, :, 0]
            promised = (step * gradient).sum(axis=1)
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
            trial = np.minimum(np.maximum(x - step, self.low), self.high)
            trial_gram = products(trial)
            better, going = trial_gram[:, -1, -1] < cost, promised > tolerance * cost + floor
            np.copyto(x, trial, where=better[:, None])
            np.copyto(gram, trial_gram, where=better[:, None, None])
            damping *= np.where(better, 0.25, 8.0)
            if not going.all():
                ends[active], costs[active] = x, gram[:, -1, -1]
                x, gram, damping, active = x[going], gram[going], damping[going], active[going]
                if not len(active):
                    break
        ends[active], costs[active] = x, gram[:, -1, -1]
        return ends, np.where(np.isfinite(costs), costs, np.inf)

    def starts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        x = np.empty((count, len(self.low)))
        low, high = self._log_omega[0], self._log_omega[-1]

        def place(part: Part, anchor: tuple[np.ndarray, np.ndarray] | None) -> None:
            """The branches of a parallel part share a size and a frequency, at which they hand over."""
            draws = rng.random((3, count))
            if anchor is None or part.kind == "p" or part.kind[0] in "WPTG":
                reach = {"L": 0.85 + 0.3 * draws[0], "C": 0.3 * draws[0] - 0.1}.get(part.kind, draws[0])
                omega = low + (high - low) * reach
                size = np.interp(omega, self._log_omega, self._log_size) + 0.5 - 3 * draws[1]
                if anchor is None and part.kind == "R":
                    size = self._log_size.min() - draws[1]
            else:
                size, omega = anchor[0] + draws[1] - 0.5, anchor[1]
            if not part.parts:
                x[:, part.first : part.stop].T[:] = KINDS[part.kind].sized(size, omega, 1 - 0.4 * draws[2])
            for inner in part.parts:
                place(inner, (size, omega) if part.kind == "p" else anchor)

        place(self.circuit.root, None)
        return x

    def promising(self, x: np.ndarray, count: int) -> np.ndarray:
        every = slice(None, None, max(1, len(self.admittance) // 10))
        z = self.circuit.root.respond(Band(self.band.s.imag[every] / (2 * np.pi)), x)[0]
        ratio = z * self.admittance[every]
        return x[np.argsort((np.abs(ratio - 1) ** 2 / np.abs(ratio)).sum(axis=1))[:count]]

    def variations(self, rng: np.random.Generator, best: np.ndarray, count: int) -> np.ndarray:
        """The best circuits with some parts drawn anew, or with the sizes of two parts exchanged."""
        x, fresh = best[rng.integers(len(best), size=count)], self.starts(rng, count)
        parts = list(self.circuit.root.walk())[1:] or [self.circuit.root]
        for row, drawn in zip(x, fresh, strict=True):
            for k in rng.integers(len(parts), size=rng.integers(1, 4)):
                row[parts[k].first : parts[k].stop] = drawn[parts[k].first : parts[k].stop]
            if rng.random() < 0.4:
                one, other = (parts[k] for k in rng.integers(len(parts), size=2))
                _exchange(row, one, other)
        return x


def _exchange(x: np.ndarray, one: Part, other: Part) -> None:
    """Swap the values of the elements that the two parts have in common."""
    free = [part for part in other.walk() if not part.parts]
    for element in one.walk():
        if twin := next((part for part in free if part.kind == element.kind), None):
            free.remove(twin)
            here, there = slice(element.first, element.stop), slice(twin.first, twin.stop)
            x[here], x[there] = x[there].copy(), x[here].copy()


def minima(whole: Problem, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The lowest minima and their sums of squares, the best first. Frequencies must ascend."""
    problem, size, points = whole, len(whole.low), len(whole.admittance)
    if points > SEARCH_POINTS:
        rows = np.linspace(0, points - 1, SEARCH_POINTS).round().astype(int)
        problem = Problem(whole.circuit, whole.band.s.imag[rows] / (2 * np.pi), 1 / whole.admittance[rows])
    rng, floor = np.random.default_rng(seed), 100 * EXACT**2 * points
    x, cost, quiet = np.empty((0, size)), np.empty(0), 0
    for turn in range(ROUNDS):
        count = 6 if size <= FEW_PARAMETERS and not turn else min(6 * size, 64)
        starts = problem.promising(problem.starts(rng, 8 * count), count)
        if turn:
            starts = np.r_[starts[: count // 2], problem.variations(rng, _distinct(x, cost)[:3], count)]
        starts = problem.descend(starts, 3 * size, 0.03, logarithmic=True)[0]
        found, found_cost = problem.descend(starts, 30, 1e-5 if turn else 1e-7)
        quiet = quiet + 1 if turn and found_cost.min() > cost[0] * (1 - SAME_COST) - floor else 0
        x, cost = np.r_[x, found], np.r_[cost, found_cost]
        order = np.argsort(cost)
        x, cost = x[order], cost[order]
        agreeing = np.sum(cost <= cost[0] * (1 + SAME_COST) + floor)
        if size <= FEW_PARAMETERS and not turn and agreeing >= count - 1 and problem is whole:
            if _is_sharp(problem, x[0], cost[0]):
                return x, cost
        elif quiet >= (1 if agreeing >= 6 and _is_sharp(problem, x[0], cost[0]) else 3):
            break
    # The same part in another's place often fits nearly as well, and the intervals must know of it.
    pairs = [pair for part in whole.circuit.root.walk() for pair in combinations(part.parts, 2)]
    if exchanged := [pair for pair in pairs if pair[0].parts and pair[1].parts]:
        starts = np.repeat(x[:1], len(exchanged), axis=0)
        for row, pair in zip(starts, exchanged, strict=True):
            _exchange(row, *pair)
        found, found_cost = problem.descend(starts, 100, 1e-5)
        x, cost = np.r_[x, found], np.r_[cost, found_cost]
    x, cost = whole.descend(_apart(whole.circuit.ordered(x[np.argsort(cost)[:100]])), 300, 1e-8)
    return x[np.argsort(cost)], np.sort(cost)


def _distinct(x: np.ndarray, cost: np.ndarray) -> np.ndarray:
    return x[np.r_[True, cost[1:] >= cost[:-1] * (1 + 1e-4)]]


def _apart(x: np.ndarray) -> np.ndarray:
    """The first few that differ from each other in more than their convergence."""
    kept = x[:1]
    for row in x:
        if len(kept) < POLISHED and np.abs(kept - row).max(axis=1).min() > 0.3:
            kept = np.r_[kept, row[None]]
    return kept


def _is_sharp(problem: Problem, x: np.ndarray, cost: float) -> bool:
    """Whether every element does some work. Many starts agree on a minimum in which one is idle, too."""
    slopes = problem.linearised(x[None])[0, :-1].view(float)
    return bool(np.linalg.eigvalsh(slopes @ slopes.T)[0] > 10 * cost / slopes.shape[1] + 1e-10)
