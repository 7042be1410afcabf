"""The images that a run can export, and joining those of several channels into one."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._files.exporting.picture import Picture
from .._images.geometry import Appearance
from .._images.layout import Layout
from .._iteration.mode import Extra
from .._iteration.scale_space import ScaleSpace

# The images with signs and fractions, which the input's type could not hold.
SIGNED = "differences", "removed"


def removed(space: ScaleSpace) -> Any:
    """Return what denoising has taken away: the input less the result."""
    return space.source - space.result


def exportable_roles(space: ScaleSpace, extras: Mapping[str, Extra]) -> list[str]:
    """Return the roles of all images that the run has, beginning with the result."""
    images = [role for role, extra in extras.items() if extra.style != "surface"]
    steps = ["iterates", "differences"] * bool(len(space))
    return ["result", *images[::-1], *["removed"] * (space.source is not None), *steps]


def picture_of(space: ScaleSpace, extras: Mapping[str, Extra], role: str, dtype: str) -> Picture:
    """Prepare the image of one of the `exportable_roles` for export."""
    if role in space._CONTENTS:
        picture = space._picture_for_export(role, dtype)
    elif role == "removed":
        picture = space._picture(removed(space))
    else:
        picture = space._picture(extras[role].data).with_quantity(role, extras[role].unit)
    if picture.image.dtype == bool:
        return picture._replace(dtype=np.dtype("u1"))
    if role in SIGNED:  # the input's display range would show nothing of them
        return picture._replace(geometry=picture.geometry.looking(ranges=()))
    return picture


def with_steps(picture: Picture, count: int, is_difference: bool) -> Picture:
    """Lengthen a stack to `count` steps, as if the run had stood still after its last one."""
    last = picture.image[-1:] * 0 if is_difference else picture.image[-1:]
    images = [picture.image, *[last] * (count - len(picture.image))]
    return picture._replace(image=np.concatenate(images))


def as_channels(pictures: Sequence[Picture], appearance: Appearance) -> Picture:
    """Join pictures of the same shape, none of which has channels, along a new channel axis."""
    first = pictures[0]
    own = first.layout
    layout = Layout(
        (len(pictures), *own.shape),
        None if own.time_axis is None else own.time_axis + 1,
        0,
        tuple(axis + 1 for axis in own.batch_axes),
    )
    dtype = np.result_type(*(one.dtype for one in pictures))
    appearance = dataclasses.replace(appearance, dtype=dtype.name)
    geometry = dataclasses.replace(first.geometry.with_first_axis("c"), appearance=appearance)
    image = np.stack([one.image for one in pictures], axis=int(first.is_stacked))
    return Picture(image, layout, geometry, dtype)
