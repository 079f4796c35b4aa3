"""From a pixel's curve to the stack behind it: a coarse grid, a fine grid per Otsu class, Gauss-Newton.

Curves are rows, whitened. The amplitude is a linear unknown, so no frame's noise is spread by dividing.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from labcontrol.methods.flash.model import Model, Stack, grid
from labcontrol.methods.flash.otsu import classes

CHUNK = 4096  # rows at a time, which keeps the work in the processor's cache
FINE_NODES = (24, 100, 400, 1000)
ROUGH_SPACING, LONGEST_STEP, ROUNDS = 0.06, 0.5, 8
PRIOR_SD = 1.0  # of a coordinate; only steadies what the data leave open
DOUBTFUL_SD = 0.02  # a narrower posterior is normal
NORMAL_ENOUGH = 1.5  # how far the sd may grow within three of itself
RIVAL_CHI2, RIVAL_SD = 16.0, 6.0


@dataclass
class Fit:
    points: np.ndarray  # [pixel, unknown]
    amplitude: np.ndarray
    residuals: np.ndarray  # [pixel, axis]
    covariance: np.ndarray  # [pixel, unknown, unknown]
    pull: np.ndarray  # [pixel, unknown]: how far the ranges' ends hold a point from its free optimum

    @property
    def squares(self) -> np.ndarray:
        return np.einsum("nk,nk->n", self.residuals, self.residuals)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.einsum("nii->ni", self.covariance))

    def of(self, pixels: np.ndarray) -> "Fit":
        return Fit(*(array.take(pixels, axis=0) for array in vars(self).values()))


def best_nodes(curves: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The mode of each curve's posterior over a grid whose curves are `shapes`."""
    units = shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
    # Only differences count, and without the common part single precision can tell them.
    units = np.ascontiguousarray((units - units.mean(axis=0)).T, curves.dtype)
    rows = max(1, 32 * CHUNK // len(shapes))
    return np.concatenate(
        [(curves[n : n + rows] @ units).argmax(axis=1) for n in range(0, len(curves), rows)]
    )


def search(model: Model, curves: np.ndarray, nodes: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Groz's two passes, from the coarse grid's nodes and their curves. Returns a point for each curve."""
    stack = model.stack
    points = nodes[best_nodes(curves, shapes)]
    step = (stack.high - stack.low) / [len(np.unique(side)) - 1 for side in nodes.T]
    coarse = np.ascontiguousarray(points.T)
    for pixels in classes(coarse, least=500):
        members = coarse[:, pixels]
        low, high = members.min(axis=1) - step, members.max(axis=1) + step
        fine = grid(np.maximum(low, stack.low), np.minimum(high, stack.high), FINE_NODES[len(step) - 1])
        points[pixels] = fine[best_nodes(curves[pixels], model.curves(fine))]
    return points


def lattice(stack: Stack, points: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The lattice nodes that are nearest to some point, and each point's.

    A picture holds far fewer different stacks than pixels, so the model is evaluated only there.
    """
    counts = np.minimum(np.ceil((stack.high - stack.low) / step), 30_000)
    spacing, shape = (stack.high - stack.low) / counts, (counts + 1).astype(np.int64)
    key = np.zeros(len(points), np.int64)
    for column, size in enumerate(shape):
        key *= size
        key += ((points[:, column] - stack.low[column]) / spacing[column] + 0.5).astype(np.int64)
    if shape.prod() < 20 * len(points):  # then a table is quicker than sorting
        table = np.zeros(shape.prod(), np.intp)
        table[key] = 1
        keys = np.flatnonzero(table)
        table[keys] = np.arange(len(keys))
        index = table[key]
    else:
        keys, index = np.unique(key, return_inverse=True)
    return stack.low + spacing * np.column_stack(np.unravel_index(keys, shape)), index


def inverse_gram(slopes: np.ndarray, ridge: float | np.ndarray) -> np.ndarray:
    """Of [n, 1 + unknown, axis]. `ridge` is the noise over the amplitude."""
    gram = (slopes @ slopes.swapaxes(1, 2)).astype(float, copy=False)
    diagonal = np.einsum("nii->ni", gram)
    diagonal += 10 * np.finfo(slopes.dtype).eps * diagonal + 1e-200
    diagonal[:, 1:] += np.reshape((ridge / PRIOR_SD) ** 2, (-1, 1))
    return np.linalg.inv(gram)


def within(stack: Stack, start: np.ndarray, step: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Where a step ends if the ranges hold it, the other unknowns making up for the one that is held."""
    end = start + step
    outside = np.flatnonzero(row_max(np.maximum(stack.low - end, end - stack.high)) > 0)
    if len(outside):
        free, spread, rows = end[outside], covariance[outside].astype(float), np.arange(len(outside))
        for _ in stack.unknowns:
            excess = free - np.clip(free, stack.low, stack.high)
            variances = np.maximum(np.einsum("nii->ni", spread), 1e-300)
            worst = (excess**2 / variances).argmax(axis=1)
            along = spread[rows, worst] / variances[rows, worst, None] * (excess[rows, worst, None] != 0)
            free -= along * excess[rows, worst, None]
            spread -= along[:, :, None] * spread[rows, worst][:, None]
        end[outside] = np.clip(free, stack.low, stack.high)
    return end


def shortened(start: np.ndarray, end: np.ndarray, longest: float) -> np.ndarray:
    step = end - start
    return end - step * (1 - longest / np.maximum(row_max(np.abs(step)), longest))[:, None]


def refine(
    model: Model,
    curves: np.ndarray,
    points: np.ndarray,
    noise_k: float,
    amplitude: float,
    rough: bool = False,
) -> Fit:
    """Gauss-Newton. `amplitude` is a typical one. A `rough` fit has only points and amplitudes."""
    stack, (count, size) = model.stack, points.shape
    fit = Fit(
        points.copy(),
        np.empty(count),
        np.empty_like(curves),
        np.empty((count, size, size)),
        np.empty((count, size)),
    )
    # Half a step from a node, the curvature that is left out must stay below the noise.
    clarity = float(np.median(np.linalg.norm(curves[:: 1 + count // 500], axis=1))) / noise_k
    spacing = ROUGH_SPACING if rough else float(np.clip(max(clarity, 1.0) ** -0.5, 0.002, 0.04))
    active = np.arange(count)
    for turn in range(ROUNDS):
        nodes, index = lattice(stack, fit.points.take(active, axis=0), spacing)
        slopes = _slopes(model, nodes)
        inverse = inverse_gram(slopes, noise_k / amplitude)
        solver, slopes = (inverse @ slopes).astype(np.float32), slopes.astype(np.float32)
        spread = inverse[:, 1:, 1:] * noise_k**2
        slack = spacing + 0.3 * np.sqrt(np.einsum("nii->ni", spread)) / amplitude
        moving = []
        for first in range(0, len(active), CHUNK):
            pixels, node = active[first : first + CHUNK], index[first : first + CHUNK]
            chosen = pixels if turn else slice(first, first + CHUNK)
            rows, start = curves[chosen], nodes.take(node, axis=0)
            linear = np.einsum("nik,nk->ni", solver.take(node, axis=0), rows)
            scale = np.maximum(linear[:, :1], 1e-6 * amplitude).astype(float)
            step, covariance = linear[:, 1:] / scale, spread.take(node, axis=0)
            end = within(stack, start, step, covariance)
            fit.points[chosen] = shortened(start, end, LONGEST_STEP / (1 + turn / 3))
            moving.append(pixels[row_max(np.abs(end - start) - slack.take(node, axis=0)) > 0])
            fit.amplitude[chosen] = linear[:, 0]
            if not rough:
                local, pull = slopes.take(node, axis=0), end - start - step
                if len(held := np.flatnonzero(row_max(np.abs(pull)) > 1e-9)):
                    linear[held] = _rescaled(rows[held], local[held], (end - start)[held])
                fit.residuals[chosen] = rows - np.einsum("ni,nik->nk", linear, local)
                fit.amplitude[chosen], fit.pull[chosen] = linear[:, 0], pull
                fit.covariance[chosen] = covariance / scale[..., None] ** 2
        if not len(active := np.concatenate(moving)):
            break
    return fit


def widen(model: Model, fit: Fit, noise_k: float, amplitude: float) -> None:
    """Where the posterior is far from normal, takes the covariance from its flatter end.

    A faint echo looks well measured at its best fit, though a slightly deeper one would not show at all.
    """
    stack, sd = model.stack, fit.sd
    pixels = np.flatnonzero((row_max(sd) > DOUBTFUL_SD) & (-row_max(-sd) < 0.5 * PRIOR_SD))
    if not len(pixels):
        return
    sd, points, covariance = sd[pixels], fit.points[pixels], fit.covariance[pixels]
    scale = noise_k / np.maximum(fit.amplitude[pixels, None], 1e-6 * amplitude)
    factor = np.ones_like(sd)
    for column, steps in itertools.product(range(sd.shape[1]), (-3, 3)):
        along = covariance[:, column] / sd[:, column, None]
        nodes, index = lattice(
            stack, np.clip(points + steps * along, stack.low, stack.high), 2 * ROUGH_SPACING
        )
        inverse = inverse_gram(_slopes(model, nodes), noise_k / amplitude)
        growth = np.sqrt(np.einsum("nii->ni", inverse)[index, 1:]) * scale / (NORMAL_ENOUGH * sd)
        # The other unknowns go with this one, as far as they are tied to it.
        tied = np.sqrt(np.maximum(1 + (growth[:, column, None] ** 2 - 1) * (along / sd) ** 2, 1))
        factor = np.maximum(factor, np.maximum(growth, tied))
    fit.covariance[pixels] *= factor[:, :, None] * factor[:, None]


def _slopes(model: Model, nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([model.slopes(nodes[n : n + 256]) for n in range(0, len(nodes), 256)])


def rivals(
    curves: np.ndarray, fit: Fit, variance: np.ndarray, nodes: np.ndarray, shapes: np.ndarray
) -> np.ndarray:
    """[pixel, unknown]: whether the grid's posterior has weight far outside the normal approximation.

    `variance` is each pixel's noise squared.
    """
    sd, squares = fit.sd, fit.squares
    found = np.zeros(sd.shape, bool)
    units = (shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)).T
    doubtful, rows = np.flatnonzero(row_max(sd) > DOUBTFUL_SD), max(1, 32 * CHUNK // len(nodes))
    for pixels in (doubtful[n : n + rows] for n in range(0, len(doubtful), rows)):
        some = curves[pixels].astype(float)
        needed = np.einsum("nk,nk->n", some, some) - squares[pixels] - RIVAL_CHI2 * variance[pixels]
        which, node = np.nonzero(some @ units > np.sqrt(np.maximum(needed, 0))[:, None])
        owner = pixels[which]
        for column, side in enumerate(nodes.T):
            far = np.abs(side[node] - fit.points[owner, column]) > RIVAL_SD * sd[owner, column]
            found[owner[far], column] = True
    return found


def _rescaled(rows: np.ndarray, slopes: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The linear coefficients for a given step, with the amplitude that then fits best."""
    direction = np.column_stack([np.ones(len(step)), step])
    shapes = np.einsum("ni,nik->nk", direction, slopes)
    return direction * ((shapes * rows).sum(axis=1) / ((shapes**2).sum(axis=1) + 1e-300))[:, None]


def row_max(values: np.ndarray) -> np.ndarray:
    """Of each row. NumPy's own reduction is slow along so short an axis."""
    largest = values[:, 0]
    for column in values.T[1:]:
        largest = np.maximum(largest, column)
    return largest
