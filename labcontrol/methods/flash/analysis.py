"""From frames to maps, regions and the words that qualify them."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from labcontrol.core.errors import InputError, NoResultError
from labcontrol.core.notices import Severity
from labcontrol.core.recording import Recording
from labcontrol.core.results import Estimate, Outcome
from labcontrol.core.units import format_estimate
from labcontrol.core.views import Table
from labcontrol.methods.flash import inspection, views
from labcontrol.methods.flash.inference import invert_history
from labcontrol.methods.flash.lateral import AS_EXPECTED
from labcontrol.methods.flash.maps import Map, contract_arrays, interfaces_m, quantity_maps, region_map
from labcontrol.methods.flash.model import Stack
from labcontrol.methods.flash.posterior import Flag, Inversion
from labcontrol.methods.flash.reduction import FrameBinner, History
from labcontrol.methods.flash.settings import FlashSettings
from labcontrol.thermography.analysis import CameraAnalysis
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.screened import ScreenedFrames
from labcontrol.thermography.source import FrameSource, check_frames

MOST_PIXELS, LONGEST_SIDE = 2_100_000, 4096
MOST_FRAMES, FEWEST_FRAMES = 2_000_000, 12
LIVE_PIXELS, LIVE_CURVES, FINAL_CURVES = 21_000, 3_000, 100_000
REGIONS_IN_RESULTS = 20
MEANINGS = {
    Flag.MEASURED: "Measured",
    Flag.BESIDE_STEP: "Beside a step: from its neighbours",
    Flag.AT_LIMIT: "At the edge of a range",
    Flag.UNRESOLVED: "Not resolved",
    Flag.NO_FIT: "The stack does not fit",
    Flag.DEAD: "Dead, saturated or unlit",
}


def check(settings: FlashSettings, recording: Recording) -> None:
    source = check_frames(settings, recording)
    check_size(recording.streams["frames"].rows, Crop.of(settings.roi, source.width_px, source.height_px))
    if settings.layers is not None:
        Stack(settings.layers, settings.h_w_m2k)


def check_size(frames: float, crop: Crop) -> None:
    height_px, width_px = crop.shape
    if not FEWEST_FRAMES <= frames <= MOST_FRAMES:
        raise InputError(f"A flash needs {FEWEST_FRAMES} to {MOST_FRAMES:,} frames, not {frames:,.0f}.")
    if width_px * height_px > MOST_PIXELS or max(width_px, height_px) > LONGEST_SIDE:
        raise InputError(
            f"A picture may have {MOST_PIXELS:,} pixels, and {LONGEST_SIDE} along a side, at most. "
            f"This has {width_px} × {height_px}."
        )


class FlashAnalysis(CameraAnalysis[FlashSettings]):
    saturation = Severity.NOTE  # the first frames after a flash often are

    def __init__(self, settings: FlashSettings) -> None:
        super().__init__(settings)
        self._stack = None if settings.layers is None else Stack(settings.layers, settings.h_w_m2k)

    def begin(self, source: FrameSource) -> Crop:
        return super().begin(source).unmirrored()

    @cached_property
    def _gatherer(self) -> FrameBinner:
        return FrameBinner(self.settings, self.reader)

    def take(self, frames: ScreenedFrames) -> None:
        self._gatherer.add(frames)

    def outcome(self, final: bool) -> Outcome:
        settings, gatherer = self.settings, self._gatherer
        outcome, (height, width) = Outcome(views=[views.level_view(gatherer.trace)]), self.reader.crop.shape
        try:
            history = gatherer.history()
            if not final and height * width > LIVE_PIXELS:
                history = history.at(*views.spaced(history.shape, LIVE_PIXELS))
            found = None
            if self._stack is not None:
                pixel_m = settings.pixel_m and settings.pixel_m * width / history.shape[1]
                found = invert_history(
                    history,
                    self._stack,
                    settings.model_copy(update={"pixel_m": pixel_m}),
                    not final,
                )
        except NoResultError as error:
            outcome.problem = str(error) if final else "Waiting for the flash, and the first frames after it."
            return outcome
        if found is not None:
            self._describe(outcome, found, gatherer, final)
        else:
            outcome.warnings.append("Maps of thickness and resistance need the setting layers.")
        self._inspect(outcome, history, found, gatherer)
        outcome.diagnostics["saturated_frames"] = history.saturated_frames
        crop = self.reader.crop
        if history.shape != crop.picture_shape:
            outcome.views = [views.on_picture(view, crop) for view in outcome.views]
        if not final:
            outcome.arrays, outcome.warnings = {}, []
        outside = {"region": -1, "flag": Flag.DEAD}
        for name, values in outcome.arrays.items():
            outcome.arrays[name] = crop.on_picture(values, outside.get(name, np.nan))
        return outcome

    def _describe(self, outcome: Outcome, found: Inversion, gatherer: FrameBinner, final: bool) -> None:
        settings, shape = self.settings, found.history.shape
        scale = (self.reader.crop.shape[0] / shape[0], self.reader.crop.shape[1] / shape[1])
        maps, regions = quantity_maps(found, settings.gap_conductivity_w_mk), region_map(found)
        counts = np.bincount(found.worst, minlength=len(Flag))
        rows = [(str(int(flag)), MEANINGS[flag], f"{counts[flag] / counts.sum():.2%}") for flag in Flag]
        pixel_m = settings.pixel_m and settings.pixel_m * scale[1]
        outcome.arrays = contract_arrays(found, maps) | {"region": regions}
        outcome.views += [
            *views.map_views(found, maps),
            Table("Fit", "What the flags mean", ("Flag", "Meaning", "Pixels"), rows),
            *views.pixel_views(found, maps, FINAL_CURVES if final else LIVE_CURVES),
            views.map_image(
                "Regions", maps[min(1, len(maps) - 1)], outlines=(views.outline(regions, scale),)
            ),
            self._summarise(outcome, found, maps, regions, scale),
            *views.relief_views(maps, interfaces_m(found, settings.gap_conductivity_w_mk), pixel_m),
        ]
        outcome.diagnostics = {
            "noise_k": found.noise_k,
            "median_misfit": float(np.median(found.misfit[found.worst < Flag.DEAD])),
            "regions": int(regions.max()) + 1,
            "dead_pixels": round(counts[Flag.DEAD] * scale[0] * scale[1]),
            "drift_k_s": found.shared.drift_k_s,
            "lateral_flow": found.lateral_flow,
        }
        outcome.warnings += self._doubts(found, counts)

    def _summarise(
        self,
        outcome: Outcome,
        found: Inversion,
        maps: list[Map],
        regions: np.ndarray,
        scale: tuple[float, float],
    ) -> Table:
        """Fills the outcome's results, and returns them as a table."""
        pixel_m, rows = self.settings.pixel_m, []
        crop = self.reader.crop
        sizes = np.bincount(regions.ravel() + 1)
        members = np.split(
            np.argsort(regions.ravel().astype(np.int16), kind="stable"), np.cumsum(sizes)[:-1]
        )[1:]
        listed = np.argsort(-sizes[1:], kind="stable")[:REGIONS_IN_RESULTS]
        for region, pixels in enumerate(members):
            if not len(pixels):
                continue
            area_px, pixels = len(pixels) * scale[0] * scale[1], pixels[:: 1 + len(pixels) // 5000]
            y, x = (
                part.mean() * factor
                for part, factor in zip(np.divmod(pixels, regions.shape[1]), scale, strict=True)
            )
            area = area_px if pixel_m is None else area_px * (1e3 * pixel_m) ** 2
            row = [str(region), f"{crop.columns.start + x:.0f}, {crop.rows.start + y:.0f}", f"{area:.5g}"]
            for shown in maps:
                estimate = shown.typical(pixels, f"Region {region}: {shown.label.lower()}")
                if estimate is None:
                    flags = found.worst[pixels]
                    row.append(MEANINGS[Flag(int(np.bincount(flags[flags > Flag.BESIDE_STEP]).argmax()))])
                    continue
                if region in listed:
                    outcome.results[f"region{region}_{shown.name}"] = estimate
                middle, low, high = shown.shown[0] * np.array([estimate.value, estimate.low, estimate.high])
                value, interval, _ = format_estimate(Estimate(middle, low, high, "", ""))
                row.append(f"{value} ({interval})")
            rows.append((*row, f"{np.mean(found.probability[pixels] > 0.5):.0%}"))
        titles = (f"{shown.label}\n({shown.shown[1]})" for shown in maps)
        header = (
            "Region",
            "Centre\n(px)",
            f"Area\n({'px' if pixel_m is None else 'mm²'})",
            *titles,
            "1D model\nfits",
        )
        return Table("Regions", "Medians, with 95 % intervals", header, rows)

    def _doubts(self, found: Inversion, counts: np.ndarray) -> list[str]:
        settings, doubts, pixels = self.settings, [], counts.sum()
        live = found.worst < Flag.DEAD
        advice = {
            Flag.AT_LIMIT: "is at the edge of its range, or held by another that is. Widen the range",
            Flag.UNRESOLVED: "cannot be resolved. Record for longer, heat more, or leave fewer unknowns",
        }
        for unknown, flags in zip(found.stack.unknowns, found.flags.T, strict=True):
            for flag, text in advice.items():
                if count := int(np.count_nonzero(flags == flag)):
                    doubts.append(f"{_share(count, pixels)} no {unknown.label.lower()}: it {text}.")
        if counts[Flag.NO_FIT]:
            doubts.append(
                f"{_share(counts[Flag.NO_FIT], pixels)} no values, because no stack within the ranges comes "
                "near the data there."
            )
        if counts[Flag.DEAD] > 0.01 * pixels:
            doubts.append(f"{_share(counts[Flag.DEAD], pixels)} no usable signal: dead, saturated or unlit.")
        missed = float(np.mean(found.probability[live] < 0.5))
        if missed > 0.6:
            doubts.append(
                f"The 1D model misses {missed:.0%} of the pixels by more than their noise, and their "
                "intervals are widened. Check the layers, h_w_m2k, the heating and pulse_s."
            )
        elif missed > 0.03 and not found.lateral_flow:
            doubts.append(
                f"The 1D model misses {missed:.0%} of the pixels, whose values are rough."
                + " Set pixel_m to allow for heat that flows sideways." * (settings.pixel_m is None)
            )
        if found.lateral_flow and not 1 / AS_EXPECTED < found.lateral_flow < AS_EXPECTED:
            doubts.append(
                f"Heat spreads sideways {found.lateral_flow:.2g} times as fast as the layers and pixel_m imply, and "
                "that rate was used. Unless the material is anisotropic, check pixel_m."
            )
        if found.shared.dropped_bins:
            first_s = found.history.mean_s[int(found.history.has_baseline)] - found.shared.flash_s
            doubts.append(
                f"No stack explains the first {first_s:.2g} s after the flash, which were left out. "
                "The lamp may glow on, or shine into the sample."
            )
        return doubts

    def _inspect(
        self, outcome: Outcome, history: History, found: Inversion | None, gatherer: FrameBinner
    ) -> None:
        settings, start_k = self.settings, None
        given_s = (
            None if settings.flash_time_s is None else settings.flash_time_s + history.lag_s - history.onset_s
        )
        if found is None:
            flash_s = inspection.early_flash_s(history, settings.lit_s) if given_s is None else given_s
            sd_s = 0.1 * (history.mean_s[int(history.has_baseline)] - flash_s)
        else:
            history = replace(found.history, dead=found.worst == Flag.DEAD)
            flash_s, sd_s = found.shared.flash_s, found.shared.flash_sd_s
            shares = history.frames / history.frames.sum()
            start_k = (
                None
                if history.has_baseline
                else shares @ history.change_k - found.fitted @ (found.rises @ shares)
            )
        # Neither the pulse's true shape is known, nor where in its exposure a frame is stamped.
        unknown_s = (
            0.1 * min(settings.lit_s, history.period_s),
            0.01 * history.period_s,
            0.3 * history.lag_s,
        )
        time = Estimate.normal(
            history.onset_s + flash_s - history.lag_s, math.hypot(sd_s, *unknown_s), "s", "Flash time"
        )
        outcome.results["flash_time_s"] = time
        if settings.flash_time_s is not None and not time.low <= settings.flash_time_s <= time.high:
            outcome.warnings.append(
                f"The pictures put the flash {time.value - settings.flash_time_s:+.2g} s from flash_time_s, "
                "and their time was used."
            )

        curves = inspection.cooling(history, flash_s, settings.lit_s, start_k)
        images = {}
        for order, name in ((1, "first"), (2, "second")):
            values, outcome.diagnostics[f"tsr_{name}_time_s"] = inspection.tsr(
                curves, order, settings.image_time_s
            )
            images[f"tsr_{name}"] = (f"TSR, {name} derivative", values, "")
        last_s = gatherer.trace.time_s[-1] - history.onset_s - flash_s
        asked_hz = settings.phase_frequency_hz and min(settings.phase_frequency_hz, 0.5 / history.period_s)
        phase_rad, outcome.diagnostics["phase_frequency_hz"] = inspection.pulsed_phase(
            curves, last_s, asked_hz
        )
        images["phase_rad"] = ("Pulsed phase", phase_rad, "rad")
        for n, values in enumerate(inspection.principal_components(curves), 1):
            images[f"component{n}"] = (f"Principal component {n}", values, "")
        for name, (title, values, unit) in images.items():
            outcome.arrays[name] = values.reshape(history.shape)
            outcome.views.append(views.image("Inspection", title, outcome.arrays[name], unit))


def _share(count: int, pixels: int) -> str:
    if count < 0.01 * pixels:
        return "One pixel has" if count == 1 else f"{count} pixels have"
    return f"{count / pixels:.0%} of the pixels have"
