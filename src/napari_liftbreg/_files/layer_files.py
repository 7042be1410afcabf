"""Giving a napari layer the axes and sizes that its file states, and that napari's reader drops.

The layer itself is never changed, because shapes and labels may have been drawn on it. Its
geometry has the true sizes, and `Geometry.shown` says where the layer lies in the viewer.
"""

import dataclasses
import functools
import os
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from .._images.geometry import Geometry, geometry_of
from .._images.source import Doubt, Source, from_layer
from .layer_metadata import CALIBRATION_KEY, with_roles_of_run
from .reading import peek
from .reading.values import CONVERTED
from .user_sizes import with_users_sizes

# These state neither axes nor sizes, and would be decoded in full to find that out.
_PLAIN_PICTURES = ".png", ".jpg", ".jpeg", ".bmp", ".webp"
_REPLACED = (
    "The layer's file has other pixels than the layer, and may have been replaced since it was "
    "opened. The axes and sizes are those that it states now, so check them."
)


def file_of(layer: Any) -> Path | None:
    """Return the local file or folder that a layer, or the layer that it duplicates, came from."""
    path, parent = layer.source.path, layer.source.parent and layer.source.parent()
    if path is None:
        return None if parent is None else file_of(parent)
    return Path(path) if os.path.exists(path) else None


class _Stated(NamedTuple):
    """What a file says of its image."""

    shape: tuple[int, ...]  # without a colour image's last axis
    geometry: Geometry
    conversions: tuple[str, ...]  # the reader's notes on how its values differ from those stored


# What each layer's file said when it last had the layer's pixels, and when it was then modified.
_REMEMBERED: weakref.WeakKeyDictionary[Any, tuple[int, _Stated | None]] = (
    weakref.WeakKeyDictionary()
)


@functools.lru_cache(maxsize=256)
def _stated_by(path: Path, modified: int) -> _Stated | None:
    """Return what a file says, or None if it states nothing or cannot be read."""
    try:
        source = peek(path)
    except ValueError, OSError, ImportError:
        return None
    shape, geometry = source.shape, source.geometry
    conversions = tuple(line for line in source.notes if line.startswith(CONVERTED))
    stated = _Stated(shape[: len(shape) - geometry.rgb], geometry, conversions)
    return stated if geometry.axis_labels else None


def _has_first_plane(path: Path, layer: Any) -> bool:
    """Return whether a layer's first plane has the values of one of a file's, in any order."""
    own = layer.data[0] if layer.multiscale else layer.data
    try:
        source, own = peek(path), np.sort(np.asarray(own[(0,) * (layer.ndim - 2)]), axis=None)
        channel, further = source.geometry.axis_for("c"), range(len(source.geometry.scale) - 2)
        counts = [source.shape[axis] if axis == channel else 1 for axis in further]
        planes = (np.sort(np.asarray(source.data[at]), axis=None) for at in np.ndindex(*counts))
        return any(np.array_equal(own, plane, equal_nan=True) for plane in planes)
    except ValueError, OSError:
        return False


def _look_up(layer: Any) -> tuple[_Stated | None, bool]:
    """Return what a layer's file says, and whether that may be about another image.

    A file that was written while napari ran may have replaced the one that was opened. If it no
    longer has the layer's pixels, what it said before counts, provided that it was asked then.
    """
    path, layer = file_of(layer), getattr(layer, "__wrapped__", layer)
    if path is None or path.suffix.lower() in _PLAIN_PICTURES:
        return _REMEMBERED.get(layer, (0, None))[1], False
    modified, before = path.stat().st_mtime_ns, _REMEMBERED.get(layer)
    if before and before[0] == modified:
        return before[1], False
    stated, is_old = _stated_by(path, modified), modified / 1e9 < psutil.Process().create_time()
    can_compare = stated is not None and not stated.conversions and not is_old
    if (can_compare and not _has_first_plane(path, layer)) or (before and stated is None):
        return (before[1], False) if before else (stated, True)
    _REMEMBERED[layer] = modified, stated
    return stated, False


def _fitted(
    stated: Geometry, file_shape: tuple[int, ...], shape: tuple[int, ...]
) -> Geometry | None:
    """Fit a file's geometry to a layer of `shape`, or return None if the layer is something else.

    The layer may lack the file's axes of length 1, be one of its channels, or be a stack of such
    files along a new first axis, of which nothing is known.
    """
    single = [axis for axis, size in enumerate(file_shape) if size == 1]
    channel = stated.axis_for("c")
    for dropped in ([], single, [channel], [*single, channel]):
        if tuple(size for axis, size in enumerate(file_shape) if axis not in dropped) == shape:
            if channel is not None and channel in dropped:
                stated = stated.looking(channel_names=(), tables=(), ranges=(), mode="")
            return stated.without(*dropped)
    return stated.with_first_axis("") if shape[1:] == file_shape else None


