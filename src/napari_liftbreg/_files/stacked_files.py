"""Checking the order of files that were opened as one stack.

napari stacks them in the order of the list, and remembers only the first. So a few of the layer's
images are compared with the files that the first one's name says should follow it.
"""

import weakref
from pathlib import Path
from typing import Any

import numpy as np

from .._runtime.monitor import WarningCollector, listening
from .reading import peek
from .reading.file_names import Arrangement, arrange, has_series, image_files, series_of
from .statements import file_of

_PROBES = 12  # the most images that are compared
_STRIDES = 1, 2, 3  # a user may have chosen every second or third file

_doubts: weakref.WeakKeyDictionary[Any, tuple[str, ...]] = weakref.WeakKeyDictionary()


def _holds(layer: Any, index: int, path: Path) -> bool:
    """Return whether an image of the layer begins with the same values as a file."""
    first_plane = (0,) * (layer.ndim - 3)
    own, theirs = layer.data[index][first_plane], peek(path).data[first_plane]
    own, theirs = (np.sort(np.asarray(one), axis=None) for one in (own, theirs))
    return np.array_equal(own, theirs, equal_nan=True)


def _rows_from(first: Path, arrangement: Arrangement) -> list[list[Path]]:
    """Return the files from `first` on along each axis of the arrangement, at each stride."""
    numbers = np.arange(len(arrangement.files)).reshape(*arrangement.axes.values())
    place = np.argwhere(numbers == arrangement.files.index(first))[0].tolist()
    rows = (numbers[*place[:a], place[a] :, *place[a + 1 :]] for a in range(numbers.ndim))
    return [[arrangement.files[k] for k in row[::step]] for row in rows for step in _STRIDES]


def _check(layer: Any, first: Path) -> tuple[str, ...]:
    count, files = len(layer.data), series_of(first)
    is_stacked = count > 1 and peek(first).shape == tuple(layer.data.shape[1:])
    if not files or not is_stacked or not _holds(layer, 0, first):
        return ()
    if len(files) < count:  # that contradicts nothing if no file has a number, as with DAPI.tif
        doubt = (
            f"{count} files were opened as one stack, but only {len(files)} of that folder's are "
            f"named like the first, {first.name}. The stack may mix channels or series."
        )
        return (doubt,) if has_series(image_files(first.parent)) else ()
    with listening(collector := WarningCollector()):
        arrangement = arrange(files)
    probes = np.unique(np.linspace(1, count - 1, _PROBES).round().astype(int))
    for row in _rows_from(first, arrangement):
        if len(row) >= count and all(_holds(layer, k, row[k]) for k in probes):
            return tuple(dict.fromkeys(collector.messages)) if len(row) == count else ()
    return (
        f"The files that were opened as one stack, from {first.name} on, do not follow one of the "
        f"numbers in their names. They are taken as napari has stacked them. {arrangement.summary} "
        "Open only one series, in its order, or the folder by its path in Python.",
    )


def doubts_about_order(layer: Any) -> tuple[str, ...]:
    """Return warnings if a layer is a stack of files whose names contradict its first axis."""
    first, layer = file_of(layer), getattr(layer, "__wrapped__", layer)
    if first is None or not first.is_file() or layer.ndim < 3 or layer.multiscale:
        return ()
    if layer not in _doubts:
        try:
            _doubts[layer] = _check(layer, first)
        except ValueError, OSError, ImportError:  # the other files may be anything
            _doubts[layer] = ()
    return _doubts[layer]
