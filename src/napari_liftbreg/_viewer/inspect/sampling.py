"""Reading a run's values at points and along lines in the viewer."""

import math
from typing import Any

import numpy as np
from napari.layers import Shapes

from ..._images.source import as_dask

_MAX_SAMPLES = 2000  # more than a plot has pixels


def complete_position(viewer: Any, coordinates: Any) -> np.ndarray:
    """Return a full world position that ends in `coordinates`, with the rest from the sliders."""
    point = np.array(viewer.dims.point, float)
    count = min(len(coordinates), len(point))
    point[-count:] = np.asarray(coordinates)[-count:]
    return point


def drawn_line(viewer: Any) -> np.ndarray | None:
    """Return the vertices of the line or path that is selected or was drawn last, or None.

    They are world coordinates, moved into the slice that is displayed.
    """
    selected = viewer.layers.selection
    for layer in sorted(viewer.layers, key=lambda layer: layer in selected)[::-1]:
        if isinstance(layer, Shapes):
            lines = [k for k, kind in enumerate(layer.shape_type) if kind in ("line", "path")]
            if lines:
                index = max(lines, key=lambda k: (k in layer.selected_data, k))
                vertices = np.array(
                    [complete_position(viewer, layer.data_to_world(v)) for v in layer.data[index]]
                )
                sliced = list(viewer.dims.not_displayed)
                vertices[:, sliced] = np.array(viewer.dims.point)[sliced]
                return vertices
    return None


def sample_polyline(vertices: np.ndarray, pixel: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points about one pixel apart on a polyline, and their distances from its start."""
    marks = np.cumsum([0, *np.linalg.norm(np.diff(vertices, axis=0), axis=1)])
    distances = np.linspace(
        0, marks[-1], min(math.ceil(marks[-1] / pixel - 1e-6) + 1, _MAX_SAMPLES)
    )
    return np.transpose([np.interp(distances, marks, column) for column in vertices.T]), distances


def to_indices(layer: Any, points: np.ndarray, ndim: int) -> np.ndarray:
    """Convert world points to the nearest pixel indices along the layer's last `ndim` axes.

    The mapping is affine, so it is measured on the unit vectors and applied to all points at once.
    """
    origin = np.array(layer.world_to_data(np.zeros(points.shape[1])))
    linear = [np.array(layer.world_to_data(unit)) - origin for unit in np.eye(points.shape[1])]
    return np.asarray(np.rint(points @ linear + origin)[:, -ndim:], int)


def values_at(stack: Any, indices: np.ndarray, colour: bool) -> np.ndarray:
    """Return the values of a stack of images at pixel indices, as (images, points).

    Points outside the image and infinite values give NaN. With `colour`, the RGB channels are
    averaged.
    """
    shape = stack.shape[1 : 1 + indices.shape[1]]
    inside = ((indices >= 0) & (indices < shape)).all(axis=1)
    values = np.full((len(stack), len(indices)), np.nan)
    if inside.any():
        index = (slice(None), *indices[inside].T)
        if isinstance(stack, np.ndarray):
            found = stack[index]
        else:
            found = np.asarray(as_dask(stack).vindex[index]).swapaxes(0, 1)
        values[:, inside] = found[..., :3].mean(axis=-1) if colour else found
    values[np.isinf(values)] = np.nan
    return values
