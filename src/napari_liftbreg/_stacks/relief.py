"""The height map as a textured mesh, for napari's Surface layer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._images.units import factor, is_length
from .._iteration.mode import Extra, Options
from .._settings.declared import setting
from .._settings.kinds import SWITCH

# The largest number of vertices along a side of the surface. A laptop rotates so many smoothly.
_MESH_SIDE = 400
# The number of vertices in all frames of a batch together, which take about 100 MB.
_MAX_VERTICES = 1_500_000
# Where the proportions are unknown, the stack is drawn about this share of the image's width deep.
_DEPTH_SHARE = 0.25


def _pixels_per_height(space: Any) -> tuple[float, str]:
    """Return how many pixels high one unit of height is drawn, and a sentence that says so.

    That is the true ratio if the distance of the slices and the pixel size are both known. They are
    if both are lengths, if the layer's scale gives both without any unit, or if the run was told.
    """
    pixel, unit = space._geometry.measure(space._ndim - 1), space._quantity[1]
    if given := space.settings.get("pixel_size"):
        return 1 / given, "The relief has its true proportions."
    if is_length(unit) and is_length(pixel.unit):
        return factor(unit, pixel.unit) / abs(pixel.size), "The relief has its true proportions."
    if unit == "the layer's unit" and not is_length(pixel.unit):
        return 1 / abs(pixel.size), "The relief has the proportions of the layer's scale."
    ratio = float(
        f"{_DEPTH_SHARE * max(space.result.shape[-2:]) / np.ptp(space.settings['z']):.1g}"
    )
    missing = "pixel size" if is_length(unit) else "slice distance"
    step = "1 slice" if unit == "slices" else f"1 {unit}" if is_length(unit) else "a height of 1"
    return ratio, (f"Not to scale: {step} is drawn as {ratio:g} px, as the {missing} is unknown.")


def _grid_faces(rows: int, columns: int) -> np.ndarray:
    """Return the triangles of a grid of vertices, two for each cell."""
    a = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].ravel()
    b, c, d = a + 1, a + columns, a + columns + 1
    return np.concatenate([np.c_[a, b, c], np.c_[b, d, c]])


def grid_mesh(shape: tuple[int, ...]) -> tuple[tuple[slice, ...], np.ndarray, np.ndarray]:
    """Triangulate a subset of the pixels of each frame of a map.

    It returns the index that takes those pixels, their indices as (axes, vertices), and the faces.
    """
    *frames, height, width = shape
    side = min(_MESH_SIDE, max(math.isqrt(_MAX_VERTICES // math.prod(frames)), 2))
    stride = max(height, width) // side + 1
    every = (*[slice(None)] * len(frames), slice(None, None, stride), slice(None, None, stride))
    plane = math.ceil(height / stride), math.ceil(width / stride)
    indices = np.indices((*frames, *plane)).reshape(len(shape), -1)
    indices[-2:] *= stride
    first_vertices = np.arange(0, indices.shape[1], math.prod(plane))
    return every, indices, (first_vertices[:, None, None] + _grid_faces(*plane)).reshape(-1, 3)


def _colours(picture: np.ndarray) -> np.ndarray:
    """Return RGB from 0 to 1 for values of (vertices, channels). Other than three are averaged."""
    colours = np.nan_to_num(picture)
    colours = colours if colours.shape[1] == 3 else np.tile(colours.mean(axis=1)[:, None], 3)
    low, high = np.quantile(colours, [0.001, 0.999])
    return np.asarray(((colours - low) / (high - low or 1)).clip(0, 1))


def relief(space: Any) -> Extra:
    """Triangulate the heights of every frame, and colour them by the stack's picture.

    A vertex has the frame's indices, and then its height, y and x in the viewer's coordinates.
    """
    every, (*places, rows, columns), faces = grid_mesh(space.result.shape)
    heights, picture = np.asarray(space.result[every]), np.asarray(space._texture[every])
    (dy, y0, _), (dx, x0, _) = space._geometry.placement[-2:] or [(1, 0, "")] * 2
    ratio, summary = _pixels_per_height(space)
    z = heights.ravel().astype(float) * (ratio * abs(dx))
    vertices = np.column_stack([*places, z, y0 + dy * rows, x0 + dx * columns])
    mesh = vertices, faces, _colours(picture.reshape(heights.size, -1))
    return Extra("surface", mesh, "surface", figures={"pixels_per_height": ratio}, summary=summary)


@dataclass(frozen=True)
class ReliefOptions(Options):
    """Whether the relief is shown, beside the images of a mode that finds heights."""

    surface: bool = setting(
        SWITCH, "Add a textured Surface layer, for napari's 3-D view.", False, on_command_line=False
    )

    def with_relief(self, extras: list[Extra], space: Any) -> list[Extra]:
        return [*extras, relief(space)] if self.surface else extras
