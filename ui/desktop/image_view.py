"""Draws an `Image`, with a colour bar, a read-out under the cursor, and regions to drag."""

import html

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Signal

from labcontrol.views import Image, Region

REGION_COLOUR = "#56e0ff"


class ImageView(pg.PlotWidget):
    region_moved = Signal(str, list)

    def __init__(self, image: Image) -> None:
        super().__init__()
        self._image = image
        self._cursor: tuple[int, int] | None = None
        self._levels = (0.0, 0.0)
        self.regions: dict[str, _Box] = {}
        self._item = pg.ImageItem(axisOrder="row-major")
        self.addItem(self._item)
        self.invertY(True)
        self.setAspectLocked(True)
        self.setLabel("bottom", "x (px)")
        self.setLabel("left", "y (px)")
        self.getViewBox().setDefaultPadding(0.01)
        self._bar = pg.ColorBarItem(colorMap=pg.colormap.get("inferno"), interactive=False, width=12)
        self._bar.getAxis("right").setLabel(html.escape(image.unit))
        self._bar.setImageItem(self._item, insert_in=self.getPlotItem())
        self.scene().sigMouseMoved.connect(self.point_at)

    def suits(self, view: object) -> bool:
        return isinstance(view, Image) and (view.values.shape, view.unit) == (
            self._image.values.shape,
            self._image.unit,
        )

    def draw(self, image: Image) -> None:
        self._image = image
        self._item.setImage(image.values, autoLevels=False)
        self._scale_colours(image.values)
        for region in image.regions:
            if region.setting not in self.regions:
                self.regions[region.setting] = box = _Box(region, image.values.shape)
                box.sigRegionChangeFinished.connect(
                    lambda box: self.region_moved.emit(box.region.setting, box.bounds())
                )
                self.addItem(box)
            self.regions[region.setting].follow(region)
        self._read_out()

    def point_at(self, position: QPointF) -> None:
        point = self.getViewBox().mapSceneToView(position)
        height, width = self._image.values.shape
        self._cursor = (
            (int(point.x()), int(point.y())) if 0 <= point.x() < width and 0 <= point.y() < height else None
        )
        self._read_out()

    def _read_out(self) -> None:
        text = self._image.title
        if self._cursor is not None:
            x, y = self._cursor
            text += f": {self._image.values[y, x]:.2f} {self._image.unit} at {x}, {y}"
        if html.escape(text) != self.getPlotItem().titleLabel.text:
            self.setTitle(html.escape(text), size="10pt")

    def _scale_colours(self, values: np.ndarray) -> None:
        """The scale stands still while the picture fits it, so that a change of colour is one of
        temperature.
        """
        some = values.ravel()[:: 1 + values.size // 5000]
        some = some[np.isfinite(some)]
        if not len(some):
            return
        low, high = (float(level) for level in np.quantile(some, [0.002, 0.998]))
        shown_low, shown_high = self._levels
        if low < shown_low or high > shown_high or high - low < 0.5 * (shown_high - shown_low):
            margin = 0.08 * (high - low) or 0.5
            self._levels = (low - margin, high + margin)
            self._bar.setLevels(self._levels)


class _Box(pg.ROI):
    def __init__(self, region: Region, shape: tuple[int, ...]) -> None:
        pen = pg.mkPen(REGION_COLOUR, width=2)
        limits = pg.QtCore.QRectF(0, 0, shape[1], shape[0])
        super().__init__(
            (0, 0),
            pen=pen,
            hoverPen=pg.mkPen("white", width=2),
            handlePen=pen,
            maxBounds=limits,
            scaleSnap=True,
            translateSnap=True,
            rotatable=False,
        )
        for corner in ((0, 0), (1, 0), (0, 1), (1, 1)):
            self.addScaleHandle(corner, (1 - corner[0], 1 - corner[1]))
        self._tag = pg.TextItem("x0", color=REGION_COLOUR, anchor=(0.5, 1.1))
        self._tag.setParentItem(self)
        self._place(region)

    def follow(self, region: Region) -> None:
        """Only a region that has really changed moves the box, and never from under the mouse."""
        if region != self.region and not self.isMoving:
            self._place(region)

    def bounds(self) -> list[int]:
        left, top = round(self.pos().x()), round(self.pos().y())
        right, bottom = left + round(self.size().x()), top + round(self.size().y())
        backward = self.region.bounds[0] > self.region.bounds[2]
        return [right, top, left, bottom] if backward else [left, top, right, bottom]

    def _place(self, region: Region) -> None:
        self.region = region
        x0, y0, x1, y1 = region.bounds
        self.setPos((min(x0, x1), y0), finish=False)
        self.setSize((abs(x1 - x0), y1 - y0), finish=False)
        self._tag.setPos(max(x0 - x1, 0), 0)
