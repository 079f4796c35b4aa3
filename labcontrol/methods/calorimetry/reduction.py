"""From frames to the mean temperatures of the inlet and the outlet."""

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.methods.calorimetry.settings import CalorimetrySettings
from labcontrol.thermography.regions import Crop


class Tube:
    """The two regions and the flow. Raises InputError for settings that do not suit the picture."""

    def __init__(self, settings: CalorimetrySettings, width_px: int, height_px: int) -> None:
        settings.require("flow_m3_s", "inlet_roi", "outlet_roi", why="they make the energy balance")
        assert settings.flow_m3_s is not None
        self.carried_w_k = settings.flow_m3_s * settings.density_kg_m3 * settings.specific_heat_j_kgk
        self.total_w_k = self.carried_w_k + settings.loss_w_k
        self.inlet = Crop.of(settings.inlet_roi, width_px, height_px)
        self.outlet = Crop.of(settings.outlet_roi, width_px, height_px)
        masks = np.array(
            [end.on_picture(np.ones(end.shape, bool), False) for end in (self.inlet, self.outlet)]
        )
        if masks.all(axis=0).any():
            raise InputError("inlet_roi and outlet_roi overlap.")
        y, x = np.nonzero(masks.any(axis=0))
        around = (int(x.min()), int(y.min()), int(x.max()) + 1, int(y.max()) + 1)
        self.crop = Crop.of(settings.roi or around, width_px, height_px).unmirrored()
        self._masks = self.crop.cut(masks)
        if self._masks.sum() < masks.sum():
            raise InputError("inlet_roi and outlet_roi must lie within roi.")

    def average(self, frames: np.ndarray) -> np.ndarray:
        """From [frame, y, x] of the crop to [frame, inlet and outlet]."""
        return np.column_stack([frames[:, mask].mean(axis=1, dtype=float) for mask in self._masks])

    def readable(self, means_k: np.ndarray) -> np.ndarray:
        return np.isfinite(means_k).all(axis=1)
