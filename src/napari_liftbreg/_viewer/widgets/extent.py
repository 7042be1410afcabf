"""Selecting the part of a layer that a run takes: a level, a rectangle or the current slice."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._files.layer_files import layer_source
from ..._files.layer_metadata import calibration_of
from ..._images.layout import Region
from ..._images.source import Source
from ..recipe import layer_code

CURRENT_SLICE = "current slice"


class LayerPart(NamedTuple):
    """The selected part of one or several layers, and how Python code gives the same part."""

    source: Source
    data_code: str  # the expression for its pixels
    layers: list[Any]
    is_whole: bool = False  # it is a layer as it stands

    @property
    def code(self) -> str:
        """The expression for the layer, or for a layer outside the viewer that holds the part."""
        if self.is_whole:
            return layer_code(self.layers[0].name)
        return _as_layer_code(self.data_code, self.source)


def _shape_vertices(shapes: Any, viewer: Any) -> np.ndarray:
    """Return the vertices of the selected or else the latest shape, in world coordinates."""
    if not len(shapes.data):
        raise ValueError(f"The layer {shapes.name!r} is empty. Draw a rectangle in it.")
    vertices = shapes.data[max(shapes.selected_data, default=-1)]
    corners = np.tile(np.array(viewer.dims.point, float), (len(vertices), 1))
    corners[:, -shapes.ndim :] = [shapes.data_to_world(vertex) for vertex in vertices]
    return corners


def _region(viewer: Any, layer: Any, source: Source, limit: Any) -> Region:
    """Return the slices of `source` that `limit` selects.

    `source` is one level of `layer`. `limit` is `CURRENT_SLICE`, or a Shapes layer, of whose shape
    the bounding box is taken.
    """
    shape = source.shape[: layer.ndim]
    factors = np.divide(layer.scale, [size for size, *_ in source.geometry.placement])

    def indices(world: Any) -> np.ndarray:
        return np.asarray((np.array(layer.world_to_data(world)) + 0.5) * factors - 0.5)

    region = [slice(0, size) for size in shape]
    if isinstance(limit, str):
        here, shown = indices(viewer.dims.point), viewer.dims.order[-2:]
        for axis, size in enumerate(shape):
            if axis + viewer.dims.ndim - layer.ndim not in shown:
                index = min(max(round(here[axis]), 0), size - 1)
                region[axis] = slice(index, index + 1)
        return tuple(region)
    corners = np.array([indices(corner) for corner in _shape_vertices(limit, viewer)]).round(6)
    for axis in np.flatnonzero(np.ptp(corners, axis=0)).tolist():
        start = max(math.ceil(corners[:, axis].min()), 0)
        stop = min(math.ceil(corners[:, axis].max()), shape[axis])
        if stop <= start:
            raise ValueError(f"The shape in {limit.name!r} misses {layer.name!r}. Move it.")
        region[axis] = slice(start, stop)
    return tuple(region)


def _as_layer_code(data: str, source: Source) -> str:
    """Return code that wraps the expression `data` in an Image layer outside the viewer.

    The layer carries the part's position, true sizes, names and display settings.
    """
    geometry = source.geometry
    keywords = {name: getattr(geometry, name) for name in ("name", "rgb", "axis_labels", "affine")}
    placement = zip(*geometry.placement, strict=True)
    keywords |= dict(zip(("scale", "translate", "units"), placement, strict=True))
    keywords |= {"metadata": calibration_of(geometry) or ()}
    style = dict(geometry.appearance.layer)
    keywords |= style | ({"colormap": style["colormap"][0]} if "colormap" in style else {})
    listed = ", ".join(f"{name}={value!r}" for name, value in keywords.items() if value != ())
    return f"Image({data}, {listed})"


def part_of(viewer: Any, layer: Any, level: int, limit: Any, whole_axis: int | None) -> LayerPart:
    """Select a part of a layer, without reading any pixel.

    `limit` is None for the whole image, `CURRENT_SLICE`, or a Shapes layer. `whole_axis` is never
    cropped, and `level` applies only to a multiscale layer.
    """
    source, code = layer_source(layer, level * layer.multiscale), layer_code(layer.name)
    code += f".data[{level}]" if layer.multiscale else ".data"
    if limit is not None:
        region = list(_region(viewer, layer, source, limit))
        if whole_axis is not None:
            region[whole_axis] = slice(0, source.shape[whole_axis])
        source = source.cropped(tuple(region))
        code += f"[{', '.join(f'{part.start}:{part.stop}' for part in region)}]"
    return LayerPart(source, code, [layer], limit is None and not (layer.multiscale and level))
