"""Draws an `Image`, with a colour bar, a read-out under the cursor, and regions to drag."""

import html
from itertools import zip_longest

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Signal

from labcontrol.views import Axis, Image, Region

REGION_COLOUR = "#56e0ff"
COLOUR_MAPS = {"heat": "inferno", "sequential": "viridis", "diverging": "CET-D1"}
OVER_UNDERLAY = 0.75


class ImageView(pg.PlotWidget):
    region_moved = Signal(str, list)
    clicked = Signal(float, float)  # as fractions of the width and the height

    def __init__(self, image: Image) -> None:
        super().__init__()
        self._image = image
        self._cursor: tuple[int, int] | None = None
        self._levels = (0.0, 0.0)
        self.regions: dict[str, _Box] = {}
        self._outlines: list[pg.PlotCurveItem] = []
        self._under, self._item = (pg.ImageItem(axisOrder="row-major") for _ in range(2))
        self._pin = pg.ScatterPlotItem(symbol="+", size=14, pen="black", brush=REGION_COLOUR)
        for item in (self._under, self._item, self._pin):
            self.addItem(item)
        self.invertY(image.axes is None)
        self.setAspectLocked(image.axes is None or image.axes[0].unit == image.axes[1].unit)
        for side, axis in zip(
            ("bottom", "left"), image.axes or (Axis("x", "px"), Axis("y", "px")), strict=True
        ):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.setLabel(side, html.escape(f"{axis.label} ({axis.unit})" if axis.unit else axis.label))
        self.getViewBox().setDefaultPadding(0.01)
        colours = pg.colormap.get(COLOUR_MAPS[image.colours])
        self._bar = pg.ColorBarItem(colorMap=colours, interactive=False, width=12)
        self._bar.getAxis("right").enableAutoSIPrefix(False)
        self._bar.getAxis("right").setLabel(html.escape(image.unit))
        self._bar.setImageItem(self._item, insert_in=self.getPlotItem())
        self.scene().sigMouseMoved.connect(self.point_at)
        self.scene().sigMouseClicked.connect(lambda event: self.click_at(event.scenePos()))

    def suits(self, view: object) -> bool:
        ours = self._image
        return (
            isinstance(view, Image)
            and (view.unit, view.colours, view.axes) == (ours.unit, ours.colours, ours.axes)
            and (view.axes is not None or view.values.shape == ours.values.shape)
        )

    def draw(self, image: Image) -> None:
        self._image = image
        self._item.setImage(image.values, autoLevels=False)
        self._item.setRect(self._area())
        self._item.setOpacity(1.0 if image.underlay is None else OVER_UNDERLAY)
        self._under.setVisible(image.underlay is not None)
        if image.underlay is not None:
            self._under.setImage(image.underlay)
            self._under.setRect(self._area())
        self._scale_colours(image)
        while len(self._outlines) < len(image.outlines):
            self._outlines.append(pg.PlotCurveItem(pen=pg.mkPen(REGION_COLOUR, width=1), connect="finite"))
            self.addItem(self._outlines[-1], ignoreBounds=True)
        for item, curve in zip_longest(self._outlines, image.outlines):
            item.setData(*((curve.x, curve.y) if curve else ([], [])), connect="finite")
        for region in image.regions:
            if region.setting not in self.regions:
                self.regions[region.setting] = box = _Box(region, image.values.shape, len(image.regions) > 1)
                box.sigRegionChangeFinished.connect(
                    lambda box: self.region_moved.emit(box.region.setting, box.bounds())
                )
                self.addItem(box)
            self.regions[region.setting].follow(region)
        self._read_out()

    def pin(self, place: tuple[float, float] | None) -> None:
        """Show where the pixel plots are from."""
        area = self._area()
        spots = (
            [(area.left() + place[0] * area.width(), area.top() + place[1] * area.height())] if place else []
        )
        self._pin.setData(pos=spots)

    def click_at(self, position: QPointF) -> None:
        if (pixel := self._pixel(position)) is not None:
            height, width = self._image.values.shape
            self.clicked.emit((pixel[0] + 0.5) / width, (pixel[1] + 0.5) / height)

    def point_at(self, position: QPointF) -> None:
        self._cursor = self._pixel(position)
        self._read_out()

    def _area(self) -> QRectF:
        height, width = self._image.values.shape
        left, right, first, last = self._image.extent or (0, width, 0, height)
        return QRectF(left, first, right - left, last - first)

    def _pixel(self, position: QPointF) -> tuple[int, int] | None:
        point = self._item.mapFromScene(position)
        height, width = self._image.values.shape
        return (
            (int(point.x()), int(point.y())) if 0 <= point.x() < width and 0 <= point.y() < height else None
        )

    def _read_out(self) -> None:
        image, text = self._image, self._image.title
        if self._cursor is not None and all(np.less(self._cursor[::-1], image.values.shape)):
            x, y = self._cursor
            value = image.values[y, x]
            shown = f"{value:{'.2f' if image.unit in ('°C', 'K') else '.4g'}} {image.unit}"
            point = self._item.mapToParent(QPointF(x + 0.5, y + 0.5))
            place = f"{point.x():.4g}, {point.y():.4g}" if image.extent else f"{x}, {y}"
            text += f": {shown if np.isfinite(value) else 'no value'} at {place}"
        if html.escape(text) != self.getPlotItem().titleLabel.text:
            self.setTitle(html.escape(text), size="10pt")

    def _scale_colours(self, image: Image) -> None:
        """The scale stands still while the picture fits it, so that a change of colour is one of value."""
        some = image.values.ravel()[:: 1 + image.values.size // 5000]
        some = some[np.isfinite(some)]
        levels = image.levels or (self._levels if any(self._levels) else (0.0, 1.0))
        if image.levels is None and len(some):
            low, high = (float(level) for level in np.quantile(some, [0.002, 0.998]))
            if image.colours == "diverging":
                low, high = -max(-low, high), max(-low, high)
            if low < levels[0] or high > levels[1] or high - low < 0.5 * (levels[1] - levels[0]):
                margin = 0.08 * (high - low) or 0.5
                levels = (low - margin, high + margin)
        if levels != self._levels:
            self._levels = levels
            self._bar.setLevels(levels)


class _Box(pg.ROI):
    def __init__(self, region: Region, shape: tuple[int, ...], named: bool) -> None:
        pen = pg.mkPen(REGION_COLOUR, width=2)
        limits = QRectF(0, 0, shape[1], shape[0])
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
        self._tag = pg.TextItem(region.setting if named else "x0", color=REGION_COLOUR, anchor=(0.5, 1.1))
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
