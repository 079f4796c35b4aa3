"""Heat that flows sideways in the layers above the unknowns, taken from the pictures themselves.

A flat stack obeys D(p, k²) T = N(p, k²) Q for each lateral wavenumber k. To first order in k², and under
smooth heating, T = (N/D) Q + (D'/D) ∇²T, with D' = ∂D/∂k². The Laplacian is measured, so each pixel is
still a small fit of its own. The expansion fails beside a step; see `edges`.
"""

from dataclasses import dataclass

import numpy as np

from labcontrol.methods.flash.fitting import CHUNK, Fit, inverse_gram, lattice, shortened, within
from labcontrol.methods.flash.model import Model, Stack, as_slopes, with_nudges
from labcontrol.numerics.laplace import invert
from labcontrol.numerics.quadrupoles import through

AXES = 10  # of the curves' space; the Laplacian lies in the first few
SPACING, ROUNDS = 0.05, 6
FELT = 4.0  # a lateral term is used where it is this many times the noise
SMOOTHED = 0.85  # of the lateral term is left, beside a step, once it has been smoothed
ABSENT_BELOW, AS_EXPECTED = 0.2, 2.0  # of the flow that the pictures show, over that expected


@dataclass(frozen=True)
class Laplacian:
    """Of the curves over their amplitudes, smoothed as far as each pixel's surroundings allow."""

    values: np.ndarray  # [pixel, axis], per pixel squared
    sd: np.ndarray  # [pixel], of each of those
    pixels: np.ndarray  # where it stands clear of its noise
    width_px: float  # of the narrowest smoothing


@dataclass(frozen=True)
class Correction:
    pixels: np.ndarray
    fit: Fit  # of those pixels
    flow: float  # sideways diffusivity as the pictures show it, over that through the thickness
    used: float  # that, or 1 if it is near enough


def laplacian(
    curves: np.ndarray,
    amplitude: np.ndarray,
    live: np.ndarray,
    shape: tuple[int, int],
    noise_k: float,
    width_px: float,
) -> Laplacian:
    from scipy import ndimage

    # Dividing by the amplitude removes the emissivity's pattern, which does not diffuse.
    amplitude = np.where(live, amplitude, np.median(amplitude[live])).astype(np.float32)
    pictures = np.ascontiguousarray(curves[:, :AXES].T / amplitude).reshape(-1, *shape)
    _fill(pictures, ~live.reshape(shape))
    padded = np.pad(pictures, ((0, 0), (1, 1), (1, 1)), mode="edge")
    bends = (
        padded[:, 2:, 1:-1] + padded[:, :-2, 1:-1] + padded[:, 1:-1, 2:] + padded[:, 1:-1, :-2] - 4 * pictures
    )
    noise = noise_k / amplitude
    limit = len(pictures) + 10 * np.sqrt(2 * len(pictures))  # of χ², to which the amplitude's noise adds
    values, sd = np.empty(0), np.empty(0)
    widening = np.ones(len(live), bool)
    for width in width_px * np.array([1.0, 2.0, 4.0]):
        (down, bent_down), (across, bent_across) = (_smoothing(n, width) for n in shape)
        smooth = (down @ bends @ across.T).reshape(len(bends), -1)
        power = [
            [(a * b).sum(axis=1) for a, b in ((plain, plain), (plain, bent), (bent, bent))]
            for plain, bent in ((down, bent_down), (across, bent_across))
        ]
        gain = np.sqrt(np.tensordot(np.array(power[0]) * [[1], [2], [1]], power[1][::-1], (0, 0))).ravel()
        if not len(sd):
            values, sd = smooth, gain * noise
            continue
        # A wider smoothing is taken only where it changes nothing but the noise.
        change = smooth - values
        differs = (np.einsum("kn,kn->n", change, change) > limit * sd**2).reshape(shape)
        widening &= ~ndimage.maximum_filter(differs, 3).ravel()
        np.copyto(values, smooth, where=widening)
        np.copyto(sd, gain * noise, where=widening)
    clear = np.einsum("kn,kn->n", values, values) > limit * sd**2
    pixels = np.flatnonzero(ndimage.maximum_filter(clear.reshape(shape), 3).ravel() & live)
    return Laplacian(np.ascontiguousarray(values.T), sd, pixels, width_px)


