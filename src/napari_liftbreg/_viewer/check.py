"""Checking a surface on its stack: marks in each slice, and a mesh in the volume.

Both layers count in the stack's voxels and have its transform, so the heights' unit plays no part.
"""

from typing import Any, NamedTuple

import numpy as np

from .._images.geometry import Geometry
from .._images.source import as_dask, from_layer
from .._stacks.relief import grid_mesh
from . import framing, styles, views
from .link import ROLE_KEY, Link
from .marks import ON_SURFACE, Marks
from .placing import add_layer
from .styles import LayerData

ANGLES = SLICES, ALONG_X, ALONG_Y, VOLUME = (
    "slice by slice",
    "section along x",
    "section along y",
    "in 3-D",
)
_COLOURS = {
    "name": "liftbreg band",
    "colors": [(0, 0, 0, 0), (0.2, 0.55, 1, 0.25), (1, 0.85, 0, 0.4)],
}


class _Place(NamedTuple):
    """Where the stack lies in the viewer, and which of its layer's axes are slices and channels."""

    geometry: Geometry
    z_axis: int
    channel_axis: int | None


def is_possible(viewer: Any, link: Link) -> bool:
    """Return whether the run's stack is in the viewer, or can be put there."""
    return bool(link.driver is not None or views.stack_layers(viewer, link))


def _place_of(viewer: Any, link: Link) -> _Place:
    """Return the place of the stack's layer, or if the run took a part of it, of that part."""
    space: Any = link.space
    geometry, depth, channel = space._stack_geometry, link["z_axis"], link["channel_axis"]
    layers, ndim = views.stack_layers(viewer, link), space.result.ndim + 1
    if channel is not None and (layers[0].ndim == ndim if layers else geometry.rgb):
        geometry, depth, channel = geometry.without(channel), depth - (channel < depth), None
    if layers:
        shape = [size for a, size in enumerate(layers[0].data.shape) if a not in (depth, channel)]
        if tuple(shape[: len(shape) - layers[0].rgb]) == tuple(space.result.shape):
            geometry = from_layer(layers[0]).geometry
    return _Place(geometry, depth, channel)


def _placement(link: Link, place: _Place) -> dict[str, Any]:
    """Return the layer keywords for the stack's voxels. One slice spans all of its channels."""
    space: Any = link.space
    ndim = space.result.ndim + 1 + (place.channel_axis is not None)
    keywords = styles.placement_of(place.geometry, ndim)
    if place.channel_axis is not None:
        keywords["scale"] = list(keywords["scale"])
        keywords["scale"][place.channel_axis] *= 2 * space.projected.shape[-1]
    return keywords


def _mesh(space: Any, place: _Place) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the surface's vertices in the stack's voxels, its faces, and its heights."""
    every, indices, faces = grid_mesh(space.result.shape)
    heights, z = np.asarray(space.result[every]).ravel(), np.array(space.settings["z"])
    is_known = np.isfinite(heights)
    heights = np.where(is_known, heights, z[0])
    columns = list(indices)
    for axis in sorted(one for one in (place.z_axis, place.channel_axis) if one is not None):
        slices = np.interp(heights, np.sort(z), np.argsort(z))
        columns.insert(axis, slices * (axis == place.z_axis))
    return np.column_stack(columns), faces[is_known[faces].all(axis=1)], heights


def _layers_data(viewer: Any, link: Link) -> list[LayerData]:
    """Return the layer data of the marks and of the mesh."""
    place = _place_of(viewer, link)
    shared = _placement(link, place) | {"visible": False}
    marks = {"colormap": _COLOURS, "contrast_limits": (0, ON_SURFACE), "rgb": False}
    marks |= {"blending": "translucent_no_depth", "multiscale": False}
    mesh = {"colormap": "turbo", "opacity": 0.5, "shading": "none"}
    return [
        (
            Marks(link.space, place.z_axis, place.channel_axis),
            styles.name_and_metadata(link, "band") | shared | marks,
            "image",
        ),
        (
            _mesh(link.space, place),
            styles.name_and_metadata(link, "mesh") | shared | mesh,
            "surface",
        ),
    ]


def _stack_data(link: Link) -> LayerData:
    """Return the layer data of the stack that the run has read, for when no layer shows it."""
    source = link.driver.worker.request.inputs[0]
    data, geometry = as_dask(source.data) if source.is_lazy else source.data, source.geometry
    keywords = styles.placement_of(geometry, data.ndim - geometry.rgb)
    keywords |= {"rgb": geometry.rgb, "contrast_limits": styles.value_limits(data)}
    return data, styles.name_and_metadata(link, "stack") | keywords, "image"


def _turn_to_channel(viewer: Any, link: Link) -> None:
    """Move the slider of the stack's channels, if it has one, to that of the layer."""
    place, ndim = _place_of(viewer, link), link.space.result.ndim + 2
    if place.channel_axis is not None:
        placed, axis = styles.placement_of(place.geometry, ndim), place.channel_axis
        position = placed["translate"][axis] + link["channel"] * placed["scale"][axis]
        viewer.dims.set_point(axis + viewer.dims.ndim - ndim, position)


