"""The steps' own axis in the viewer, and its slider. Step k lies at position k."""

import weakref
from typing import Any

from .link import Link, link_of

STEP = "step"

# Where a run last put the slider. Runs share it, so one's move is not the user's.
_placed: "weakref.WeakKeyDictionary[Any, tuple[int, int]]" = weakref.WeakKeyDictionary()


def _has_steps(layer: Any) -> bool:
    return link_of(layer) is not None and layer.axis_labels[0] == STEP


def foreign_axes(viewer: Any, ndim: int) -> tuple[tuple[float, float, str, str], ...]:
    """napari aligns axes from the right, so other layers' t and z lie between steps and image.

    Each gets one slice, so thick that it shows wherever that slider is: its scale, translate,
    unit and label.
    """
    most = max((layer.ndim - _has_steps(layer) for layer in viewer.layers), default=0)
    dims, axes = viewer.dims, range(-most, -ndim)
    units = viewer.layers.units or ["pixel"] * most  # None if the layers disagree
    return tuple(
        (
            2 * (stop - start) + 2 * step,
            start,
            str(units[axis]),
            dims.axis_labels[axis],
        )
        for axis in axes
        for start, stop, step in [dims.range[axis]]
    )


def _position(viewer: Any, link: Link) -> int | None:
    """The index of the step that is shown."""
    axis = link.step_axis
    is_there = viewer.dims.ndim >= -axis and viewer.dims.axis_labels[axis] == STEP
    return round(viewer.dims.point[axis]) - 1 if is_there else None


def current_step(viewer: Any, link: Link) -> int:
    position = _position(viewer, link)
    return link.space.chosen if position is None else min(max(position, 0), len(link.space) - 1)


def is_following(viewer: Any, link: Link) -> bool:
    """Whether the slider is on the newest step, or else where a run left it."""
    position = _position(viewer, link)
    is_newest = position is None or position >= len(link.space) - 1
    if is_newest or _placed.get(viewer) == (link.step_axis, position):
        return True
    _placed.pop(viewer, None)
    return False


def move_to(viewer: Any, link: Link, step: int, by_user: bool = False) -> None:
    if _position(viewer, link) is not None:
        viewer.dims.set_point(viewer.dims.ndim + link.step_axis, step + 1)
    _placed.pop(viewer, None)
    if not by_user:
        _placed[viewer] = link.step_axis, step


def count_from_one(viewer: Any) -> None:
    """napari numbers a slider from its start. So the steps' starts at 0, where it cannot rest."""
    dims = viewer.dims
    for axis in {dims.ndim - layer.ndim for layer in viewer.layers if _has_steps(layer)}:
        if 0 <= axis < dims.ndim and dims.axis_labels[axis] == STEP:
            if dims.range[axis].start == 1:
                dims.set_range(axis, (0, dims.range[axis].stop, 1))
            if dims.point[axis] < 1:
                dims.set_point(axis, 1)
