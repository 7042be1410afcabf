"""Projecting another band of a finished surface projection, in the background."""

import weakref
from typing import Any, NamedTuple

import numpy as np

from .._files.layer_files import layer_source
from .._images.source import Source
from .._runtime.monitor import NullListener, listening
from . import check, styles, views
from .composites import join_lazily
from .kept import freeze_kept_layers
from .link import ROLE_KEY, Link
from .outcome import extras_of
from .placing import put_layer
from .worker import Worker

BAND = "offset", "thickness", "method"
_NO_STACK = (
    "This run's stack is not open, or has changed. Open it, and choose it as stack above. A run on "
    "a rectangle must be run again."
)


class Projection(NamedTuple):
    """A run with another band."""

    space: Any
    layers: list[Any]  # the layers that were found to be its stack, if it had to be looked for
    remark: str  # says which pixels were projected, if that is not a matter of course


def _stack_in(layers: list[Any], space: Any) -> Source | None:
    """Return one layer, or several as channels, with the axes of the run's stack, if they fit."""
    if not layers or any(layer.ndim < 3 for layer in layers):
        return None
    arrays, axis = [layer_source(layer).data for layer in layers], space.settings["channel_axis"]
    if len(arrays) > 1 and (axis is None or len({one.shape for one in arrays}) > 1):
        return None
    if len(arrays[0].shape) + (len(arrays) > 1) != space.projected.ndim + 1:
        return None
    data = arrays[0] if len(arrays) == 1 else join_lazily(arrays, axis)
    return Source(data, space._stack_geometry)


def _gives_projection(stack: Source, space: Any) -> bool:
    """Return whether the run's own band of this stack is the run's projection."""
    try:
        with listening(NullListener()):
            found = space.project(stack)
    except ValueError:  # it has another shape
        return False
    return np.array_equal(found, np.asarray(space.projected), equal_nan=True)


def _differ(stack: Source, copy: Source) -> bool:
    """Return whether a stack has the shape of its copy, and other values."""
    return stack.shape == copy.shape and not all(
        np.array_equal(np.asarray(stack.data[k]), one, equal_nan=True)
        for k, one in enumerate(copy.data)
    )


class BandWorker(Worker):
    """Projects a band of the run's stack. Its outcome is a `Projection`.

    With an empty `band`, it only looks for the stack.

    The run's private copy of the stack is used if there is one. Any other pixels are used only if
    they give the present projection again: those that the run read, its input layers, or `chosen`.
    """

    def __init__(self, viewer: Any, link: Link, band: dict[str, Any], chosen: list[Any]) -> None:
        super().__init__()
        self.link, self.band = link, band
        self.space: Any = link.space
        self._read = None if link.driver is None else link.driver.worker.request.inputs[0]
        found = [(one, _stack_in(one, self.space)) for one in (link.input_layers(viewer), chosen)]
        self._in_layers = found[0][1]
        self._is_in_memory = all(isinstance(one.data, np.ndarray) for one in found[0][0])
        self._candidates = [([], self._read), *found[: 1 if found[0][0] == chosen else 2]]

    def _find_stack(self) -> tuple[Source, list[Any], str]:
        """Return the stack, any layers that it was found in, and a remark, or raise."""
        own, shown = self._read, self._in_layers
        if own is not None and own.is_private:
            has_changed = shown is not None and self._is_in_memory and _differ(shown, own)
            return own, [], "The stack has changed. This is from the run's own copy." * has_changed
        for layers, stack in self._candidates:
            if stack is not None and _gives_projection(stack, self.space):
                names = ", ".join(f"“{layer.name}”" for layer in layers)
                return stack, layers, f"Projected from {names}." * bool(layers)
        raise ValueError(_NO_STACK)

    def _compute(self, total: int | None) -> Projection:
        stack, layers, remark = self._find_stack()
        if not self.band:
            return Projection(self.space, layers, "")
        space = self.space._with_band(stack, *map(self.band.get, BAND))
        if space._details["is_to_scale"]:
            _ = space.area  # it is cached, so that the GUI's thread need not compute it
        return Projection(space, layers, remark)


def show_band(viewer: Any, link: Link, projection: Projection) -> None:
    """Make a projection the run's own, and update the layers that depend on the band."""
    if projection.layers:
        link.origin = link.origin._replace(inputs=tuple(map(weakref.ref, projection.layers)))
    if projection.space is link.space:
        return
    freeze_kept_layers(viewer, link)
    changed = {name for name in BAND if projection.space.settings[name] != link[name]}
    link.point_to(projection.space)
    link.outcome = link.space
    link.adjusted = {name: link[name] for name in BAND if name in {*changed, *link.adjusted}}
    own = link.own_layers(viewer)
    extras = [one for one in extras_of(link) if one.role in ("projected", "surface")]
    for layer_data in styles.outcome_data(link, extras)[1:]:
        role = layer_data[1]["metadata"][ROLE_KEY]
        if role != "surface":
            put_layer(viewer, link, layer_data)
        elif role in own:
            put_layer(viewer, link, layer_data).vertex_colors = layer_data[1]["vertex_colors"]
    check.update_layers(viewer, link)
    keeps_view = link.view in (views.GRID, views.CHECK, "surface")
    views.present(viewer, link, str(link.view) if keeps_view else "projected")
