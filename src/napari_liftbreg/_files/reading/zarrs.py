"""Reading Zarr arrays, OME-Zarr from 0.1 to 0.6, and groups that contain them."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Geometry, Measure, geometry_of, role_of_label
from ..._images.source import Source, as_dask, measure_of_coordinates
from ..._runtime.monitor import warn
from .common import select_image
from .values import linear_lut

_LABEL_OF_TYPE = {"time": "t", "channel": "c"}


def is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def _ome_attributes(group: Any) -> Any:
    """Return a group's OME metadata, which newer versions keep under the attribute "ome"."""
    return group.attrs.get("ome", group.attrs)


def _transform_matrix(transforms: list[dict[str, Any]], ndim: int, group: Any) -> np.ndarray:
    """Compose OME-Zarr coordinate transforms, first to last, into one homogeneous matrix.

    A transform that is not linear is left out with a warning.
    """
    total = np.eye(ndim + 1)
    for transform in transforms:
        kind, step = transform["type"], np.eye(ndim + 1)
        values: Any = transform.get(kind)
        if values is None and "path" in transform:
            values = group[transform["path"]][...]
        if kind == "scale":
            step[:-1, :-1] = np.diag(values)
        elif kind == "translation":
            step[:-1, -1] = values
        elif kind in ("affine", "rotation"):
            rows = np.reshape(values, (-1, ndim + (kind == "affine")))[:ndim]
            step[:-1, : rows.shape[1]] = rows
        elif kind == "mapAxis":
            step[:-1] = step[list(values)]
        elif kind == "sequence":
            step = _transform_matrix(transform["transformations"], ndim, group)
        elif kind == "bijection":
            step = _transform_matrix([transform["forward"]], ndim, group)
        elif kind == "byDimension":
            for part in transform["transformations"]:
                ins, outs = (
                    part.get(f"{end}_axes", part.get(f"{end}Axes")) for end in ("input", "output")
                )
                step[outs] = 0
                step[np.ix_(outs, [*ins, ndim])] = _transform_matrix(
                    [part.get("transformation", part)], len(ins), group
                )[:-1]
        elif kind != "identity":
            warn(f"The image's transform of type {kind!r} is not linear, and is left out.")
        total = step @ total
    return total


def _system_name(end: Any) -> Any:
    """Return the name of the coordinate system that a transform's input or output refers to."""
    return end.get("name") if isinstance(end, dict) else end


def _axes_and_transforms(pyramid: dict[str, Any]) -> tuple[list[Any], list[Any]]:
    """Return a multiscale image's axes, and the transforms from its finest level to the world."""
    transforms = list(pyramid["datasets"][0].get("coordinateTransformations", []))
    shared = pyramid.get("coordinateTransformations", [])
    systems = {one["name"]: one["axes"] for one in pyramid.get("coordinateSystems", [])}
    if not systems:
        return pyramid.get("axes", list("tczyx")), transforms + shared
    # From 0.6 on, further transforms are alternatives that lead from one system to another.
    name = _system_name(transforms[-1].get("output")) if transforms else None
    name = name if name in systems else next(iter(systems))
    for transform in shared:
        start, end = (_system_name(transform.get(end)) for end in ("input", "output"))
        if start == name and len(systems.get(end, ())) == len(systems[name]):
            transforms, name = [*transforms, transform], end
    return systems[name], transforms


def _axis_labels(axes: list[dict[str, Any]]) -> list[str]:
    """Return a label for each OME-Zarr axis. An axis's type takes precedence over its name."""
    spatial = [axis["name"] for axis in axes if axis.get("type") == "space"]
    is_plain = all(role_of_label(name) in ("x", "y", "z") for name in spatial)
    letters = {} if is_plain else dict(zip(spatial[::-1], "xyz", strict=False))
    return [
        _LABEL_OF_TYPE.get(a.get("type", "")) or letters.get(a["name"], a["name"].lower())
        for a in axes
    ]


