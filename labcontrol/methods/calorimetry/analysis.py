"""The power that a flow carries off, q = V̇ ρ c ΔT (Hu 2021, eq. 7.1), or the reason why there is none."""

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.core.results import Z_95, Estimate, Outcome
from labcontrol.core.units import CELSIUS_K
from labcontrol.core.views import Axis, Curve, Plot, Region, View, thin
from labcontrol.methods.calorimetry.inference import Plateau, find_plateau
from labcontrol.methods.calorimetry.reduction import Tube
from labcontrol.methods.calorimetry.settings import CalorimetrySettings
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.source import FrameSource
from labcontrol.thermography.time_series import Series, SeriesAnalysis

PAGE, TIME = "Flow", Axis("Time", "s")
LOSS_SD, WARM_K = 0.3, 5.0


class CalorimetryAnalysis(SeriesAnalysis[CalorimetrySettings]):
    page = PAGE

    def begin(self, source: FrameSource) -> Crop:
        self.layout = Tube(self.settings, source.width_px, source.height_px)
        return self.layout.crop

    def average(self, frames: np.ndarray) -> np.ndarray:
        return self.layout.average(frames)

    def regions(self) -> tuple[Region, ...]:
        return Region("inlet_roi", self.layout.inlet.roi), Region("outlet_roi", self.layout.outlet.roi)

    def outcome(self, final: bool) -> Outcome:
        series, plateau, outcome = self.series(), None, Outcome()
        readable = np.isfinite(series.temperature_k).all(axis=1)
        if unread := int((~readable & (series.frames > 0)).sum()):
            outcome.warnings.append(
                f"In {unread} frames a region is saturated or has no values. They are left out."
            )
        series = series[readable]
        try:
            plateau = find_plateau(
                series.time_s, np.diff(series.temperature_k)[:, 0], self.settings.offset_sd_k
            )
            self._report(series, plateau, outcome)
        except NoResultError as error:
            outcome.problem = str(error)
        outcome.views = self._plots(series, plateau, outcome)
        return outcome

    def _report(self, series: Series, plateau: Plateau, outcome: Outcome) -> None:
        settings, carried_w_k, rise_k = self.settings, self.layout.carried_w_k, plateau.rise_k
        zero_sd_k = plateau.rest.sd_k if plateau.rest else settings.offset_sd_k
        rise_sd_k = np.linalg.norm([plateau.steady.sd_k, zero_sd_k, settings.gain_sd * rise_k])
        total_w_k = carried_w_k + settings.loss_w_k
        doubts_w = [
            total_w_k * rise_sd_k,
            settings.flow_sd * carried_w_k * rise_k,
            LOSS_SD * settings.loss_w_k * rise_k,
        ]
        outcome.results = {
            "power_w": Estimate.normal(total_w_k * rise_k, float(np.linalg.norm(doubts_w)), "W", "Power"),
            "rise_k": Estimate.normal(rise_k, float(rise_sd_k), "K", "Outlet less inlet"),
        }
        steady_s = series.time_s[plateau.steady.rows]
        outcome.diagnostics = {
            "steady_from_s": float(steady_s[0]),
            "steady_to_s": float(steady_s[-1]),
            "drift": plateau.drift,
        }
        outcome.arrays = {
            "time_s": series.time_s,
            "inlet_k": series.temperature_k[:, 0],
            "outlet_k": series.temperature_k[:, 1],
        }
        if plateau.rest is None:
            outcome.warnings.append(
                "The recording does not begin with the laser off, so the camera's offset between the regions "
                f"is taken to be within {settings.offset_sd_k:g} K (offset_sd_k)."
            )
        else:
            outcome.diagnostics["zero_k"] = plateau.rest.mean_k
            if abs(plateau.rest.mean_k) > max(0.3, 0.1 * rise_k):
                outcome.warnings.append(
                    f"Outlet and inlet differed by {plateau.rest.mean_k:.2f} K at first, which was taken as "
                    "the zero. If the laser was on then, this power is only the increase."
                )
        for other_k in plateau.others_k:
            outcome.warnings.append(
                f"At another time the power was steady at about {total_w_k * other_k:.3g} W."
            )
        if rise_k > WARM_K and not settings.loss_w_k:
            outcome.warnings.append(
                f"The rise is above {WARM_K:g} K, and losses to the air are neglected. Raise the flow, or "
                "set loss_w_k."
            )

    def _plots(self, series: Series, plateau: Plateau | None, outcome: Outcome) -> list[View]:
        time_s, (inlet_k, outlet_k) = series.time_s, series.temperature_k.T
        temperatures = (
            Curve("inlet", *thin(time_s, inlet_k - CELSIUS_K)),
            Curve("outlet", *thin(time_s, outlet_k - CELSIUS_K), colour=1),
        )
        zero_k = plateau.rest.mean_k if plateau and plateau.rest else 0.0
        power_w = (self.layout.carried_w_k + self.settings.loss_w_k) * (outlet_k - inlet_k - zero_k)
        powers, close = [Curve("", *thin(time_s, power_w))], []
        if plateau is not None:
            rows, power = plateau.steady.rows, outcome.results["power_w"]
            band = np.full(2, (power.high - power.low) / 2)
            powers.append(
                Curve("steady, 95 %", time_s[rows][[0, -1]], np.full(2, power.value), "line", 2, band)
            )
            close = [Curve("", *thin(time_s[rows], power_w[rows])), powers[-1]]
            if plateau.rest is not None:
                band = np.full(2, Z_95 * self.layout.carried_w_k * plateau.rest.sd_k)
                powers.append(
                    Curve("laser off", time_s[plateau.rest.rows][[0, -1]], np.zeros(2), "line", 3, band)
                )
        return [
            Plot(PAGE, "Regions", TIME, Axis("Temperature", "°C"), temperatures),
            Plot(PAGE, "Power carried off", TIME, Axis("Power", "W"), tuple(powers)),
            Plot(PAGE, "The steady stretch", TIME, Axis("Power", "W"), tuple(close)),
        ]
