"""The one way to show a picture of temperatures."""

import numpy as np

from labcontrol.core.units import CELSIUS_K
from labcontrol.core.views import Curve, Image, Region


def thermogram(
    page: str,
    picture_k: np.ndarray,
    regions: tuple[Region, ...] = (),
    outlines: tuple[Curve, ...] = (),
    stride_px: int = 1,
) -> Image:
    """A preview that holds every `stride_px`th pixel keeps the camera's own coordinates."""
    height, width = picture_k.shape
    extent = (0, stride_px * width, 0, stride_px * height) if stride_px > 1 else None
    celsius = (picture_k - CELSIUS_K).astype(np.float32)
    return Image(page, "Thermogram", celsius, "°C", regions, extent=extent, outlines=outlines)
