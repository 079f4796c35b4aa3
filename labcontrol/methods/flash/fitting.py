"""From a pixel's curve to the stack behind it: a coarse grid, a fine grid per Otsu class, Gauss-Newton.

Curves are rows, whitened. The amplitude is a linear unknown, so no frame's noise is spread by dividing.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from labcontrol.methods.flash.arrays import row_max, row_squares, standard_deviations, thinned, unit_rows
from labcontrol.methods.flash.model import Model, Stack, grid
from labcontrol.methods.flash.otsu import classes

CHUNK = 4096  # rows at a time, which keeps the work in the processor's cache
FINE_NODES = (24, 100, 400, 1000)  # by the number of unknowns
SMALLEST_CLASS = 500  # a class of fewer pixels is not split again
ROUGH_SPACING = 0.06  # of the lattice, where only the points are wanted
SPACINGS = (0.002, 0.04)  # otherwise it follows the noise, between these
LONGEST_STEP, ROUNDS = 0.5, 8  # of a coordinate; later rounds take shorter steps, so that none oscillates
SETTLED_SDS = 0.3  # a point has settled once it steps by less than a spacing and so many sds
PRIOR_SD = 1.0  # of a coordinate; only steadies what the data leave open
NORMAL_SD = 0.02  # a narrower posterior is normal
PROBED_SDS, NORMAL_GROWTH = 3, 1.5  # and so is one whose sd grows by no more, so many sds away
RIVAL_CHI2, RIVAL_SDS = 16.0, 6.0  # a node is a rival if it fits within this χ², yet lies so many sds away


@dataclass(frozen=True)
class Fit:
    points: np.ndarray  # [pixel, unknown]
    amplitude: np.ndarray
    residuals: np.ndarray  # [pixel, axis]
    covariance: np.ndarray  # [pixel, unknown, unknown]
    pull: np.ndarray  # [pixel, unknown]: how far the ranges' ends hold a point from its free optimum

    @property
    def sd(self) -> np.ndarray:
        return standard_deviations(self.covariance)

    def of(self, pixels: np.ndarray) -> "Fit":
        return Fit(*(array.take(pixels, axis=0) for array in vars(self).values()))


def best_nodes(curves: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The mode of each curve's posterior over a grid whose curves are `shapes`."""
    units = unit_rows(shapes)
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
    for pixels in classes(coarse, SMALLEST_CLASS):
        members = coarse[:, pixels]
        low, high = members.min(axis=1) - step, members.max(axis=1) + step
        fine = grid(np.maximum(low, stack.low), np.minimum(high, stack.high), FINE_NODES[len(step) - 1])
        points[pixels] = fine[best_nodes(curves[pixels], model.curves(fine))]
    return points


