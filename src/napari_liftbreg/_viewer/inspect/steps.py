"""The pages that plot each step's figures, and one pixel's values, over flow time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._iteration.scale_space import SERIES
from ..widgets.fields import choice_field
from .page import InspectedRun, Page
from .plot import Plot
from .sampling import complete_position

_FIGURES = {
    "spectrum": ("spectrum", "How much appeared in each step."),
    "data energy": ("data_energies", "How far each step is from the data."),
    "TV": ("tv_energies", "The total variation: edge length times contrast."),
    "gap": ("gaps", "The relative duality gap at which each step stopped."),
    "non-integral share": ("non_integral", "Pixels whose lifted solution spans intervals."),
    "iterations": ("iterations", "How many iterations the solver needed."),
}
_CLICK = "A click moves the slider to that step."


class StepsPage(Page):
    """Plots one figure of each step, such as the spectrum or the duality gap."""

    title = "Spectrum"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.figure = choice_field("figure", "What to plot for each step.", list(_FIGURES))
        self._lay_out([self.figure], Plot(_CLICK))

    def refresh(self, inspected: InspectedRun) -> None:
        assert self.plot is not None
        space, (name, meaning) = inspected.space, _FIGURES[self.figure.value]
        self.plot.start_plot(self.viewer.theme, "flow time", self.figure.value)
        self.plot.plot_steps(space.times, getattr(space, name), inspected.step)
        self.plot.columns |= {column: getattr(space, series) for series, column in SERIES.items()}
        self.note.value = meaning


class PixelPage(Page):
    """Plots the value of the clicked pixel at each step."""

    title = "Pixel"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.position: tuple[float, ...] | None = None
        self._lay_out([], Plot(f"The clicked pixel's value at each step. {_CLICK}"))

    def watch_click(self, event: Any) -> Iterator[None]:
        """Follow one of napari's mouse drags, and record its position if it was a click.

        A real drag pans the view, and picks no pixel.
        """
        start, position = np.array(event.pos), tuple(event.position)
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - start).max() < 4:
            self.position = position

    def refresh(self, inspected: InspectedRun) -> None:
        assert self.plot is not None
        plot, times = self.plot, inspected.space.times
        plot.start_plot(self.viewer.theme, "flow time", inspected.value_label)
        self.note.value = "Click a pixel of the image."
        if self.position is None:
            return
        point = complete_position(self.viewer, self.position)
        sliced = list(self.viewer.dims.not_displayed)
        point[sliced] = np.array(self.viewer.dims.point)[sliced]
        values = inspected.iterates_at(point[None])[:, 0]
        if np.isnan(values).all():
            return
        plot.plot_steps(times, values, inspected.step)
        plot.columns["value"] = values
        self.note.value = f"Pixel {tuple(inspected.indices(point[None])[0].tolist())}."
        if (reference := inspected.reference_at(point[None])) is not None:
            plot.curve(times[[0, -1]], np.repeat(reference[1], 2), plot.text_colour, dashed=True)
            self.note.value += f" The dotted line is the {reference[0]}."
