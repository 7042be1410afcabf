"""Adding and updating the layers of a run in progress."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .._iteration.stack import GrowingStack
from . import grid, slider, styles, views
from .link import Link, Origin, layers_of
from .outcome import put_outcome, reveal_result
from .placing import add_layer, new_link


class RunLayers:
    """The layers of one streaming run.

    They are found by their link, so the user may rename or delete any of them. Adding a layer is
    slow, so the methods that do it are generators, which yield after each layer to let the GUI
    catch up.
    """

    def __init__(
        self,
        viewer: Any,
        request: Request,
        per_step: bool,
        side_by_side: bool,
        origin: Origin,
        driver: Any,
    ) -> None:
        self._viewer, self._request, self._origin, self._driver = viewer, request, origin, driver
        self._per_step, self._side_by_side = per_step, side_by_side and not per_step
        self.link: Link | None = None
        self._differences: GrowingStack | None = None
        self._amplitudes: list[float] = []

    @property
    def are_deleted(self) -> bool:
        """Whether the run has had layers, and none of them is left in the viewer."""
        return self.link is not None and not layers_of(self._viewer, self.link)

    @property
    def summary(self) -> str:
        """The status text that names the result's layer, and gives any figures about it."""
        if self.link is None:
            return ""
        result = self.link.own_layer(self._viewer, "result", even_if_renamed=True)
        named = [] if result is None else [f"The result is the layer “{result.name}”."]
        return " ".join([*named, *self.link.figures.values()])

    def set_live(self, live: bool) -> None:
        """Record in the link whether the run is still producing steps."""
        if self.link is not None:
            self.link.is_live = live

    def _link_to(self, space: ScaleSpace) -> Link:
        """Point the run's link to `space`, creating the link on first use, and return it."""
        if self.link is None:
            request = self._request
            given = request.settings.given()
            self.link = new_link(self._viewer, space, request.options, self._origin, given)
            self.link.driver = self._driver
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
        add_layer(viewer, styles.values_data(link, "iterates", link.space.iterates))
        slider.move_to(viewer, link, len(link.space) - 1)
        yield
        data, keywords, kind = styles.signed_data(link, "differences", differences, size)
        add_layer(viewer, (data, keywords | {"visible": False}, kind))
        views.present(viewer, link, views.GRID if self._wants_grid() else "iterates")
        yield

    def _wants_grid(self) -> bool:
        """Return whether the layers go side by side. A grid that the user has set up is used."""
        viewer = self._viewer
        is_users = viewer.canvas.grid.enabled and not grid.is_arranged(viewer)
        return bool(is_users or (self._side_by_side and grid.is_available(viewer)))

    def show_steps(self, space: ScaleSpace, total: int) -> Iterator[None]:
        """Show the steps of `space` that are new, of a run that plans `total` steps.

        The slider moves to the newest step, unless the user has moved it back.
        """
        viewer, is_first = self._viewer, self.link is None
        following = self.link is None or slider.is_following(viewer, self.link)
        link = self._link_to(space)
        known = len(self._amplitudes)
        old_amplitude = styles.median_amplitude(self._amplitudes)
        was_live, link.is_live = link.is_live, True
        differences = self._grow_differences(space, total)
        size = styles.median_amplitude(self._amplitudes)
        if self._per_step:
            for k in range(known, len(space)):
                data, keywords, kind = styles.signed_data(
                    link, f"difference {k + 1}", differences[k], size
                )
                add_layer(viewer, (data, keywords | {"visible": False}, kind))
                add_layer(viewer, styles.values_data(link, f"iterate {k + 1}", space.iterates[k]))
                views.present(viewer, link, "iterates")
                yield
            return
        if is_first:
            yield from self._add_stacks(link, differences, size)
        elif not was_live and link.view != views.GRID:
            views.present(viewer, link, "iterates")
        if (layer := link.own_layer(viewer, "iterates", even_if_renamed=True)) is not None:
            layer.data = styles.with_viewers_axes(link, space.iterates)
        if (layer := link.own_layer(viewer, "differences", even_if_renamed=True)) is not None:
            layer.data = styles.with_viewers_axes(link, differences)
            # Limits that the user has set stay.
            if np.allclose(layer.contrast_limits, styles.symmetric_limits(old_amplitude), atol=0):
                layer.contrast_limits = styles.symmetric_limits(size)
        if following and not is_first:
            slider.move_to(viewer, link, len(space) - 1)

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
        # A grid that the user has turned off in mid-run stays off.
        in_grid = self._wants_grid() if is_first else link.view == views.GRID
        yield from put_outcome(viewer, link)
        reveal_result(viewer, link, in_grid)
