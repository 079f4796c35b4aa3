"""Before the shot: sensitivity curves, and how well each unknown can be found."""

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.layers import QUANTITIES
from labcontrol.core.method import Advice
from labcontrol.core.views import Axis, Curve, Plot, Table, View
from labcontrol.methods.flash.fitting import inverse_gram
from labcontrol.methods.flash.model import Model, Stack, grid, heated_kernel
from labcontrol.methods.flash.posterior import WIDEST_SD
from labcontrol.methods.flash.procedure import USUAL_FRAMES
from labcontrol.methods.flash.settings import FlashSettings
from labcontrol.methods.flash.views import AGE
from labcontrol.numerics.laplace import Contour, invert
from labcontrol.numerics.quadrupoles import front_impedance

NOISE_K, PULSE_J_M2, LAMP_W_M2 = 0.02, 4e3, 1e3  # what the precision is reckoned for
TIMES, BASELINE_FRAMES = 160, 50
NUDGE = 1e-4
MOST_CURVES = 3


def advise(settings: FlashSettings) -> Advice:
    if settings.layers is None:
        raise InputError("A plan needs the setting layers.")
    stack = Stack(settings.layers, settings.h_w_m2k)
    shot = _Shot(stack, settings, settings.duration_s)
    middle = (stack.low + stack.high)[None] / 2
    points = grid(stack.low, stack.high, 60)
    sd = shot.precision(np.vstack([middle, points]))
    heat = f"{shot.amplitude / 1e3:.3g} {'kW' if settings.heating == 'step' else 'kJ'}/m²"
    note = f"Reckoned for {1e3 * NOISE_K:g} mK of noise, {heat} absorbed, and no sideways flow."
    advice = Advice(notes=[note], views=shot.views(middle))
    limit = np.minimum(WIDEST_SD, (stack.high - stack.low) / 4)
    for unknown, own, widest in zip(stack.unknowns, sd.T, limit, strict=True):
        lost = float(np.mean(own[1:] > widest))
        if own[0] < widest:
            advice.notes.append(
                f"{unknown.label}: ±{196 * own[0]:.2g} % a pixel (95 %), in the middle of the ranges."
            )
        if lost > 0.05 or not own[0] < widest:
            advice.warnings.append(f"{unknown.label} cannot be resolved in {lost:.0%} of the ranges.")
    # The same energy, filmed for longer or shorter: the least time that resolves nearly as much as any.
    durations_s = [float(f"{factor * settings.duration_s:.2g}") for factor in 2.0 ** np.arange(-5, 7)]
    durations_s = [
        s for s in durations_s if settings.pretrigger_s + 1 < s <= 86400 and s * shot.rate_hz(s) > 50
    ]
    worst = [np.quantile(_Shot(stack, settings, s).precision(points).max(axis=1), 0.95) for s in durations_s]
    if worst and min(worst) < WIDEST_SD:
        best_s = next(
            s for s, value in zip(durations_s, worst, strict=True) if value < max(1.5 * min(worst), 0.002)
        )
        if not 0.3 < best_s / settings.duration_s < 1.5:
            advice.settings["duration_s"] = best_s
    return advice


class _Shot:
    def __init__(self, stack: Stack, settings: FlashSettings, duration_s: float) -> None:
        self._stack, self._settings = stack, settings
        rate_hz = self.rate_hz(duration_s)
        edges_s = np.geomspace(min(1.5 / rate_hz, duration_s / 10), duration_s, TIMES + 1)
        self.age_s, self._frames = np.sqrt(edges_s[1:] * edges_s[:-1]), rate_hz * np.diff(edges_s)
        contour = Contour(edges_s[0] / 10, duration_s)
        self._model = Model(stack, contour.p, heated_kernel(contour, self.age_s, settings.lit_s))
        self.amplitude = (
            LAMP_W_M2 if settings.heating == "step" else max(PULSE_J_M2, LAMP_W_M2 * settings.pulse_s)
        )

    def rate_hz(self, duration_s: float) -> float:
        return self._settings.frame_rate_hz or min(USUAL_FRAMES / duration_s, 200.0)

    def precision(self, points: np.ndarray) -> np.ndarray:
        """[point, unknown]: the coordinates' sd, with amplitude and starting temperature unknown too."""
        slopes = np.pad(self._model.slopes(points), ((0, 0), (0, 0), (1, 0)))
        frames = np.r_[BASELINE_FRAMES, self._frames]
        whitened = (slopes - (slopes @ frames)[..., None] / frames.sum()) * np.sqrt(frames)
        ratio = NOISE_K / self.amplitude
        return ratio * np.sqrt(np.einsum("nii->ni", inverse_gram(whitened, ratio))[:, 1:])

    def views(self, middle: np.ndarray) -> list[View]:
        stack, model, page = self._stack, self._model, "Sensitivity"
        rise = model.curves(middle)[0]
        curves = [Curve("Middle", self.age_s, self.amplitude * rise)]
        for n, unknown in enumerate(stack.unknowns):
            for label, end in ((unknown.label, stack.low), ("", stack.high)):
                point = np.where(np.arange(len(end)) == n, end, middle)
                curves.append(Curve(label, self.age_s, self.amplitude * model.curves(point)[0], colour=n + 1))

        # β ∂T/∂β over T, for every property, whether it is given or unknown.
        slabs, unknown_keys = stack.slabs(middle[0]), [(u.layer, u.field) for u in stack.unknowns]
        changed = {(-1, "h"): front_impedance(slabs, model.p, stack.h_w_m2k * (1 + NUDGE))}
        for n, slab in enumerate(slabs):
            for field, value in slab._asdict().items():
                nudged = [*slabs[:n], slab._replace(**{field: value * (1 + NUDGE)}), *slabs[n + 1 :]]
                changed[n, field] = front_impedance(nudged, model.p, stack.h_w_m2k)
        floor = 1e-4 * rise.max()
        slopes = {key: (invert(z, model.kernel) - rise) / NUDGE for key, z in changed.items()}
        labels = {key: "h" if key[0] < 0 else f"{QUANTITIES[key[1]].label} {key[0] + 1}" for key in slopes}
        root = np.sqrt(self._frames)
        design = np.array([rise, *(slopes[key] for key in unknown_keys)]) * root
        given = [key for key in slopes if key not in unknown_keys and np.any(slopes[key])]
        shifts = np.linalg.lstsq(design.T, np.array([slopes[key] * root for key in given]).T, rcond=1e-9)[0][
            1:
        ].T
        order = np.argsort(-np.abs(shifts).max(axis=1))
        rows = [(labels[given[n]], *(f"{-shift:+.2f} %" for shift in shifts[n])) for n in order]

        def plot(title: str, keys: list[tuple[int, str]]) -> Plot:
            lines = (
                Curve(labels[key], self.age_s, slopes[key] / np.maximum(rise, floor), colour=n)
                for n, key in enumerate(keys)
            )
            return Plot(page, title, AGE, Axis("∂ ln T / ∂ ln β"), tuple(lines))

        return [
            Plot(page, "At the ends of each range", AGE, Axis("Rise", "K", log=True), tuple(curves)),
            plot("Sensitivity to the unknowns", unknown_keys),
            plot("Sensitivity to what is given", [given[n] for n in order[:MOST_CURVES]]),
            Table(
                page, "If a given value is 1 % too high", ("Given", *(u.label for u in stack.unknowns)), rows
            ),
        ]
