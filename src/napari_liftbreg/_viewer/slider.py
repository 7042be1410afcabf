"""The viewer's slider over the steps."""

import weakref
from typing import Any

from .._iteration.scale_space import ScaleSpace

# Where a run last put the slider. Runs share it, so one's move is not the user's.
_placed: "weakref.WeakKeyDictionary[Any, tuple[int, int]]" = weakref.WeakKeyDictionary()


def step_axis(space: ScaleSpace) -> int:
    """Counted from the right, which is how napari aligns axes."""
    return -space._ndim - 1


def _position(viewer: Any, axis: int) -> int | None:
    return round(viewer.dims.point[axis]) if viewer.dims.ndim >= -axis else None


def current_step(viewer: Any, space: ScaleSpace) -> int:
    position = _position(viewer, step_axis(space))
    return space.chosen if position is None else min(max(position, 0), len(space) - 1)


def is_following(viewer: Any, space: ScaleSpace) -> bool:
    """Whether the slider is on the newest step, or else where a run left it."""
    axis = step_axis(space)
    position = _position(viewer, axis)
    if position is None or position >= len(space) - 1 or _placed.get(viewer) == (axis, position):
        return True
    _placed.pop(viewer, None)
    return False


def move_to(viewer: Any, space: ScaleSpace, step: int, by_user: bool = False) -> None:
    axis = step_axis(space)
    if viewer.dims.ndim >= -axis:
        viewer.dims.set_point(viewer.dims.ndim + axis, step)
    _placed.pop(viewer, None)
    if not by_user:
        _placed[viewer] = axis, step
