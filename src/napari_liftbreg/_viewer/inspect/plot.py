"""A pyqtgraph plot in napari's colours, which remembers its numbers for export."""

import csv
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import qtpy  # noqa: F401  # first, so that pyqtgraph takes the same binding

# isort: split
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt, Signal

from ..widgets.fields import tooltip

ACCENT = "#f08c3a"
_LABEL_ROOM = 55  # in pixels of the screen, for a label such as 0.0005


def step_colours(count: int) -> list[Any]:
    """Return a colour for each step, from blue to yellow.

    The colour map's ends are left out, because they vanish on a dark or a light theme.
    """
    return list(pg.colormap.get("viridis").map(np.linspace(0.25, 0.92, count), mode="qcolor"))


class _TimeAxis(pg.AxisItem):
    """An axis that, when it is logarithmic, labels only as many round numbers as have room.

    pyqtgraph labels every tick of a short logarithmic range, so that the labels overlap.
    """

    def tickValues(self, minVal: float, maxVal: float, size: float) -> Any:
        if not self.logMode:
            return super().tickValues(minVal, maxVal, size)
        decades = np.arange(np.floor(max(minVal, -300)), min(maxVal, 300) + 1)
        least = _LABEL_ROOM * (maxVal - minVal) / max(size, 1)  # between labels, in decades
        for digits in (range(1, 10), (1, 2, 5), (1, 3), (1,)):
            if np.diff(np.log10([*digits, 10])).min() >= least:
                break
        ticks = (decades[:: max(math.ceil(least), 1), None] + np.log10(digits)).ravel()
        return [(1.0, [float(tick) for tick in ticks if minVal <= tick <= maxVal])]

    def tickStrings(self, values: Any, scale: float, spacing: float) -> list[str]:
        if not self.logMode:
            return list(super().tickStrings(values, scale, spacing))
        return [f"{10.0**value:g}" for value in values]


class Plot(pg.PlotWidget):
    """A plot whose `columns` hold the plotted numbers by heading, for export as CSV."""

    step_clicked = Signal(int)

    def __init__(self, help_text: str) -> None:
        super().__init__(axisItems={"bottom": _TimeAxis("bottom")})
        self.columns: dict[str, Any] = {}
        self.text_colour = "white"
        self._step_positions: np.ndarray | None = None
        self.setToolTip(tooltip(help_text))
        self.setMinimumSize(240, 120)
        self.setMenuEnabled(False)
        self.setAntialiasing(True)
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.getAxis(side).setStyle(maxTextLevel=1)
        self.scene().sigMouseClicked.connect(self._on_click)

    def sizeHint(self) -> Any:
        """Ask for the minimum size, since a scroll area gives a widget at least its hint."""
        return self.minimumSize()

    def start_plot(self, theme_name: str, x_label: str, y_label: str) -> None:
        """Clear the plot and its columns, apply napari's theme, and label the axes."""
        theme = get_theme(theme_name)
        self.text_colour, self.columns, self._step_positions = theme.text.as_hex(), {}, None
        self.clear()
        self.setBackground(theme.background.as_hex())
        for side, label in (("bottom", x_label), ("left", y_label)):
            self.getAxis(side).setPen(self.text_colour)
            self.getAxis(side).setTextPen(self.text_colour)
            self.setLabel(side, label, color=self.text_colour)

    def curve(self, x: Any, y: Any, colour: Any, width: float = 1, dashed: bool = False) -> None:
        """Draw a line through the points, with gaps where they are not finite."""
        style = Qt.PenStyle.DotLine if dashed else Qt.PenStyle.SolidLine
        self.plot(x, y, pen=pg.mkPen(colour, width=width, style=style), connect="finite")

    def plot_steps(self, times: np.ndarray, values: np.ndarray, current: int) -> None:
        """Plot one dot for each step on a logarithmic time axis, and mark the `current` one.

        A click then emits `step_clicked` with the index of the nearest step.
        """
        self.setLogMode(x=True)
        self._step_positions = np.log10(times)
        sizes = [13 if k == current else 8 for k in range(len(times))]
        dots = {"symbol": "o", "symbolBrush": step_colours(len(times)), "symbolPen": None}
        self.plot(times, np.asarray(values, float), pen=self.text_colour, symbolSize=sizes, **dots)
        if current < len(times):
            self.addItem(
                pg.InfiniteLine(self._step_positions[current], pen=ACCENT), ignoreBounds=True
            )
        self.columns = {"step": np.arange(1, len(times) + 1), "time": times}

    def _on_click(self, event: Any) -> None:
        """Emit the index of the step nearest to the click, if the plot shows steps."""
        if self._step_positions is not None:
            place = self.getViewBox().mapSceneToView(event.scenePos()).x()
            self.step_clicked.emit(int(np.abs(self._step_positions - place).argmin()))

    def save_png(self, path: Path) -> None:
        """Save the plot as it looks on the screen."""
        if not self.grab().save(str(path), "PNG"):
            raise OSError(f"{path} cannot be written.")

    def save_csv(self, path: Path) -> None:
        """Save `columns` as a table with a row of headings."""
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(self.columns)
            writer.writerows(itertools.zip_longest(*self.columns.values()))
