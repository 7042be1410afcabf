"""Combining the sizes that a file states with those that the user has given its layer."""

import math
from collections.abc import Sequence
from typing import Any

from .._images.geometry import UNCALIBRATED, Geometry
from .._images.units import is_length, spelled_unit, symbol


def _described(size: float, unit: str) -> str:
    return f"{size:g} without a unit" if unit == "pixel" else f"{size:g} {spelled_unit(unit)}"


def with_users_sizes(
    stated: Geometry, layer: Any, untouched: Sequence[tuple[Any, ...]]
) -> tuple[Geometry | None, tuple[str, ...]]:
    """Return the true sizes of a layer, and a sentence for each stated one that is overruled.

    `untouched` has the (scale, translate, unit) of each axis before the user changed any. An axis
    that still has those, or that has the stated size as a bare number, keeps what is `stated`. A
    bare number beside an untouched axis of the plane is a multiple of that pixel's size, as the
    viewer shows it. The geometry is None if nothing that is stated is left.
    """
    sizes = [(float(n), symbol(unit)) for n, unit in zip(layer.scale, layer.units, strict=True)]
    axes = range(len(sizes))
    touched = [a for a in axes if sizes[a] != (untouched[a][0], symbol(untouched[a][2]))]
    overruled = [
        a
        for a in touched
        if not math.isclose(sizes[a][0], stated.measure(a).size, rel_tol=1e-6)
        or sizes[a][1] not in ("pixel", symbol(stated.measure(a).unit))
    ]
    plane = [a for a in axes if stated.roles[a] in ("y", "x")] or list(axes[-2:])
    rulers = [a for a in plane if a not in overruled and is_length(stated.measure(a).unit)]
    true, notes = stated, []
    for axis in axes:
        (size, unit), origin, old = sizes[axis], float(layer.translate[axis]), stated.measure(axis)
        is_stand_in = stated.axis_labels[axis] in stated.unmeasured
        if axis not in overruled and (rulers or not is_stand_in):
            continue
        if unit == "pixel" and rulers and (axis in plane or stated.roles[axis] == "z"):
            ruler = stated.measure(rulers[-1])
            ratio = ruler.size / sizes[rulers[-1]][0]
            size, unit, origin = size * ratio, symbol(ruler.unit), origin * ratio
        true = true.with_size(axis, size, unit, origin)
        before, now = _described(old.size, symbol(old.unit)), _described(size, unit)
        if old != UNCALIBRATED and before != now:
            label = stated.axis_labels[axis]
            notes.append(f"The layer's scale makes {label} {now}, in place of the file's {before}.")
    is_left = not overruled or any(
        stated.measure(a) != UNCALIBRATED for a in axes if a not in overruled
    )
    return true if is_left else None, tuple(notes)
