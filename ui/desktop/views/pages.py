"""The centre: a tab for each page of views."""

import math
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, Signal
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QTabWidget, QWidget

from labcontrol.core.views import Image, PixelPlot, Plot, Table, View
from ui.desktop.views.image import ImageView, confine_title
from ui.desktop.views.plot import PlotView
from ui.desktop.views.table import TableView


class ViewsPanel(QTabWidget):
    """Takes views at any rate, and draws a little at each `refresh`: only the latest, and only what
    is in sight.
    """

    region_moved = Signal(str, list)

    def __init__(self) -> None:
        super().__init__(documentMode=True)
        self.widgets: dict[tuple[str, str], PlotView | ImageView | TableView] = {}
        self._picked: tuple[float, float] | None = None  # where an image was last clicked
        self._views: dict[tuple[str, str], View] = {}
        self._pages: dict[str, QGridLayout] = {}
        self._stale: dict[tuple[str, str], None] = {}  # in the order of their waiting

    def show_views(self, views: list[View]) -> None:
        latest = {(view.page, view.title): view for view in views}
        pages = list(dict.fromkeys(view.page for view in views))
        open_page = self.open_page()
        for page in list(self._pages):
            if page not in pages or _titles(latest, page) != _titles(self._views, page):
                self._drop(page)
        self._views = latest
        self._picked = self._picked if views else None
        self._stale = {key: None for key in (*self._stale, *latest) if key in latest}
        for index, page in enumerate(pages):
            if page not in self._pages:
                sheet = QWidget()
                self._pages[page] = QGridLayout(sheet)
                self._pages[page].setSpacing(2)
                self._pages[page].setContentsMargins(0, 0, 0, 0)
                self.insertTab(index, sheet, page.replace("&", "&&"))
                if page == open_page or (index == 0 and open_page not in pages):
                    self.setCurrentIndex(index)

    def refresh(self) -> bool:
        """Draw the view that has waited longest. False if there is none."""
        page = self.open_page()
        key = next((key for key in self._stale if key[0] == page), None)
        if key is None:
            return False
        view = self._views[key]
        widget = self.widgets.get(key)
        if isinstance(view, PixelPlot):
            view = _drawable(view.at(*(self._picked or view.first_at)))
        if widget is not None and widget.suits(view):
            del self._stale[key]
            widget.draw(view)  # type: ignore[arg-type]
            if isinstance(widget, ImageView):
                plots = [plot for plot in self._views.values() if isinstance(plot, PixelPlot)]
                widget.pin((self._picked or plots[0].first_at) if plots else None)
            elif isinstance(widget, PlotView):
                confine_title(widget)
        else:
            self._place(key, view)
        return True

    def pick(self, across: float, down: float) -> None:
        self._picked = (across, down)
        if any(isinstance(view, PixelPlot) for view in self._views.values()):
            self._stale |= dict.fromkeys(self._views)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and hasattr(self, "_views"):  # between light and dark
            views = list(self._views.values())
            picked = self._picked
            index = self.currentIndex()
            self.show_views([])
            self.show_views(views)
            self._picked = picked
            self.setCurrentIndex(index)
        super().changeEvent(event)

    def open_page(self) -> str | None:
        sheet = self.currentWidget()
        return next((page for page, grid in self._pages.items() if grid.parentWidget() is sheet), None)

    def _place(self, key: tuple[str, str], view: Plot | Image | Table) -> None:
        colours = self.palette()
        background, foreground = (
            colours.color(QPalette.ColorRole.Base),
            colours.color(QPalette.ColorRole.Text),
        )
        pg.setConfigOptions(background=background, foreground=foreground, antialias=False)
        if key in self.widgets:
            self.widgets[key].hide()
            self.widgets[key].deleteLater()
        kinds: dict[type, type] = {Image: ImageView, Plot: PlotView, Table: TableView}
        self.widgets[key] = widget = kinds[type(view)](view)
        if isinstance(widget, ImageView):
            widget.region_moved.connect(self.region_moved)
            widget.clicked.connect(self.pick)
        titles = _titles(self._views, key[0])
        grid = self._pages[key[0]]
        columns = 1 if len(titles) <= 2 else 2 if len(titles) <= 6 else 3
        for row in range(math.ceil(len(titles) / columns)):
            grid.setRowStretch(row, 1)
        for column in range(columns):
            grid.setColumnStretch(column, 1)
        # Equal shares, whatever each widget would like; the last one fills its row.
        widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        row, column = divmod(titles.index(key[1]), columns)
        grid.addWidget(widget, row, column, 1, columns - column if key[1] == titles[-1] else 1)

    def _drop(self, page: str) -> None:
        sheet = self._pages.pop(page).parentWidget()
        assert sheet is not None
        self.removeTab(self.indexOf(sheet))
        sheet.deleteLater()
        self.widgets = {key: widget for key, widget in self.widgets.items() if key[0] != page}


def _drawable(plot: Plot) -> Plot:
    """A dead pixel's curves hold NaN, and a noisy one's dip below what a logarithmic axis can show."""
    curves = []
    for curve in plot.curves:
        shown = np.isfinite(curve.x) & np.isfinite(curve.y)
        for axis, values in ((plot.x, curve.x), (plot.y, curve.y)):
            if axis.log:
                shown &= values > 0
        if curve.style == "line" and shown.any():
            curves.append(replace(curve, y=np.where(shown, curve.y, np.nan)))
        else:
            curves.append(replace(curve, x=curve.x[shown], y=curve.y[shown]))
    return replace(plot, curves=tuple(curves))


def _titles(views: dict[tuple[str, str], View], page: str) -> list[str]:
    return [title for owner, title in views if owner == page]
