"""The viewer's axis of the steps, and its slider. Step k, counted from 1, lies at position k."""

import weakref
from typing import Any, NamedTuple

from .link import Link, link_of

STEP = "step"

# The axis and step to which a run last moved each viewer's slider. Runs share the slider, so one
# run must not take another's move for the user's.
_last_moved_to: weakref.WeakKeyDictionary[Any, tuple[int, int]] = weakref.WeakKeyDictionary()


def _has_steps(layer: Any) -> bool:
    """Return whether the layer is a run's stack, with the steps along its first axis."""
    return link_of(layer) is not None and layer.axis_labels[0] == STEP


def thick_axis(viewer: Any, axis: int) -> tuple[float, float, str, str]:
    """Return the scale, translate, unit and label of a slice that shows wherever a slider is.

    `axis` is the viewer's, as a negative index.
    """
    dims, units = viewer.dims, viewer.layers.units  # None if the layers disagree
    start, stop, step = dims.range[axis]
    unit = str(units[axis]) if units else "pixel"
    return 2 * (stop - start) + 2 * step, start, unit, dims.axis_labels[axis]


def most_axes(viewer: Any) -> int:
    """Return the largest number of axes of any layer, without the axis of the steps."""
    return max((int(layer.ndim - _has_steps(layer)) for layer in viewer.layers), default=0)


def axes_of_other_layers(viewer: Any, ndim: int) -> tuple[tuple[float, float, str, str], ...]:
    """Describe the viewer's axes that other layers have and an image of `ndim` axes lacks.

    napari aligns axes from the right, so other layers' t and z lie between the steps and the image.
    A stack gets one `thick_axis` for each.
    """
    return tuple(thick_axis(viewer, axis) for axis in range(-most_axes(viewer), -ndim))


class StepSlider(NamedTuple):
    """The state of the viewer's slider of steps."""

    axis: int  # as a negative index
    end: float
    position: float


def step_slider(viewer: Any) -> StepSlider | None:
    """Return the state of the step slider, or None if there is none."""
    dims = viewer.dims
    if STEP not in dims.axis_labels:
        return None
    axis = dims.axis_labels.index(STEP)
    return StepSlider(axis - dims.ndim, dims.range[axis].stop, max(dims.point[axis], 1))


def was_moved_by_a_run(viewer: Any) -> bool:
    """Return whether the step slider is where a run has put it."""
    found = step_slider(viewer)
    return found is not None and _last_moved_to.get(viewer) == (found[0], round(found[2]) - 1)


def _position(viewer: Any, link: Link) -> int | None:
    """Return the index of the step that the slider is on, or None if there is no such slider."""
    axis = link.step_axis
    is_there = viewer.dims.ndim >= -axis and viewer.dims.axis_labels[axis] == STEP
    return round(viewer.dims.point[axis]) - 1 if is_there else None


def current_step(viewer: Any, link: Link) -> int:
    """Return the index of the run's step nearest to the slider, or without one the chosen step."""
    position = _position(viewer, link)
    return link.space.chosen if position is None else min(max(position, 0), len(link.space) - 1)


def is_following(viewer: Any, link: Link) -> bool:
    """Return whether a run may move the slider.

    It may if the slider is on the newest step, or still where a run left it.
    """
    position = _position(viewer, link)
    is_newest = position is None or position >= len(link.space) - 1
    if is_newest or _last_moved_to.get(viewer) == (link.step_axis, position):
        return True
    _last_moved_to.pop(viewer, None)
    return False


def move_to(viewer: Any, link: Link, step: int, by_user: bool = False) -> None:
    """Move the slider to the step of index `step`, and remember it unless the user asked for it."""
    _last_moved_to.pop(viewer, None)
    if not by_user:
        _last_moved_to[viewer] = link.step_axis, step
    if _position(viewer, link) is not None:
        viewer.dims.set_point(viewer.dims.ndim + link.step_axis, step + 1)


def count_from_one(viewer: Any) -> None:
    """Make the step slider display the steps' numbers, which begin at 1.

    napari numbers a slider's positions from 0. So the range is extended to begin at 0, and the
    slider is moved on to 1 whenever it gets there.
    """
    dims = viewer.dims
    for axis in {dims.ndim - layer.ndim for layer in viewer.layers if _has_steps(layer)}:
        if 0 <= axis < dims.ndim and dims.axis_labels[axis] == STEP:
            if dims.range[axis].start == 1:
                dims.set_range(axis, (0, dims.range[axis].stop, 1))
            if dims.point[axis] < 1:
                dims.set_point(axis, 1)
