"""Finding the one calibration of an axis that several files, or several frames, each state."""

import math
from collections.abc import Mapping

import numpy as np

from ..._images.geometry import UNCALIBRATED, Measure
from ..._images.units import factor, is_length, symbol
from ..._runtime.monitor import note, warn

# The shares by which sizes may differ: a pixel's by its rounding, a step's by its measurement.
_PIXEL_TOLERANCE, _STEP_TOLERANCE = 0.002, 0.02
_JITTER = 1 / 3  # of a step, by which a stage or a clock may miss a place
_WHAT = {
    "x": "pixel size",
    "y": "pixel size along y",
    "z": "slice distances",
    "t": "frame intervals",
}


def _offsets(measure: Measure, count: int) -> np.ndarray:
    """Return how far each of `count` pixels lies from their middle, in the measure's unit."""
    is_listed = len(measure.positions) == count
    places = np.array(measure.positions) if is_listed else measure.size * np.arange(count)
    return np.asarray(places - places.mean())


def _are_alike(label: str, one: Measure | None, other: Measure | None, count: int) -> bool:
    """Return whether two calibrations space `count` pixels alike, wherever they begin."""
    if one is None or other is None:
        return all(each is None or each[:2] == UNCALIBRATED[:2] for each in (one, other))
    if is_length(one.unit) != is_length(other.unit):
        return False
    ratio = factor(other.unit, one.unit)
    if not one.positions and not other.positions:
        tolerance = _PIXEL_TOLERANCE if label in ("x", "y") else _STEP_TOLERANCE
        return math.isclose(other.size * ratio, one.size, rel_tol=tolerance)
    own, theirs = _offsets(one, count), _offsets(other, count) * ratio
    return bool(np.allclose(theirs, own, _STEP_TOLERANCE, _JITTER * abs(one.size)))


def _described(measure: Measure | None) -> str:
    if measure is None:
        return "none"
    step = f"{measure.size:.6g} {symbol(measure.unit)}"
    return step if len(measure.positions) < 2 else f"uneven steps around {step}"


def shared_measure(label: str, stated: Mapping[str, Measure | None], count: int) -> Measure | None:
    """Return the calibration of the axis `label`, of `count` pixels, if all parts agree on it.

    `stated` has what each part of an image says, by a name for messages. If they disagree, there is
    a warning and no calibration. Stacks that differ only in their height count from their first
    slice.
    """
    (first_name, first), *rest = stated.items()
    if odd := [name for name, one in rest if not _are_alike(label, first, one, count)]:
        more = f", and {len(odd) - 1} more differ from the first" * (len(odd) > 1)
        risk = " Check that they belong to one stack." * (label in ("x", "y"))
        warn(
            f"The parts of the image disagree on the {_WHAT[label]}, so none is used: {first_name} "
            f"has {_described(first)}, {odd[0]} has {_described(stated[odd[0]])}{more}.{risk}"
        )
        return None
    if first is None or label != "z" or count < 2:
        return first
    shifts = [one.origin * factor(one.unit, first.unit) - first.origin for _, one in rest if one]
    if (shift := np.abs(shifts).max(initial=0)) <= _JITTER * abs(first.size):
        return first
    note(
        f"Slices: counted from the first of each stack, as the stacks begin up to {shift:.6g} "
        f"{symbol(first.unit)} from where {first_name} does."
    )
    positions = tuple(place - first.origin for place in first.positions)
    return first._replace(origin=0.0, positions=positions)
