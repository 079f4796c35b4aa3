"""A region of the picture, as a setting and as a way to cut frames."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from labcontrol.core.errors import InputError

Pixel = Annotated[int, Field(ge=0, le=100_000)]
Roi = tuple[Pixel, Pixel, Pixel, Pixel]  # x0, y0, x1, y1, ends excluded


@dataclass(frozen=True)
class Crop:
    """A region that is known to lie in its picture."""

    rows: slice
    columns: slice  # ascending
    picture_shape: tuple[int, int]
    mirrored: bool = False  # x0 lies to the right of x1

    @classmethod
    def of(cls, roi: Roi | None, width_px: int, height_px: int) -> Self:
        """None is the whole picture. Raises InputError for a region that is empty or outside it."""
        x0, y0, x1, y1 = roi or (0, 0, width_px, height_px)
        if max(x0, x1) > width_px or y1 > height_px or y0 >= y1 or x0 == x1:
            raise InputError(
                f"The region {[x0, y0, x1, y1]} is empty or lies outside the picture of "
                f"{width_px} × {height_px} pixels."
            )
        return cls(slice(y0, y1), slice(min(x0, x1), max(x0, x1)), (height_px, width_px), x0 > x1)

    @property
    def width_px(self) -> int:
        return self.columns.stop - self.columns.start

    @property
    def height_px(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def shape(self) -> tuple[int, int]:
        return self.height_px, self.width_px

    @property
    def roi(self) -> Roi:
        left, right = self.columns.start, self.columns.stop
        x0, x1 = (right, left) if self.mirrored else (left, right)
        return x0, self.rows.start, x1, self.rows.stop

    @property
    def extent(self) -> tuple[int, int, int, int]:
        """For an `Image` of the region, so that it keeps the picture's coordinates."""
        return self.columns.start, self.columns.stop, self.rows.start, self.rows.stop

    def unmirrored(self) -> Self:
        """For a method that maps the region, and so has no use for a direction."""
        return replace(self, mirrored=False)

    def cut(self, pictures: np.ndarray) -> np.ndarray:
        """A view of [..., y, x], whose columns run from x0 toward x1."""
        region = pictures[..., self.rows, self.columns]
        return region[..., ::-1] if self.mirrored else region

    def on_picture(self, values: np.ndarray, outside: float = np.nan) -> np.ndarray:
        """A map of the region, [y, x], in its place on the whole picture's grid."""
        picture = np.full(self.picture_shape, outside, values.dtype)
        self.cut(picture)[...] = values
        return picture
