"""The page that compares two runs, step by step and in their results."""

from typing import Any

import numpy as np

from ..._iteration.scale_space import ScaleSpace
from .. import styles
from ..link import link_of, space_of
from ..placing import show_layer
from ..widgets.controls import button
from ..widgets.fields import layer_field
from .page import InspectedRun, LastValueCache, Page, runs_in
from .plot import Plot


def _rmse(first: ScaleSpace, second: ScaleSpace) -> np.ndarray:
    """Return the RMS difference between two runs at each common step, and last of their results."""
    pairs = [*zip(first.iterates, second.iterates, strict=False), (first.result, second.result)]
    return np.sqrt([float(((one - other) ** 2).mean(dtype=np.float64)) for one, other in pairs])


class ComparePage(Page):
    """Plots the RMSE between the inspected run and another, and shows their differences."""

    title = "Compare"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._cache = LastValueCache()
        self.other = layer_field(
            "with_run", "The run to subtract from this one.", self._comparable_runs
        )
        self.add = button("add", "Subtract steps", "A layer of this run less the other.")
        self.add.clicked.connect(self._add_stack)
        self.results = button("results", "Subtract results", "This run's result less the other's.")
        self.results.clicked.connect(self._add_result)
        self._lay_out(
            [self.other, self.add, self.results],
            Plot("The RMSE between the two runs at each step."),
        )

    def _comparable_runs(self) -> list[Any]:
        """Return one layer for each other run whose images have the same shape."""
        if self.inspected is None:
            return []
        link, shape = self.inspected.link, self.inspected.space.result.shape
        runs = [one for one in runs_in(self.viewer) if link_of(one) is not link]
        return [one for one in runs if space_of(one).result.shape == shape]

    def _add_stack(self) -> None:
        """Show this run's iterates minus the other's, for the steps that both have."""
        if self.inspected is None or self.other.value is None:
            return
        space, other = self.inspected.space, space_of(self.other.value)
        count = min(len(space), len(other))
        stack = styles.mean_of_colours(space, space.iterates[:count] - other.iterates[:count])
        self._show_difference("comparison", stack)

    def _add_result(self) -> None:
        """Show this run's result minus the other's."""
        if self.inspected is not None and self.other.value is not None:
            space, other = self.inspected.space, space_of(self.other.value)
            self._show_difference(
                "result comparison", styles.mean_of_colours(space, space.result - other.result)
            )

    def _show_difference(self, role: str, image: Any) -> None:
        """Add or update the signed layer of this role, with contrast limits that suit `image`."""
        assert self.inspected is not None
        link, size = self.inspected.link, styles.amplitude_of(image)
        layer = show_layer(self.viewer, link, styles.signed_data(link, role, image, size))
        layer.contrast_limits = styles.symmetric_limits(size)

    def release_run(self) -> None:
        super().release_run()
        self._cache = LastValueCache()

    def refresh(self, inspected: InspectedRun) -> None:
        assert self.plot is not None
        self.plot.start_plot(self.viewer.theme, "flow time", "RMSE")
        self.add.enabled = self.results.enabled = self.other.value is not None
        if self.other.value is None:
            self._cache = LastValueCache()
            self.note.value = "This needs a second run on an image of the same shape."
            return
        space, other = inspected.space, space_of(self.other.value)
        figures = self._cache.get((space, other), lambda: _rmse(space, other))
        errors = figures[:-1]
        times = space.times[: len(errors)]
        self.plot.plot_steps(times, errors, inspected.step)
        self.plot.columns["rmse"] = errors
        self.note.value = (
            f"The results' RMSE is {figures[-1]:.3g}, "
            f"and the steps' at most {errors.max(initial=0):.3g}."
        )
        if not np.allclose(times, other.times[: len(errors)], rtol=0.01):
            self.note.value += " The runs' flow times differ; steps are paired by their number."