def correct(
    model: Model,
    curves: np.ndarray,
    fit: Fit,
    found: Laplacian,
    transforms: np.ndarray,
    noise_k: float,
    pixel_m: float,
) -> Correction | None:
    """`transforms` [axis, p] are those of the curves' axes. None if the pictures show no sideways flow."""
    stack = model.stack
    terms = _Terms(model, transforms[: found.values.shape[1]] / pixel_m**2)
    felt = (
        terms.size(fit.points[found.pixels], found.values[found.pixels])
        * fit.amplitude[found.pixels]
        / noise_k
    )
    if len(pixels := found.pixels[felt > FELT]) < 10:
        return None
    flow = _flow(terms, stack, curves, fit, found.values, pixels, noise_k) / SMOOTHED
    if flow < ABSENT_BELOW:
        return None
    used = 1.0 if 1 / AS_EXPECTED < flow < AS_EXPECTED else flow
    if used != 1:  # fibres along the surface, for one
        terms, pixels = _Terms(model, flow * terms.transforms), found.pixels[flow * felt > FELT]

    new, active = fit.of(pixels), np.arange(len(pixels))
    for turn in range(ROUNDS):
        nodes, index = lattice(stack, new.points[active], SPACING)
        plain, kernels = terms.at(nodes)
        stray = terms.stray(plain, kernels)
        moving = []
        for first in range(0, len(active), CHUNK // 4):
            rows, node = active[first : first + CHUNK // 4], index[first : first + CHUNK // 4]
            own, start = curves[pixels[rows]], nodes[node]
            added = terms.added(kernels[node], found.values[pixels[rows]])
            slopes = (plain[node] + added).astype(float)
            inverse = inverse_gram(slopes, noise_k / fit.amplitude[pixels[rows]])
            linear = np.einsum("nij,nj->ni", inverse, np.einsum("nik,nk->ni", slopes, own))
            scale = np.maximum(linear[:, :1], 0.1 * fit.amplitude[pixels[rows], None])
            step, covariance = linear[:, 1:] / scale, inverse[:, 1:, 1:] * (noise_k / scale[..., None]) ** 2
            end = within(stack, start, step, covariance)
            new.points[rows] = shortened(start, end, 0.6 / (1 + turn / 2))
            new.residuals[rows] = own - np.einsum("ni,nik->nk", linear, slopes)
            new.amplitude[rows], new.pull[rows] = scale[:, 0], end - start - step
            new.covariance[rows] = covariance + stray[node] * found.sd[pixels[rows], None, None] ** 2
            moving.append(rows[(np.abs(end - start) > SPACING).any(axis=1)])
        if not len(active := np.concatenate(moving)):
            break
    return Correction(pixels, new, flow, used)


class _Terms:
    def __init__(self, model: Model, transforms: np.ndarray) -> None:
        self._model, self.transforms = model, transforms.astype(np.complex64)

    def at(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curves [node, 1 + unknown, axis] and D'/D [node, 1 + unknown, p], with their derivatives."""
        stack, p = self._model.stack, self._model.p
        slabs, split, h = stack.slabs(with_nudges(nodes)), stack.unknowns[-1].layer + 1, stack.h_w_m2k
        behind = through(slabs[split:], p, h).admittance
        wavenumber2 = 1e-3 / stack.depth_m(stack.high[None])[0] ** 2
        flat, wavy = (through(slabs[:split], p, behind, k2) for k2 in (0.0, wavenumber2))
        ratio = wavy.gain * (wavy.admittance + h) / (flat.gain * (flat.admittance + h))
        kernels = as_slopes((ratio - 1 + wavy.depth - flat.depth) / wavenumber2)
        plain = as_slopes(invert(1 / (flat.admittance + h), self._model.kernel))
        return plain, kernels.astype(np.complex64)

    def added(self, kernels: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What Laplacians [n, axis] add to the curves, for kernels [n, any, p]."""
        transformed = (values @ self.transforms.view(np.float32)).view(np.complex64)
        return invert(kernels * transformed[:, None], self._model.kernel)

    def size(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Roughly, the length of what Laplacians [n, axis] add to the curves."""
        nodes, index = lattice(self._model.stack, points, 0.4)
        responses = invert(self.at(nodes)[1][:, :1] * self.transforms, self._model.kernel)
        grams, squares = responses @ responses.swapaxes(1, 2), np.empty(len(points))
        for rows in (slice(n, n + CHUNK) for n in range(0, len(points), CHUNK)):
            squares[rows] = np.einsum(
                "nk,nk->n", np.einsum("nik,nk->ni", grams[index[rows]], values[rows]), values[rows]
            )
        return np.sqrt(np.abs(squares))

    def stray(self, plain: np.ndarray, kernels: np.ndarray) -> np.ndarray:
        """[node, unknown, unknown]: the covariance that unit noise in the Laplacian gives the unknowns."""
        responses = invert(kernels[:, :1] * self.transforms, self._model.kernel)
        shifts = (inverse_gram(plain, 1e-4 * np.linalg.norm(plain[:, 0], axis=1)) @ plain)[:, 1:]
        shifts = shifts @ responses.swapaxes(1, 2)
        return shifts @ shifts.swapaxes(1, 2)


def _flow(
    terms: _Terms,
    stack: Stack,
    curves: np.ndarray,
    fit: Fit,
    values: np.ndarray,
    pixels: np.ndarray,
    noise_k: float,
) -> float:
    """Regresses the residuals of the plain fit on the lateral term."""
    pixels = pixels[:: 1 + len(pixels) // 1000]
    nodes, index = lattice(stack, fit.points[pixels], SPACING / 2)
    plain, kernels = terms.at(nodes)
    added = terms.added(kernels[index, :1], values[pixels])[:, 0] * fit.amplitude[pixels, None]
    pair = np.stack([curves[pixels], added], axis=1).astype(float)
    solver = inverse_gram(plain, noise_k / np.median(fit.amplitude[pixels])) @ plain
    pair -= pair @ solver[index].swapaxes(1, 2) @ plain[index]
    product, power = (pair * pair[:, 1:]).sum(axis=2).T / noise_k**2
    # Equal say for every pixel whose term is clear, or those right at an edge would decide alone.
    weights = 1 / (power + 25)
    total = float(weights @ power)
    chance = float(np.sqrt(weights**2 @ power)) / max(total, 1e-300)
    flow = float(weights @ np.clip(product, -30 * power, 30 * power)) / max(total, 1e-300)
    return flow if flow > 4 * chance else 0.0


def _smoothing(size: int, width_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Matrices for a Gaussian blur with mirrored ends, and for its second difference."""
    from scipy import ndimage

    blur = ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), width_px, axis=0)
    return blur, ndimage.correlate1d(blur, [1, -2, 1], axis=0)


def _fill(pictures: np.ndarray, holes: np.ndarray) -> None:
    from scipy import ndimage

    if holes.any():
        rows, columns = np.nonzero(holes)
        nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
        pictures[:, rows, columns] = pictures[:, nearest[0][holes], nearest[1][holes]]
        up, down = np.maximum(rows - 1, 0), np.minimum(rows + 1, len(holes) - 1)
        left, right = np.maximum(columns - 1, 0), np.minimum(columns + 1, holes.shape[1] - 1)
        for _ in range(3):
            vertical = pictures[:, up, columns] + pictures[:, down, columns]
            pictures[:, rows, columns] = (vertical + pictures[:, rows, left] + pictures[:, rows, right]) / 4