def _with_channels(geometry: Geometry, omero: dict[str, Any]) -> Geometry:
    """Add the channels' names, colours and display ranges from the "omero" metadata."""
    channels = omero.get("channels", [])

    def values_of_all(key: str) -> list[Any]:
        """Return each channel's value for `key`, or nothing unless all channels have one."""
        return [one[key] for one in channels] if all(one.get(key) for one in channels) else []

    return geometry.looking(
        channel_names=tuple(values_of_all("label")),
        tables=tuple(
            linear_lut(list(bytes.fromhex(text.lstrip("#")))[:3]) for text in values_of_all("color")
        ),
        ranges=tuple((one["start"], one["end"]) for one in values_of_all("window") if "end" in one),
    )


def _read_pyramid(group: Any, pyramid: dict[str, Any]) -> Source:
    """Open the finest level of an OME-Zarr multiscale image lazily, with its geometry."""
    array = group[pyramid["datasets"][0]["path"]]
    axes, transforms = _axes_and_transforms(pyramid)
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes][-array.ndim :]
    matrix, labels = _transform_matrix(transforms, array.ndim, group), _axis_labels(axes)
    linear = matrix[:-1, :-1]
    is_axis_aligned = np.count_nonzero(linear - np.diag(np.diag(linear))) == 0
    scale = np.diag(linear) if is_axis_aligned else np.linalg.norm(linear, axis=0)
    rows = zip(labels, scale, axes, matrix[:-1, -1] * is_axis_aligned, strict=True)
    measures = {
        label: Measure(size, axis.get("unit", "pixel"), at) for label, size, axis, at in rows
    }
    geometry = geometry_of(labels, measures)
    if not is_axis_aligned:
        affine = matrix / np.append(scale, 1)
        geometry = dataclasses.replace(geometry, affine=tuple(map(tuple, affine.tolist())))
    return Source(as_dask(array), _with_channels(geometry, _ome_attributes(group).get("omero", {})))


def _find_images(node: Any, name: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield the name, node and multiscale metadata of each image at or below `node`.

    For a plain array, the metadata is None.
    """
    if not hasattr(node, "members"):
        yield name, node, None
    elif pyramids := _ome_attributes(node).get("multiscales"):
        for pyramid in pyramids:
            yield (
                name if len(pyramids) == 1 else f"{name} {pyramid.get('name', '')}".strip(),
                node,
                pyramid,
            )
    else:
        for key, child in sorted(node.members(), key=lambda member: (len(member[0]), member[0])):
            yield from _find_images(child, f"{name}/{key}".lstrip("/"))


def read_zarr(path: Path, pick: str | None) -> Source:
    """Open one image of a Zarr store lazily. A saved scale space gives its result."""
    import warnings

    import zarr

    from .. import store

    if store.is_store(path):
        record = store.load(path)
        return Source(record.images["result"], record.geometry.looking(dtype=""))
    with warnings.catch_warnings(action="ignore"):  # of stray files, such as OME's XML
        arrays = list(_find_images(zarr.open(str(path), mode="r")))
    # xarray keeps each axis's coordinates as an array of their own.
    images = [one for one in arrays if one[2] or one[1].ndim > 1] or arrays
    if not images:
        raise ValueError(f"{path} is a Zarr group without any image.")
    name, node, pyramid = images[select_image(path, [name for name, *_ in images], pick)]
    if pyramid is not None:
        return _read_pyramid(node, pyramid)
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    group, measures = name[: name.rfind("/") + 1], {}
    coordinates = {key: one for key, one, pyramid in arrays if pyramid is None}
    for label, size in zip(names or (), node.shape, strict=False):
        if (places := coordinates.get(f"{group}{label}")) is not None and places.shape == (size,):
            unit = str(places.attrs.get("units", "")).partition(" since ")[0]
            measures[label.lower()] = measure_of_coordinates(label, places[...], unit)
    labels = [str(label or "").lower() for label in names or ()]
    return Source(as_dask(node), geometry_of(labels, measures))
