"""Finding what the file or the folder behind a napari layer says of its image."""

import dataclasses
import functools
import os
import re
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from .._images.geometry import UNCALIBRATED, Geometry
from .._images.source import Source
from .._runtime.monitor import NullListener, WarningCollector, listening
from .reading import peek, read_image
from .reading.file_names import Arrangement, arrange, has_series, names_slices, slice_files
from .reading.folders import stack_of_files
from .reading.values import CONVERTED
from .reading.zarrs import is_zarr

# These state neither axes nor sizes, and would be decoded in full to find that out.
_PLAIN_PICTURES = ".png", ".jpg", ".jpeg", ".bmp", ".webp"
_REPLACED = (
    "The layer's file has other pixels than the layer, and may have been replaced since it was "
    "opened. The axes and sizes are those that it states now, so check them."
)


class Statement(NamedTuple):
    """What a file or a folder says of its image."""

    shape: tuple[int, ...]  # without a colour image's last axis
    geometry: Geometry
    doubts: tuple[str, ...] = ()  # for the warnings of a run on that image
    is_comparable: bool = True  # napari shows the same first plane as our reader does


# What each layer's file said when it last had the layer's pixels, by the time it was modified then.
_remembered: weakref.WeakKeyDictionary[Any, tuple[int, Statement]] = weakref.WeakKeyDictionary()


def file_of(layer: Any) -> Path | None:
    """Return the local file or folder that a layer, or the layer that it duplicates, came from."""
    path, parent = layer.source.path, layer.source.parent and layer.source.parent()
    if path is None:
        return None if parent is None else file_of(parent)
    return Path(path) if os.path.exists(path) else None


def _in_naparis_order(folder: Path) -> list[Path]:
    """List the files that napari stacks. It reads digits as numbers, but no sign or decimals."""

    def key(path: Path) -> list[Any]:
        return [int(one) if one.isdigit() else one for one in re.split("([0-9]+)", path.name)]

    return sorted((path for path in folder.glob("[!.]*.*") if not path.is_dir()), key=key)


def _with_open_axis(geometry: Geometry, count: int) -> Geometry:
    """Replace the first `count` axes by one without a label, about which a form will ask."""
    return geometry.without(*range(count)).with_first_axis("")


def _reordered(stated: Statement, arrangement: Arrangement, listed: list[Path]) -> Statement:
    """Return the statement for a layer that has the arrangement's files in another order."""
    geometry, ranks = stated.geometry, np.array([arrangement.files.index(one) for one in listed])
    measure = geometry.measure(0)
    places = np.array(measure.positions or measure.origin + measure.size * np.arange(len(ranks)))
    positions = dict(geometry.positions) | {geometry.axis_labels[0]: tuple(places[ranks].tolist())}
    geometry = dataclasses.replace(geometry, positions=tuple(positions.items()))
    doubt = (
        "napari has not put the folder's files in the order of their numbers: it begins with "
        f"{', '.join(path.name for path in listed[:4])}. Rename them, or open the folder by its "
        "path in Python, as the layer's neighbouring images are not those of the specimen."
    )
    return stated._replace(geometry=geometry, doubts=(*stated.doubts, doubt), is_comparable=False)


def _as_napari_stacks(folder: Path, stated: Statement) -> Statement:
    """Adapt a folder's statement to napari's reader, which puts all its files along one axis."""
    with listening(NullListener()):
        arrangement, listed = arrange(slice_files(folder)), _in_naparis_order(folder)
    if len(arrangement.axes) > 1 or set(listed) != set(arrangement.files):
        doubt = (
            f"napari has put all {len(listed)} files of the folder along one axis, which their "
            f"names contradict. {arrangement.summary} Open the folder by its path in Python."
        )
        count = len(arrangement.axes)
        geometry = _with_open_axis(stated.geometry.looking(channel_names=()), count)
        return Statement((len(listed), *stated.shape[count:]), geometry, (doubt,), False)
    if listed != arrangement.files:
        return _reordered(stated, arrangement, listed)
    geometry = stated.geometry
    if (
        geometry.roles[0] == "z"
        and geometry.measure(0) == UNCALIBRATED
        and not names_slices(listed)
    ):
        # That a bare number counts slices is only a default, and a form can ask.
        return stated._replace(geometry=_with_open_axis(geometry, 1))
    return stated


