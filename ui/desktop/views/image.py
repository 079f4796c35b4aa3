"""Draws an `Image`, with a colour bar, a read-out under the cursor, and regions to drag."""

import html
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QTransform
from PySide6.QtWidgets import QSizePolicy

from labcontrol.core.views import Axis, Curve, Image, Region

REGION_COLOUR = "#56e0ff"
OUTLINE_COLOURS = (REGION_COLOUR, "#ff5fd2", "#ffffff", "#e69f00")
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
        self.outlines: list[pg.PlotDataItem] = []
        self._logs = [axis.log for axis in image.axes] if image.axes else [False, False]
        self._under, self._item = (pg.ImageItem(axisOrder="row-major") for _ in range(2))
        self._pin = pg.ScatterPlotItem(symbol="+", size=14, pen="black", brush=REGION_COLOUR)
        self._pixels = pg.ItemGroup()  # its children are placed in pixels, whatever the axes show
        for height, item in enumerate((self._under, self._item, self._pixels, self._pin)):
            item.setZValue(2 * height)
            self.addItem(item, ignoreBounds=item is not self._item)
        self.invertY(image.axes is None)
        self.setAspectLocked(_is_to_scale(image))
        for side, axis in zip(
            ("bottom", "left"), image.axes or (Axis("x", "px"), Axis("y", "px")), strict=True
        ):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.getAxis(side).setLogMode(axis.log)
            self.getAxis(side).setStyle(maxTickLevel=1)
            self.setLabel(side, html.escape(f"{axis.label} ({axis.unit})" if axis.unit else axis.label))
        self.getViewBox().setDefaultPadding(0.01)
        colours = pg.colormap.get(COLOUR_MAPS[image.colours])
        self._bar = pg.ColorBarItem(colorMap=colours, interactive=False, width=12)
        self._bar.getAxis("right").enableAutoSIPrefix(False)
        self._bar.getAxis("right").setLabel(html.escape(image.unit))
        self._bar.getAxis("right").setWidth(None)  # as wide as its numbers need
        self._bar.setImageItem(self._item, insert_in=self.getPlotItem())
        self.scene().sigMouseMoved.connect(self.point_at)
        self.scene().sigMouseClicked.connect(self._on_click)

    def suits(self, view: object) -> bool:
        ours = self._image
        return (
            isinstance(view, Image)
            and (view.unit, view.colours, view.axes) == (ours.unit, ours.colours, ours.axes)
            and (view.axes is not None or view.values.shape == ours.values.shape)
        )

    def draw(self, image: Image) -> None:
        self._image = image
        area = self._area()
        height, width = image.values.shape
        self._item.setImage(_finite(image.values), autoLevels=False)
        self._item.setRect(area)
        self._pixels.setTransform(
            QTransform(area.width() / width, 0, 0, area.height() / height, area.left(), area.top())
        )
        self._item.setOpacity(1.0 if image.underlay is None else OVER_UNDERLAY)
        self._under.setVisible(image.underlay is not None)
        if image.underlay is not None:
            self._under.setImage(_finite(image.underlay), levels=_spread(image.underlay) or (0.0, 1.0))
            self._under.setRect(area)
        self._scale_colours(image)
        self._draw_outlines(image.outlines)
        for setting in set(self.regions) - {region.setting for region in image.regions}:
            self.scene().removeItem(self.regions.pop(setting))
        for region in image.regions:
            if region.setting not in self.regions:
                self.regions[region.setting] = box = _Box(region, image.values.shape, len(image.regions) > 1)
                box.sigRegionChangeFinished.connect(
                    lambda box: self.region_moved.emit(box.region.setting, box.bounds())
                )
                box.setParentItem(self._pixels)
            self.regions[region.setting].maxBounds = QRectF(0, 0, width, height)
            self.regions[region.setting].follow(region)
        self._read_out()

    def leaveEvent(self, event: QEvent) -> None:
        self._cursor = None
        self._read_out()
        super().leaveEvent(event)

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

    def _on_click(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton:  # the right one opens the plot's menu
            self.click_at(event.scenePos())

    def _draw_outlines(self, curves: tuple[Curve, ...]) -> None:
        while len(self.outlines) > len(curves):
            self.getViewBox().removeItem(self.outlines.pop())
        while len(self.outlines) < len(curves):
            self.outlines.append(pg.PlotDataItem())
            self.outlines[-1].setZValue(3)
            self.getViewBox().addItem(self.outlines[-1], ignoreBounds=True)
        for item, curve in zip(self.outlines, curves, strict=True):
            colour = OUTLINE_COLOURS[curve.colour % len(OUTLINE_COLOURS)]
            line = curve.style == "line"
            item.setData(
                self._placed(curve.x, 0), self._placed(curve.y, 1), connect="finite",
                pen=colour if line else None, symbol=None if line else "o",
                symbolSize=6, symbolBrush=colour, symbolPen="black",
            )  # fmt: skip

    def _placed(self, values: ArrayLike, axis: int) -> np.ndarray:
        """Where values of that axis lie in the plot."""
        values = np.asarray(values, float)
        return np.log10(np.where(values > 0, values, np.nan)) if self._logs[axis] else values

    def _area(self) -> QRectF:
        height, width = self._image.values.shape
        if (extent := self._image.extent) is None:
            return QRectF(0, 0, width, height)
        (left, right), (first, last) = self._placed(extent[:2], 0), self._placed(extent[2:], 1)
        return QRectF(left, first, right - left, last - first)

    def _pixel(self, position: QPointF) -> tuple[int, int] | None:
        """None outside the picture, and where a zoomed one lies hidden behind the axes."""
        point = self._item.mapFromScene(position)
        height, width = self._image.values.shape
        inside = 0 <= point.x() < width and 0 <= point.y() < height
        if inside and self.getViewBox().sceneBoundingRect().contains(position):
            return int(point.x()), int(point.y())
        return None

    def _read_out(self) -> None:
        image, text = self._image, self._image.title
        if self._cursor is not None and all(np.less(self._cursor[::-1], image.values.shape)):
            x, y = self._cursor
            value = float(image.values[y, x])
            shown = (
                f"{value:{'.2f' if image.unit in ('°C', 'K') and abs(value) >= 1 else '.4g'}} {image.unit}"
            )
            point = self._item.mapToParent(QPointF(x + 0.5, y + 0.5))
            at = [10**v if log else v for v, log in zip((point.x(), point.y()), self._logs, strict=True)]
            place = f"{at[0]:.4g}, {at[1]:.4g}" if image.axes else f"{int(at[0])}, {int(at[1])}"
            reading = f"{shown.strip() if np.isfinite(value) else 'no value'} at {place}"
            fits = self.fontMetrics().horizontalAdvance(f"{text}: {reading}") < self.width() - 100
            text = f"{text}: {reading}" if fits else reading
        title = self.getPlotItem().titleLabel
        if html.escape(text) != title.text:
            self.setTitle(html.escape(text), size="10pt")
            confine_title(self)

    def _scale_colours(self, image: Image) -> None:
        """The scale stands still while the picture fits it, so that a change of colour is one of value."""
        levels = image.levels or self._levels
        if image.levels is None and (spread := _spread(image.values)):
            low, high = spread
            if image.colours == "diverging":
                low, high = -max(-low, high), max(-low, high)
            if low < levels[0] or high > levels[1] or high - low < 0.5 * (levels[1] - levels[0]):
                levels = (low - 0.08 * (high - low), high + 0.08 * (high - low))
        if not (np.isfinite(levels).all() and levels[0] < levels[1]):
            levels = _spread(np.array(levels[:1])) or (0.0, 1.0)
        if levels != self._levels:
            self._levels = levels
            self._bar.setLevels(levels)


def confine_title(widget: pg.PlotWidget) -> None:
    """Or a long title would push the plot out of its widget, and a read-out would shake it."""
    title = widget.getPlotItem().titleLabel
    title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    title.updateMin = lambda: None  # it would ask for the text's width again at every resize
    title.setMinimumWidth(1)
    widget.getPlotItem().layout.activate()
    widget.getPlotItem().setGeometry(widget.range)


def _finite(values: np.ndarray) -> np.ndarray:
    """As floats, with NaN for what cannot be drawn."""
    values = values if values.dtype in (np.float32, np.float64) else values.astype(np.float32)
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values


def _spread(values: np.ndarray) -> tuple[float, float] | None:
    """Two different levels that hold all but the most extreme values; None if there are no values."""
    some = values[np.isfinite(values)]
    if not len(some):
        return None
    low, high = np.quantile(some[:: 1 + 2 * (len(some) // 10_000)].astype(float), [0.002, 0.998])
    if low == high:  # a few pixels on a plain ground are the whole picture
        low, high = float(some.min()), float(some.max())
    margin = 0.0 if low < high else 0.05 * abs(low) or 0.5
    return float(low - margin), float(high + margin)


def _is_to_scale(image: Image) -> bool:
    """Whether a step along x is as long as one along y. A single row or column is stretched."""
    height, width = image.values.shape
    if image.axes is None:
        return min(height, width) > 1
    return image.axes[0].unit == image.axes[1].unit and not any(axis.log for axis in image.axes)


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
