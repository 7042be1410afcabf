"""Adding and updating the layers of a run in progress."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .._iteration.stack import GrowingStack
from .._runtime.monitor import Listener, listening
from . import grid, slider, styles
from .link import Link, layers_of
from .placing import add_layer, new_link, put_layer, reveal_result


class _WarningCollector(Listener):
    """A listener that collects warnings instead of issuing them."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def warning(self, message: str) -> None:
        self.messages.append(message)


class RunLayers:
    """The layers of one streaming run.

    They are found by their link, so the user may rename or delete any of them. Adding a layer is
    slow, so the methods that do it are generators, which yield after each layer to let the GUI
    catch up.
    """

    def __init__(self, viewer: Any, request: Request, per_step: bool, side_by_side: bool) -> None:
        self._viewer, self._request = viewer, request
        self._per_step, self._side_by_side = per_step, side_by_side and not per_step
        self.link: Link | None = None
        self._figures = ""
        self._differences: GrowingStack | None = None
        self._amplitudes: list[float] = []

    @property
    def are_deleted(self) -> bool:
        """Whether the run has had layers, and none of them is left in the viewer."""
        return self.link is not None and not layers_of(self._viewer, self.link)

    @property
    def summary(self) -> str:
        """The status text that names the result's layer, and gives any figures about it."""
        result: Any = self.link and self.link.own_layer(
            self._viewer, "result", even_if_renamed=True
        )
        if result is None:
            return self._figures
        is_mixed = result.blending == "additive" and not self._viewer.canvas.grid.enabled
        advice = " Hide the input to see it alone." * is_mixed
        return f"The result is the layer “{result.name}”.{advice} {self._figures}".strip()

    def set_live(self, live: bool) -> None:
        """Record in the link whether the run is still producing steps."""
        if self.link is not None:
            self.link.is_live = live

    def _link_to(self, space: ScaleSpace) -> Link:
        """Point the run's link to `space`, creating the link on first use, and return it."""
        if self.link is None:
            request = self._request
            self.link = new_link(self._viewer, space, request.options, request.settings.given())
        self.link.point_to(space)
        return self.link

    def _grow_differences(self, space: ScaleSpace, total: int) -> np.ndarray:
        """Append the difference images of the new steps, and return the stack of them all.

        Room is reserved for `total` steps, and each new image's amplitude is recorded.
        """
        if self._differences is None:
            self._differences = GrowingStack(styles.mean_of_colours(space, space.start).shape)
        self._differences.reserve(total)
        for k in range(len(self._differences), len(space)):
            before = space.iterates[k - 1] if k else space.start
            self._differences.append(styles.mean_of_colours(space, space.iterates[k] - before))
            self._amplitudes.append(styles.amplitude_of(self._differences.array[k]))
        return self._differences.array

    def _add_stacks(self, link: Link, differences: np.ndarray, size: float) -> Iterator[None]:
        """Add the layers of the differences and the iterates, in a grid if that is possible."""
        viewer = self._viewer
        self._side_by_side = self._side_by_side and grid.is_available(viewer)
        data, keywords, kind = styles.signed_data(link, "differences", differences, size)
        add_layer(viewer, (data, keywords | {"visible": self._side_by_side}, kind))
        yield
        add_layer(viewer, styles.values_data(link, "iterates", link.space.iterates))
        yield
        if self._side_by_side:
            grid.hide_earlier_steps(viewer, link)
            grid.arrange(viewer)

    def show_steps(self, space: ScaleSpace, total: int) -> Iterator[None]:
        """Show the steps of `space` that are new, of a run that plans `total` steps.

        The slider moves to the newest step, unless the user has moved it back.
        """
        viewer, is_first = self._viewer, self.link is None
        following = self.link is None or slider.is_following(viewer, self.link)
        link = self._link_to(space)
        known = len(self._amplitudes)
        old_amplitude = styles.median_amplitude(self._amplitudes)
        link.is_live = True
        differences = self._grow_differences(space, total)
        size = styles.median_amplitude(self._amplitudes)
        if self._per_step:
            for k in range(known, len(space)):
                data, keywords, kind = styles.signed_data(
                    link, f"difference {k + 1}", differences[k], size
                )
                add_layer(viewer, (data, keywords | {"visible": False}, kind))
                add_layer(viewer, styles.values_data(link, f"iterate {k + 1}", space.iterates[k]))
                yield
            return
        if is_first:
            yield from self._add_stacks(link, differences, size)
        if (layer := link.own_layer(viewer, "iterates", even_if_renamed=True)) is not None:
            layer.data = styles.with_extra_axes(link, space.iterates)
        if (layer := link.own_layer(viewer, "differences", even_if_renamed=True)) is not None:
            layer.data = styles.with_extra_axes(link, differences)
            # Limits that the user has set stay.
            if np.allclose(layer.contrast_limits, styles.symmetric_limits(old_amplitude), atol=0):
                layer.contrast_limits = styles.symmetric_limits(size)
        if following:
            slider.move_to(viewer, link, len(space) - 1)

    def put_result(self, space: ScaleSpace) -> Iterator[None]:
        """Add or update the layers of the result and of the mode's extra images."""
        link = self._link_to(space)
        with listening(collector := _WarningCollector()):
            extras = link.options.extras(space)
        self._figures = " ".join(
            [*(one.summary for one in extras if one.summary), *collector.messages]
        )
        for layer_data in styles.outcome_data(link, extras):
            put_layer(self._viewer, link, layer_data)
            yield

    def show_outcome(self, space: ScaleSpace, go_to_chosen: bool) -> Iterator[None]:
        """Show a finished run: add its result, select it, and arrange the layers.

        With `go_to_chosen`, the slider moves to the recommended step, unless the user has moved it.
        """
        viewer, is_first = self._viewer, self.link is None
        go_to_chosen = go_to_chosen and (
            self.link is None or slider.is_following(viewer, self.link)
        )
        link = self._link_to(space)
        if is_first:  # a run in blocks has no steps before its end
            for layer_data in styles.stacks_data(link):
                add_layer(viewer, layer_data)
        if go_to_chosen:
            slider.move_to(viewer, link, space.chosen)
        yield from self.put_result(space)
        # A grid that the user has turned off in mid-run stays off.
        reveal_result(viewer, link, self._side_by_side and (is_first or viewer.canvas.grid.enabled))