def update_layers(viewer: Any, link: Link, add: bool = False) -> None:
    """Bring the marks and the mesh up to date. With `add`, those that are missing are added."""
    own = link.own_layers(viewer)
    if not add and not {"band", "mesh"} & own.keys():
        return
    selected = set(viewer.layers.selection)
    if add and not views.stack_layers(viewer, link):
        add_layer(viewer, _stack_data(link))
    for data, keywords, kind in _layers_data(viewer, link):
        layer = own.get(keywords["metadata"][ROLE_KEY])
        if layer is not None and layer.ndim != len(keywords["scale"]):
            viewer.layers.remove(layer)
            layer = None
        if layer is not None:
            with views.changing(viewer):
                layer.data = data
                layer.scale, layer.translate = keywords["scale"], keywords["translate"]
                layer.affine = keywords.get("affine", np.eye(layer.ndim + 1))
        elif add:
            add_layer(viewer, (data, keywords, kind))
    if add:
        _turn_to_channel(viewer, link)
    if selected and selected != set(viewer.layers.selection) and selected <= set(viewer.layers):
        viewer.layers.selection = selected


def _space_axes(viewer: Any, link: Link) -> list[int]:
    """Return the viewer's axes of the stack's z, y and x."""
    place = _place_of(viewer, link)
    added = place.z_axis, place.channel_axis
    ndim = link.space.result.ndim + 1 + (place.channel_axis is not None)
    plane = [axis for axis in range(ndim) if axis not in added][-2:]
    return [axis + viewer.dims.ndim - ndim for axis in (place.z_axis, *plane)]


def angle_of(viewer: Any, link: Link) -> str:
    """Return which of the `ANGLES` the viewer has on the stack."""
    if viewer.dims.ndisplay == 3:
        return VOLUME
    (z, _, x), shown = _space_axes(viewer, link), viewer.dims.displayed
    return SLICES if z not in shown else ALONG_X if x in shown else ALONG_Y


def look(viewer: Any, link: Link, angle: str) -> None:
    """Turn the viewer to one of the `ANGLES`, and move the slider to where the surface is seen."""
    dims, (z, y, x) = viewer.dims, _space_axes(viewer, link)
    last = {ALONG_X: (y, z, x), ALONG_Y: (x, z, y)}.get(angle, (z, y, x))
    mesh = link.own_layers(viewer).get("mesh")
    with views.changing(viewer):
        dims.ndisplay = 2
        dims.order = (*(axis for axis in range(dims.ndim) if axis not in last), *last)
        if mesh is not None:
            middle = mesh.data_to_world(np.median(mesh.vertices, axis=0).round())
            dims.set_point(last[0], middle[last[0] - dims.ndim])
        if angle == VOLUME:
            for marks in filter(None, [link.own_layers(viewer).get("band")]):
                marks.visible = False  # or napari would ask for the whole volume of them
            dims.ndisplay = 3
    views.present(viewer, link, views.CHECK)
    if angle == VOLUME:
        viewer.scene.camera.set_view_direction((0.5, -0.84, 0.2), (-1.0, 0.0, 0.0))
    framing.fit(viewer)