def _file_geometry(layer: Any) -> Geometry | None:
    """Return what the layer's file says of the layer's axes, if anything."""
    if (found := _look_up(layer)[0]) is None:
        return None
    shape, own = tuple(layer.level_shapes[0]), found.geometry
    if own.rgb and not getattr(layer, "rgb", False):
        return None
    return _fitted(own, found.shape, tuple(map(int, shape[: layer.ndim])))


def roles_in_file(layer: Any) -> list[str | None]:
    """Return the role that the layer's file gives each of the layer's axes. None is unknown."""
    stated = _file_geometry(layer)
    return [None] * layer.ndim if stated is None else stated.roles


def _relabelled(stated: Geometry, roles: list[str | None], shape: tuple[int, ...]) -> Geometry:
    """Return a file's geometry after the user has given some of its further axes other `roles`.

    A size goes with its role, as in ImageJ. So a slice distance never becomes a frame interval.
    """
    labels = [
        mine or ("" if theirs and theirs in roles else label)
        for mine, theirs, label in zip(roles, stated.roles, stated.axis_labels, strict=True)
    ]
    counts = dict(zip(labels, shape, strict=False))
    measures = {
        label: one
        for label, one in stated.measures.items()
        if len(one.positions) in (0, counts.get(label, len(one.positions)))
    }
    channel = stated.axis_for("c")
    if channel is not None and labels[channel] != stated.axis_labels[channel]:
        stated = stated.looking(channel_names=(), tables=(), ranges=(), mode="")
    found = geometry_of(labels, measures, stated.rgb)
    return dataclasses.replace(found, appearance=stated.appearance)


def _with_sizes(own: Geometry, true: Geometry, factors: np.ndarray) -> Geometry:
    """Return a layer's geometry with the sizes of `true`, at a level coarser by `factors`."""
    scale = np.array(true.scale)
    coarser = {label for label, one in zip(own.axis_labels, factors, strict=True) if one != 1}
    return dataclasses.replace(
        own,
        scale=tuple((scale * factors).tolist()),
        translate=tuple((true.translate + scale * (factors - 1) / 2).tolist()),
        units=true.units,
        unmeasured=true.unmeasured,
        positions=tuple(one for one in true.positions if one[0] not in coarser),
        unassigned=true.unassigned,
        shown=own.placement,
    )


def layer_source(layer: Any, level: int = 0) -> Source:
    """Take a layer's pixels with their true geometry. It warns if the file means other values."""
    source = with_roles_of_run(_with_true_geometry(layer, level), layer)
    stated, may_be_other = _look_up(layer)
    doubts = [
        Doubt(
            "The layer has the file's stored numbers, and so will the result. Fiji, Folder… and a "
            f"path in Python convert them{line.removeprefix(CONVERTED)}"
        )
        for line in (stated.conversions if stated else ())
    ]
    if may_be_other and _file_geometry(layer) is not None:
        doubts.append(Doubt(_REPLACED))
    return dataclasses.replace(source, notes=(*source.notes, *doubts))


def _with_true_geometry(layer: Any, level: int) -> Source:
    """Take the pixels and the geometry of a layer, completed from its file or its metadata.

    What the user has set comes first: the file's labels are taken only if the layer has none, and
    its sizes only along axes to which the user has given no scale and no unit.
    """
    source = from_layer(layer, level)
    own, factors = source.geometry, np.divide(source.geometry.scale, layer.scale)
    if CALIBRATION_KEY in layer.metadata:
        known = Geometry.from_dict(layer.metadata[CALIBRATION_KEY])
        if len(known.shown) != layer.ndim:
            return source
        known = dataclasses.replace(known, axis_labels=own.axis_labels)
        true, lost = with_users_sizes(known, layer, known.shown)
        return Source(source.data, own if true is None else _with_sizes(own, true, factors), lost)
    stated = _file_geometry(layer)
    if stated is None:
        return source
    changes = [one for one in zip(own.roles, stated.roles, strict=True) if all(one)]
    changed = {role for mine, theirs in changes if mine != theirs for role in (mine, theirs)}
    if changed & {"x", "y"}:
        return source
    if changed:
        stated = _relabelled(stated, own.roles, source.shape)
    labels = zip(own.axis_labels, stated.axis_labels, stated.roles, strict=True)
    own = dataclasses.replace(
        own,
        axis_labels=tuple(theirs if role else mine for mine, theirs, role in labels),
        appearance=dataclasses.replace(stated.appearance, layer=own.appearance.layer),
    )
    true, lost = with_users_sizes(stated, layer, [(1.0, 0.0, "pixel")] * layer.ndim)
    if stated.measures and true is not None:
        own = _with_sizes(own, true, factors)
    if not own.shown and not any(stated.roles[:-2]):
        return Source(source.data, own, lost)
    taken = "axes and sizes" if own.shown and not lost else "axes"
    names = ", ".join(role or "?" for role in own.roles)
    note = f"The file states the {taken} ({names})."
    if changed:
        note = f"The axes ({names}) are as the layer is labelled, in place of the file's."
    return Source(source.data, own, (note, *lost))