def _read(read: Callable[[], Source], keeps_warnings: bool) -> Statement:
    """Open an image lazily, and return what it states."""
    with listening(collector := WarningCollector()):
        source = read()
    conversions = [
        "The layer has the file's stored numbers, and so will the result. Fiji, Folder… and a "
        f"path in Python convert them{line.removeprefix(CONVERTED)}"
        for line in source.notes
        if line.startswith(CONVERTED)
    ]
    doubts = *conversions, *dict.fromkeys(collector.messages if keeps_warnings else ())
    shape = source.shape[: len(source.shape) - source.geometry.rgb]
    return Statement(shape, source.geometry, doubts, is_comparable=not conversions)


def _stated_by_folder(folder: Path) -> Statement:
    """Return what a folder's names and files say, or only its files if the names give no stack."""
    try:
        return _as_napari_stacks(folder, _read(lambda: read_image(folder, lazy=True), True))
    except ValueError as error:
        refusal, listed = str(error), _in_naparis_order(folder)
        if len(listed) < 2:
            raise
    stated = _read(lambda: stack_of_files(listed, read_image, True, range(len(listed))), True)
    doubts = stated.doubts
    if has_series(listed):  # files such as DAPI.tif and GFP.tif contradict nothing
        doubts += (f"napari has put all {len(listed)} files along one axis. {refusal}",)
    return Statement(stated.shape, _with_open_axis(stated.geometry, 1), doubts, False)


@functools.lru_cache(maxsize=256)
def _stated_by(path: Path, modified: int) -> Statement | None:
    """Return what a path says, or None if it states nothing or cannot be read."""
    try:
        if path.is_dir() and not is_zarr(path):
            return _stated_by_folder(path)
        stated = _read(lambda: read_image(path, lazy=True), keeps_warnings=False)
    except ValueError, OSError, ImportError:
        return None
    return stated if stated.geometry.axis_labels else None


def _has_first_plane(path: Path, layer: Any) -> bool:
    """Return whether a layer's first plane has the values of the file's, in any of its channels.

    The values are sorted, as the readers may turn a picture differently.
    """
    own = layer.data[0] if layer.multiscale else layer.data
    try:
        source, own = peek(path), np.sort(np.asarray(own[(0,) * (layer.ndim - 2)]), axis=None)
        channel, further = source.geometry.axis_for("c"), range(len(source.geometry.scale) - 2)
        counts = [source.shape[axis] if axis == channel else 1 for axis in further]
        planes = (np.sort(np.asarray(source.data[at]), axis=None) for at in np.ndindex(*counts))
        return any(np.array_equal(own, plane, equal_nan=True) for plane in planes)
    except ValueError, OSError:
        return False


def statement_for(layer: Any) -> Statement | None:
    """Return what a layer's file says, if anything.

    A file that was written while napari ran may have replaced the one that was opened. If it no
    longer has the layer's pixels, what it said before counts. If it was not asked then, its
    statement has a doubt.
    """
    path, layer = file_of(layer), getattr(layer, "__wrapped__", layer)
    asked_at, before = _remembered.get(layer, (None, None))
    if path is None or path.suffix.lower() in _PLAIN_PICTURES:
        return before
    modified = path.stat().st_mtime_ns
    if modified == asked_at or (stated := _stated_by(path, modified)) is None:
        return before
    is_recent = modified / 1e9 >= psutil.Process().create_time()
    if is_recent and stated.is_comparable and not _has_first_plane(path, layer):
        return before or stated._replace(doubts=(*stated.doubts, _REPLACED))
    _remembered[layer] = modified, stated
    return stated