def lattice(stack: Stack, points: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The lattice nodes that are nearest to some point, and each point's.

    A picture holds far fewer different stacks than pixels, so the model is evaluated only there.
    """
    counts = np.minimum(np.ceil((stack.high - stack.low) / step), 30_000)  # so that four fit in one key
    spacing = (stack.high - stack.low) / counts
    shape = (counts + 1).astype(np.int64)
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
    """(JJᵀ + prior)⁻¹ for slopes J [n, 1 + unknown, axis]. `ridge` is the noise over the amplitude."""
    gram = (slopes @ slopes.swapaxes(1, 2)).astype(float, copy=False)
    diagonal = np.einsum("nii->ni", gram)
    diagonal += 10 * np.finfo(slopes.dtype).eps * diagonal + 1e-200
    diagonal[:, 1:] += np.reshape((ridge / PRIOR_SD) ** 2, (-1, 1))
    return np.linalg.inv(gram)


def within(stack: Stack, start: np.ndarray, step: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Where a step ends if the ranges hold it, the other unknowns making up for the one that is held."""
    end = start + step
    outside = np.flatnonzero(row_max(np.maximum(stack.low - end, end - stack.high)) > 0)
    if not len(outside):
        return end
    free = end[outside]
    covariance = covariance[outside].astype(float)
    rows = np.arange(len(outside))
    for _ in stack.unknowns:  # each round conditions the normal on the unknown that is furthest out
        excess = free - np.clip(free, stack.low, stack.high)
        variances = np.maximum(np.einsum("nii->ni", covariance), 1e-300)
        worst = (excess**2 / variances).argmax(axis=1)
        overshoot = excess[rows, worst, None]
        regression = covariance[rows, worst] / variances[rows, worst, None] * (overshoot != 0)
        free -= regression * overshoot
        covariance -= regression[:, :, None] * covariance[rows, worst][:, None]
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
    stack = model.stack
    count, unknowns = points.shape
    fit = Fit(
        points=points.copy(),
        amplitude=np.empty(count),
        residuals=np.empty_like(curves),
        covariance=np.empty((count, unknowns, unknowns)),
        pull=np.empty((count, unknowns)),
    )
    spacing = ROUGH_SPACING if rough else _fine_spacing(curves, noise_k)
    active = np.arange(count)
    for turn in range(ROUNDS):
        nodes, index = lattice(stack, fit.points.take(active, axis=0), spacing)
        slopes = _slopes(model, nodes)
        inverse = inverse_gram(slopes, noise_k / amplitude)
        solver = (inverse @ slopes).astype(np.float32)
        slopes = slopes.astype(np.float32)
        unit_covariance = inverse[:, 1:, 1:] * noise_k**2  # for an amplitude of 1
        tolerance = spacing + SETTLED_SDS * standard_deviations(unit_covariance) / amplitude
        moving = []
        for first in range(0, len(active), CHUNK):
            chunk = slice(first, first + CHUNK)
            pixels = active[chunk] if turn else chunk  # at first all are active, and a slice copies nothing
            node = index[chunk]
            rows = curves[pixels]
            start = nodes.take(node, axis=0)
            # The amplitude, and then the amplitude times each unknown's step.
            linear = np.einsum("nik,nk->ni", solver.take(node, axis=0), rows)
            scale = np.maximum(linear[:, :1], 1e-6 * amplitude).astype(float)
            step = linear[:, 1:] / scale
            covariance = unit_covariance.take(node, axis=0)
            end = within(stack, start, step, covariance)
            fit.points[pixels] = shortened(start, end, LONGEST_STEP / (1 + turn / 3))
            moving.append(active[chunk][row_max(np.abs(end - start) - tolerance.take(node, axis=0)) > 0])
            if not rough:
                own_slopes = slopes.take(node, axis=0)
                pull = end - start - step
                if len(held := np.flatnonzero(row_max(np.abs(pull)) > 1e-9)):
                    linear[held] = _rescaled(rows[held], own_slopes[held], (end - start)[held])
                fit.residuals[pixels] = rows - np.einsum("ni,nik->nk", linear, own_slopes)
                fit.pull[pixels] = pull
                fit.covariance[pixels] = covariance / scale[..., None] ** 2
            fit.amplitude[pixels] = linear[:, 0]
        if not len(active := np.concatenate(moving)):
            break
    return fit


def _fine_spacing(curves: np.ndarray, noise_k: float) -> float:
    """Half a spacing from a node, the curvature that is left out must stay below the noise."""
    snr = float(np.median(np.linalg.norm(thinned(curves, 500), axis=1))) / noise_k
    return float(np.clip(max(snr, 1.0) ** -0.5, *SPACINGS))


def flatter_covariance(model: Model, fit: Fit, noise_k: float, amplitude: float) -> np.ndarray:
    """The fit's covariance; where the posterior is far from normal, that of its flatter end.

    A faint echo looks well measured at its best fit, though a slightly deeper one would not show at all.
    """
    stack = model.stack
    covariance = fit.covariance.copy()
    sd = fit.sd
    pixels = np.flatnonzero((row_max(sd) > NORMAL_SD) & row_max(sd < 0.5 * PRIOR_SD))
    if not len(pixels):
        return covariance
    sd = sd[pixels]
    scale = noise_k / np.maximum(fit.amplitude[pixels, None], 1e-6 * amplitude)
    widening = np.ones_like(sd)
    for column, sds in itertools.product(range(sd.shape[1]), (-PROBED_SDS, PROBED_SDS)):
        along = covariance[pixels, column] / sd[:, column, None]
        probes = np.clip(fit.points[pixels] + sds * along, stack.low, stack.high)
        nodes, index = lattice(stack, probes, 2 * ROUGH_SPACING)
        inverse = inverse_gram(_slopes(model, nodes), noise_k / amplitude)
        growth = standard_deviations(inverse)[index, 1:] * scale / (NORMAL_GROWTH * sd)
        # The other unknowns go with this one, as far as they are tied to it.
        tied = np.sqrt(np.maximum(1 + (growth[:, column, None] ** 2 - 1) * (along / sd) ** 2, 1))
        widening = np.maximum(widening, np.maximum(growth, tied))
    covariance[pixels] *= widening[:, :, None] * widening[:, None]
    return covariance


def _slopes(model: Model, nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([model.slopes(nodes[n : n + 256]) for n in range(0, len(nodes), 256)])


def rivals(
    curves: np.ndarray, fit: Fit, variance: np.ndarray, nodes: np.ndarray, shapes: np.ndarray
) -> np.ndarray:
    """[pixel, unknown]: whether the grid's posterior has weight far outside the normal approximation.

    `variance` is each pixel's noise squared.
    """
    sd = fit.sd
    squares = row_squares(fit.residuals)
    units = unit_rows(shapes).T
    wide = np.flatnonzero(row_max(sd) > NORMAL_SD)
    rows = max(1, 32 * CHUNK // len(nodes))
    found = np.zeros(sd.shape, bool)
    for pixels in (wide[n : n + rows] for n in range(0, len(wide), rows)):
        some = curves[pixels].astype(float)
        to_explain = row_squares(some) - squares[pixels] - RIVAL_CHI2 * variance[pixels]
        which, node = np.nonzero(some @ units > np.sqrt(np.maximum(to_explain, 0))[:, None])
        owner = pixels[which]
        for column, side in enumerate(nodes.T):
            far = np.abs(side[node] - fit.points[owner, column]) > RIVAL_SDS * sd[owner, column]
            found[owner[far], column] = True
    return found


def _rescaled(rows: np.ndarray, slopes: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The linear coefficients for a given step, with the amplitude that then fits best."""
    direction = np.column_stack([np.ones(len(step)), step])
    shapes = np.einsum("ni,nik->nk", direction, slopes)
    return direction * ((shapes * rows).sum(axis=1) / ((shapes**2).sum(axis=1) + 1e-300))[:, None]
