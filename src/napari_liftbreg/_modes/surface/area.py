"""The true area of a tilted surface, and the proportions of a voxel that it needs."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ..._images.geometry import UNCALIBRATED
from ..._images.units import factor, is_length, symbol
from ..._runtime.decisions import decide
from ..._stacks.stack import Stack, slice_measure
from .settings import SurfaceSettings


class PixelSize(NamedTuple):
    """The height and width of a pixel in the unit of the heights, and whether they are known."""

    sides: tuple[float, ...]
    is_known: bool


def with_given_pixel_size(stack: Stack, size: float | None) -> Stack:
    """Return the stack with the user's pixel size, which has the unit of its slices' distance.

    If that unit is no length, the size tells only the proportions, and the stack keeps its own.
    """
    geometry = stack.source.geometry
    unit = slice_measure(geometry, stack.z_axis, stack.count).unit
    if not size or not is_length(unit):
        return stack
    for axis in set(stack.layout.spatial_axes) - {stack.z_axis}:
        geometry = geometry.with_size(axis, size, unit)
    return stack._replace(source=dataclasses.replace(stack.source, geometry=geometry))


def find_pixel_size(stack: Stack, settings: SurfaceSettings, has_given_z: bool) -> PixelSize:
    """Return and report the pixel's size. If it cannot be compared with z, voxels are cubes."""
    if settings.pixel_size:
        return PixelSize((settings.pixel_size,) * 2, True)
    geometry, step = stack.source.geometry, float(np.median(np.diff(np.sort(settings.z or ()))))
    along_z = slice_measure(geometry, stack.z_axis, stack.count)
    across = [geometry.measure(axis) for axis in stack.layout.spatial_axes if axis != stack.z_axis]
    are_lengths = [is_length(one.unit) for one in (along_z, *across)]
    sides, evidence = tuple(abs(one.size) for one in across), "that is the stack's own scale"
    if all(are_lengths):
        sides = tuple(abs(one.size) * factor(one.unit, along_z.unit) for one in across)
    elif has_given_z and not are_lengths[0]:
        unit = symbol(across[1].unit) if all(are_lengths[1:]) else "the unit of the pixel size"
        is_bare = all(one[:2] == UNCALIBRATED[:2] for one in across)
        evidence = f"the given z is taken to be in {'pixels' if is_bare else unit}"
    elif any(are_lengths) or all(one[:2] == UNCALIBRATED[:2] for one in (along_z, *across)):
        missing = "pixel size" if are_lengths[0] else "slice distance"
        decide("Area", "not to scale", f"the {missing} is unknown", "z and pixel_size")
        return PixelSize((step, step), False)
    decide("Area", f"for slices {step / sides[1]:.3g} pixels apart", evidence, "pixel_size")
    return PixelSize(sides, True)


def local_area(heights: Any, axes: tuple[int, ...], sides: tuple[float, ...]) -> Any:
    """Return √(1 + h_y² + h_x²), for heights whose y and x lie along `axes`."""
    heights = np.asarray(heights)
    slopes = np.gradient(heights, *sides, axis=axes)
    return np.sqrt(1 + np.square(slopes[0]) + np.square(slopes[1]), dtype=np.float32)
