"""Putting a run's layers into the viewer, and keeping them up to date."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .._iteration.stack import GrowingStack
from . import slider, styles
from .link import Link, layers_of, link_of, require_viewer, role_of
from .styles import LayerData


def add_layer(viewer: Any, layer_data: LayerData) -> Any:
    data, keywords, kind = layer_data
    if data.ndim - keywords.get("rgb", False) < 2:
        raise ValueError("napari shows nothing with one axis. Give the signal as image[None].")
    units = keywords["units"]
    shared = [layer.units[-len(units)] for layer in viewer.layers if layer.ndim >= len(units)]
    if shared and keywords["axis_labels"][0] == "step":
        # The steps share a slider with another layer's axis, and napari wants one unit for both.
        keywords = keywords | {"units": (shared[0], *units[1:])}
    return getattr(viewer, f"add_{kind}")(data, **keywords)


def put_layer(viewer: Any, link: Link, layer_data: LayerData) -> Any:
    """Add the layer, or give the one that has its role the new data."""
    data, keywords, _ = layer_data
    role = keywords["metadata"][styles.ROLE_KEY]
    for layer in layers_of(viewer, link):
        if role_of(layer) == role:
            layer.data = data
            layer.metadata.update(keywords["metadata"])
            return layer
    return add_layer(viewer, layer_data)


def arrange_side_by_side(viewer: Any, link: Link) -> None:
    """Earlier runs are hidden, or the grid would shrink with each new one."""
    for layer in viewer.layers:
        other = link_of(layer)
        if other is not None and other is not link and not other.is_live:
            layer.visible = False
    count = max(sum(layer.visible for layer in viewer.layers), 1)
    height, width = np.divide(viewer.canvas.size, np.ptp(viewer.layers.extent.world, 0)[-2:] + 1e-9)
    columns = max(range(1, count + 1), key=lambda n: min(width / n, height / math.ceil(count / n)))
    viewer.canvas.grid.shape = (-1, max(columns, min(count, 2)))
    viewer.canvas.grid.enabled = True
    viewer.fit_to_view()


def show(space: ScaleSpace, viewer: Any, options: dict[str, Any]) -> list[Any]:
    if not isinstance(space, ScaleSpace):
        raise TypeError(f"show takes a ScaleSpace and then a viewer, not {type(space).__name__}.")
    viewer = require_viewer(viewer)
    layers = [add_layer(viewer, layer_data) for layer_data in styles.space_data(space, **options)]
    slider.move_to(viewer, space, space.chosen)
    return layers


class RunLayers:
    """The layers of one run. They are found by their link, so the user may rename or delete any.

    Adding a layer is slow, so the `show_` methods yield after each, for the GUI to catch up.
    """

    def __init__(self, viewer: Any, request: Request, per_step: bool, side_by_side: bool) -> None:
        self._viewer, self._request = viewer, request
        self._per_step, self._side_by_side = per_step, side_by_side and not per_step
        self.link: Link | None = None
        self.summary = ""
        self._differences: GrowingStack | None = None
        self._sizes: list[float] = []

    @property
    def are_deleted(self) -> bool:
        return self.link is not None and not layers_of(self._viewer, self.link)

    def set_live(self, live: bool) -> None:
        if self.link is not None:
            self.link.is_live = live

    def _link_to(self, space: ScaleSpace) -> Link:
        if self.link is None:
            self.link = Link(space, self._request.options)
        self.link.point_to(space)
        return self.link

    def _grow_differences(self, space: ScaleSpace, total: int) -> np.ndarray:
        if self._differences is None:
            self._differences = GrowingStack(styles.grey(space, space.start).shape)
        self._differences.reserve(total)
        for k in range(len(self._differences), len(space)):
            before = space.iterates[k - 1] if k else space.start
            self._differences.append(styles.grey(space, space.iterates[k] - before))
            self._sizes.append(styles.change_size(self._differences.array[k]))
        return self._differences.array

    def show_steps(self, space: ScaleSpace, total: int) -> Iterator[None]:
        viewer, is_first = self._viewer, self.link is None
        following = self.link is None or slider.is_following(viewer, self.link.space)
        link, known, old_size = (
            self._link_to(space),
            len(self._sizes),
            styles.typical_size(self._sizes),
        )
        link.is_live = True
        differences = self._grow_differences(space, total)
        size = styles.typical_size(self._sizes)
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
            add_layer(viewer, styles.signed_data(link, "differences", differences, size))
            yield
            add_layer(viewer, styles.values_data(link, "iterates", space.iterates))
            yield
            if self._side_by_side:
                arrange_side_by_side(viewer, link)
        for layer in layers_of(viewer, link):
            if role_of(layer) == "iterates":
                layer.data = space.iterates
            elif role_of(layer) == "differences":
                layer.data = differences
                # Limits that the user has set stay.
                if np.allclose(layer.contrast_limits, styles.symmetric_limits(old_size), atol=0):
                    layer.contrast_limits = styles.symmetric_limits(size)
        if following:
            slider.move_to(viewer, space, len(space) - 1)

    def _put_outcome(self, link: Link) -> Iterator[None]:
        """New images go beneath the stacks, which the slider must go on showing."""
        layers = self._viewer.layers
        extras = link.options.extras(link.space)
        self.summary = " ".join(extra.summary for extra in extras if extra.summary)
        result = styles.values_data(link, "result", link.space.result)
        for layer_data in [result, *(styles.extra_data(link, extra) for extra in extras)]:
            known, selected = layers_of(self._viewer, link), layers.selection.active
            layer = put_layer(self._viewer, link, layer_data)
            if known and layer not in known and layer_data[2] == "image" and not self._per_step:
                layers.move(layers.index(layer), layers.index(known[0]))
            layers.selection.active = selected
            yield

    def show_outcome(self, space: ScaleSpace, go_to_chosen: bool) -> Iterator[None]:
        viewer = self._viewer
        if self.link is None:  # a run in blocks has no steps before its end
            self.link = link_of(show(space, viewer, {})[0])
        else:
            if go_to_chosen and not self._per_step and slider.is_following(viewer, space):
                slider.move_to(viewer, space, space.chosen)
            yield from self._put_outcome(self._link_to(space))
        assert self.link is not None
        if self._side_by_side and (viewer.canvas.grid.enabled or self._request.in_blocks):
            arrange_side_by_side(viewer, self.link)
