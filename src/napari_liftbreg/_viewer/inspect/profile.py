"""The page that plots a line profile through every iterate."""

import html
from typing import Any

import numpy as np
from napari.layers import Image

from ..._images.units import symbol
from .. import views
from ..legend import spelled_unit
from ..link import link_of
from ..widgets.controls import button
from ..widgets.fields import layer_field
from .page import InspectedRun, LastValueCache, Page
from .plot import ACCENT, Plot, step_colours
from .sampling import drawn_line, sample_polyline


class ProfilePage(Page):
    """Plots the iterates, the result and a reference image along a line that the user draws."""

    title = "Profile"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._cache = LastValueCache()
        self.draw = button("draw", "Add a line", "Put a line on the image, which you can drag.")
        about = "A layer to plot for comparison. By default, the ground truth or else the input."
        self.reference = layer_field(
            "compare_with", about, self._images, none_label="beside truth or input"
        )
        self.draw.clicked.connect(self._add_line)
        self._lay_out(
            [self.draw, self.reference],
            Plot("Each step's values along the line, from blue to yellow."),
        )

    def _images(self) -> list[Any]:
        """Return the image layers that do not belong to a run."""
        return [
            one for one in self.viewer.layers if isinstance(one, Image) and link_of(one) is None
        ]

    def _add_line(self) -> None:
        """Add a Shapes layer with a horizontal line across the image's middle, ready to drag."""
        if self.inspected is None:
            return
        layer = self.inspected.layer
        (top, left), (bottom, right) = layer.extent.world[:, -2:]
        pixel = layer.extent.step[-2:]
        middle = top + (bottom - top) / pixel[0] // 2 * pixel[0]
        # In a grid the line would get a cell of its own.
        views.present_run(self.viewer, self.inspected.link, "iterates")
        line = self.viewer.add_shapes(
            [np.array([[middle, left], [middle, right]]) / pixel],
            shape_type="line",
            name="profile line",
            scale=pixel,
            units=layer.units[-2:],
            edge_color=ACCENT,
            edge_width=max((right - left) / pixel[1] / 200, 0.3),
            opacity=1,
        )
        line.mode, line.selected_data = "direct", {0}

    def release_run(self) -> None:
        super().release_run()
        self._cache = LastValueCache()

    def refresh(self, inspected: InspectedRun) -> None:
        assert self.plot is not None
        plot, vertices, layer = self.plot, drawn_line(self.viewer), inspected.layer
        geometry = inspected.space._geometry
        unit = spelled_unit(symbol(geometry.units[-1] if geometry.shown else layer.units[-1]))
        plot.start_plot(self.viewer.theme, f"distance ({unit})", inspected.value_label)
        if vertices is None:
            self.note.value = "Add a line, or draw one in any Shapes layer."
            return
        points, distances = sample_polyline(vertices, min(layer.extent.step[-2:]))
        if geometry.shown:  # the layers lie in other units than the true ones
            factors = np.divide(geometry.scale, [size for size, *_ in geometry.shown])[-2:]
            lengths = np.linalg.norm(np.diff(points[:, -2:], axis=0) * factors, axis=1)
            distances = np.cumsum([0, *lengths])
        key = (inspected.space, inspected.indices(points).tobytes())
        sections = self._cache.get(key, lambda: inspected.iterates_at(points))
        reference = inspected.reference_at(points, self.reference.value)
        plot.columns = {"distance": distances}
        if reference is not None:
            plot.curve(distances, reference[1], "#888888a0")
            plot.columns[reference[0]] = reference[1]
        plot.columns |= {f"step {k}": section for k, section in enumerate(sections, 1)}
        # The late, rough steps go behind, and fade until the slider reaches them.
        for k, colour in reversed(list(enumerate(step_colours(len(sections))))):
            colour.setAlpha(255 if k <= inspected.step else 90)
            plot.curve(distances, sections[k], colour, width=1 + (k < inspected.step))
        plot.curve(distances, sections[inspected.step], ACCENT, width=3)
        if not inspected.link.is_live:
            plot.columns["result"] = inspected.result_at(points)
            plot.curve(distances, plot.columns["result"], plot.text_colour, width=2, dashed=True)
        self.note.value = "Orange: this step. Dotted: result." + (
            f" Grey: {html.escape(reference[0])}." if reference else ""
        )
