"""The options of `focus`, and the images that are shown beside its heights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._iteration.mode import Extra, Options
from ..._settings.declared import setting
from ..._settings.kinds import SWITCH
from .stack import slice_measure

# The largest number of vertices along a side of the surface. A laptop rotates so many smoothly.
_MESH_SIDE = 400


def _mesh(space: Any) -> tuple[np.ndarray, ...]:
    """Triangulate the first frame's heights.

    It returns the vertices in world coordinates, the faces, and the vertices' colours from the
    all-in-focus image.
    """
    first, geometry = space._layout.frame_index(0), space._geometry
    heights = np.asarray(space.result[first])
    stride = max(heights.shape) // _MESH_SIDE + 1
    heights, picture = (
        np.asarray(one[::stride, ::stride]) for one in (heights, space.fused[first])
    )
    scale, origin = (geometry.scale or (1, 1))[-2:], (geometry.translate or (0, 0))[-2:]
    y, x = (
        at + stride * size * index
        for at, size, index in zip(origin, scale, np.indices(heights.shape), strict=True)
    )
    a = np.arange(heights.size).reshape(heights.shape)[:-1, :-1].ravel()
    b, c, d = a + 1, a + heights.shape[1], a + heights.shape[1] + 1
    colours = np.nan_to_num(picture.reshape(heights.size, -1))
    colours = colours if colours.shape[1] == 3 else np.tile(colours.mean(axis=1)[:, None], 3)
    low, high = np.quantile(colours, [0.001, 0.999])
    faces = np.concatenate([np.c_[a, b, c], np.c_[b, d, c]])
    return (
        np.c_[heights.ravel(), y.ravel(), x.ravel()],
        faces,
        ((colours - low) / (high - low or 1)).clip(0, 1),
    )


@dataclass(frozen=True)
class FocusOptions(Options):
    """Whether a surface is shown, beside the confidence and the all-in-focus image."""

    surface: bool = setting(
        SWITCH, "Add a textured Surface layer, for napari's 3-D view.", False, on_command_line=False
    )

    def extras(self, space: Any) -> list[Extra]:
        """Return the confidence, the all-in-focus image and any surface, once the run is done."""
        if space.fused is None:
            return []
        extras = [
            Extra("confidence", space.confidence, "share"),
            Extra("fused", space.fused, "input", appearance=space._stack_geometry.appearance),
        ]
        if self.surface:
            stack = space._stack_geometry
            height = slice_measure(stack, space.settings["z_axis"]).unit
            units = stack.units and (height, *space._geometry.units[-2:])
            extras.append(Extra("surface", _mesh(space), "surface", units=units))
        return extras
