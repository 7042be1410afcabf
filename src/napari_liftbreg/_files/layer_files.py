"""Giving a napari layer the axes and sizes that its file states, and that napari's reader drops.

The layer itself is never changed, because shapes and labels may have been drawn on it. Its
geometry has the true sizes, and `Geometry.shown` says where the layer lies in the viewer.
"""

import dataclasses
from typing import Any

import numpy as np

from .._images.geometry import Geometry, geometry_of
from .._images.source import Doubt, Source, from_layer
from .layer_metadata import CALIBRATION_KEY, with_roles_of_run
from .stacked_files import doubts_about_order
from .statements import statement_for
from .user_sizes import with_users_sizes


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
    if (found := statement_for(layer)) is None:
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
    """Take a layer's pixels with their true geometry. It warns if the file means something else."""
    source = with_roles_of_run(_with_true_geometry(layer, level), layer)
    stated = statement_for(layer)
    fits = stated is not None and (not stated.is_comparable or _file_geometry(layer) is not None)
    doubts = map(Doubt, (*(stated.doubts if stated and fits else ()), *doubts_about_order(layer)))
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
        true, overruled = with_users_sizes(known, layer, known.shown)
        return Source(
            source.data, own if true is None else _with_sizes(own, true, factors), overruled
        )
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
    true, overruled = with_users_sizes(stated, layer, [(1.0, 0.0, "pixel")] * layer.ndim)
    if stated.measures and true is not None:
        own = _with_sizes(own, true, factors)
    if not own.shown and not any(stated.roles[:-2]):
        return Source(source.data, own, overruled)
    taken = "axes and sizes" if own.shown and not overruled else "axes"
    names = ", ".join(role or "?" for role in own.roles)
    note = f"The file states the {taken} ({names})."
    if (found := statement_for(layer)) and len(found.shape) < layer.ndim:
        note = f"The first of the stacked files states the {taken} ({names}), for all of them."
    if changed:
        note = f"The axes ({names}) are as the layer is labelled, in place of the file's."
    return Source(source.data, own, (note, *overruled))
