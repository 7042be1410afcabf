"""The base class of the Inspect widget's pages, and their access to the inspected run."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from magicgui.widgets import Container
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..._images.source import as_dask
from ..._iteration.scale_space import ScaleSpace
from .. import slider
from ..legend import spelled_unit
from ..link import Link, layers_of, link_of, role_of
from ..styles import is_colour
from ..widgets.controls import status_label
from ..widgets.forms import SPACING
from .plot import Plot
from .sampling import to_indices, values_at


class InspectedRun(NamedTuple):
    """The run that is being inspected.

    Its methods take points in world coordinates, as an array of shape (points, viewer's axes).
    """

    viewer: Any
    link: Link

    @property
    def space(self) -> ScaleSpace:
        return self.link.space

    @property
    def step(self) -> int:
        return slider.current_step(self.viewer, self.link)

    @property
    def layer(self) -> Any:
        """A layer of the run that lies on its pixel grid, which a Surface layer does not."""
        return next(one for one in layers_of(self.viewer, self.link) if not hasattr(one, "faces"))

    @property
    def value_label(self) -> str:
        """The name of the run's values with any unit, for a plot's axis."""
        name, unit = self.space._quantity or ("value", "")
        return f"{name} ({spelled_unit(unit)})" if unit else name

    def indices(self, points: np.ndarray) -> np.ndarray:
        """Return the index of the run's pixel that is nearest to each point."""
        indices, inner = to_indices(self.layer, points, self.link.ndim), len(self.link.inner_axes)
        return np.delete(indices, range(-2 - inner, -2), axis=1)

    def iterates_at(self, points: np.ndarray) -> np.ndarray:
        """Return the iterates' values at the points, as (steps, points)."""
        return values_at(self.space.iterates, self.indices(points), is_colour(self.space))

    def result_at(self, points: np.ndarray) -> np.ndarray:
        """Return the result's values at the points."""
        return values_at(self.space.result[None], self.indices(points), is_colour(self.space))[0]

    def reference_at(self, points: np.ndarray, layer: Any = None) -> tuple[str, np.ndarray] | None:
        """Return the name of an image to compare with, and its values at the points.

        The image is `layer` if given, or else the ground truth or the input. It returns None if
        there is none of them.
        """
        if layer is not None:
            data = layer.data[0] if layer.multiscale else layer.data
            indices = to_indices(layer, points, layer.ndim)
            # As a column's heading, a bare name could pass for a formula or for another column.
            return f"layer {layer.name}", values_at(as_stack(data), indices, layer.rgb)[0]
        for name, image in (
            ("ground truth", self.link.options.reference()),
            ("input", self.space.source),
        ):
            if image is not None:
                return name, values_at(image[None], self.indices(points), is_colour(self.space))[0]
        return None


def as_stack(image: Any) -> Any:
    """Return an image as a stack of one, without reading it if it is lazy."""
    return (image if isinstance(image, np.ndarray) else as_dask(image))[None]


def runs_in(viewer: Any) -> list[Any]:
    """Return one layer to stand for each run, newest first: its iterates, if it has them."""
    chosen: dict[int, Any] = {}
    for layer in reversed(viewer.layers):
        link = link_of(layer)
        if link is not None and (id(link) not in chosen or role_of(layer) == "iterates"):
            chosen[id(link)] = layer
    return list(chosen.values())


class Page(QWidget):
    """One tab of the Inspect widget, with controls, an optional plot, and a note below them."""

    title: ClassVar[str]

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer, self.note = viewer, status_label()
        self.plot: Plot | None = None
        self.inspected: InspectedRun | None = None
        self.form: Any

    def _lay_out(self, controls: list[Any], plot: Plot | None = None) -> None:
        """Put the controls, the plot and the note in a column. A subclass calls this once.

        Above a plot the controls share one row, which leaves the plot its height.
        """
        self.plot = plot
        self.form = Container(
            layout="vertical" if plot is None else "horizontal", labels=plot is None
        )
        self.form.native.layout().setSpacing(SPACING)
        self.form.extend(controls)
        self.form.margins = (0, 0, 0, 0)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 3, 2, 2)
        layout.setSpacing(SPACING)
        layout.addWidget(self.form.native)
        if plot is not None:
            layout.addWidget(plot, stretch=1)
            plot.step_clicked.connect(self._go_to_step)
        layout.addWidget(self.note.native)
        if plot is None:
            layout.addStretch()

    def _go_to_step(self, step: int) -> None:
        """Move the viewer's slider to the step that was clicked in the plot."""
        if self.inspected is not None:
            slider.move_to(self.viewer, self.inspected.link, step, by_user=True)

    def refresh(self, inspected: InspectedRun) -> None:
        """Bring the page up to date with the run and the viewer's current state."""
        raise NotImplementedError

    def release_run(self) -> None:
        """Clear the page and drop its references to the run, so that the run can be freed."""
        self.inspected, self.note.value = None, ""
        if self.plot is not None:
            self.plot.start_plot(self.viewer.theme, "", "")


class LastValueCache:
    """Keeps the last result of a costly function, so that moving the slider rereads no data."""

    def __init__(self) -> None:
        self._key: Any = None
        self._value: Any = None

    def get(self, key: Any, compute: Any) -> Any:
        """Return the cached value, after calling `compute` for a new one if `key` has changed."""
        if key != self._key:
            self._value, self._key = compute(), key
        return self._value
