"""Reading several files as one stack."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Measure, geometry_of, measure_of
from ..._images.source import Source, read_floats
from ..._images.units import factor
from ..._runtime.monitor import NullListener, listening, report
from .common import is_large
from .file_names import Arrangement, arrange
from .orientation import turned, turns_of


def _slice(
    path: Path,
    read: Callable[[Path], Source],
    shape: tuple[int, ...],
    dtype: Any,
    turns: tuple[int, ...] = (),
) -> Any:
    """Read one file of a stack, and check that it has the first one's shape and a fitting type.

    Pickles of lazy stacks refer to this function by name.
    """
    report("reading")
    data = turned(read(path).data, turns)
    if tuple(data.shape) != shape or not np.can_cast(data.dtype, dtype):
        raise ValueError(
            f"{path} has shape {tuple(data.shape)} and type {data.dtype}, and the first slice "
            f"{shape} and {dtype}. The slices of a stack must be alike."
        )
    return read_floats(data, dtype) if dtype.kind == "f" else np.asarray(data, dtype)


def _measure_across(
    arrangement: Arrangement, label: str, first: Measure, read: Callable[..., Source]
) -> Measure | None:
    """Return the calibration of an axis whose files each state their position, or its step."""
    files = np.array(arrangement.files, object).reshape(*arrangement.axes.values())
    line = files[tuple(slice(None) if one == label else 0 for one in arrangement.axes)]
    with listening(NullListener()):
        stated = [read(path, lazy=True).geometry.measures.get(label) for path in line]
    places = [one.origin * factor(one.unit, first.unit) if one else np.nan for one in stated]
    has_step = not first.positions and (label == "t" or arrangement.is_consecutive)
    return measure_of(places, first.unit) or (first if has_step else None)


def stack_of_files(
    files: Sequence[Path],
    read: Callable[..., Source],
    lazy: bool = False,
    z: Sequence[float] | None = None,
) -> Source:
    """Read each file with `read` and stack them as their names say, lazily if the stack is large.

    With the slices' positions `z`, they stay in the order of `files`. The pixel size and the
    appearance are those of the first file.
    """
    arrangement = arrange(files, z)
    files, axes = arrangement.files, arrangement.axes
    turns = turns_of(files, read)
    with listening(NullListener()):  # it is read again below
        first = read(files[0])
    dtype = np.dtype("f4") if np.ma.is_masked(first.data) else first.data.dtype
    shape = tuple(turned(first.data, turns[0]).shape)
    calls = [(path, read, shape, dtype, turn) for path, turn in zip(files, turns, strict=True)]
    if lazy or is_large(len(files) * first.data.nbytes):
        import dask
        import dask.array as da

        pixels = da.stack([da.from_delayed(dask.delayed(_slice)(*c), shape, dtype) for c in calls])
    else:
        pixels = np.stack([_slice(*call) for call in calls])
    own = first.geometry
    inner = own.axis_labels or ("", "y", "x")[-(len(shape) - own.rgb) :]
    labels = [f"file {label}" if label in inner else label for label in axes]
    measures: dict[str, Measure | None] = dict(own.measures)
    for label in {"z", "t"} & set(labels):
        if stated := own.measures.get(label):
            measures[label] = _measure_across(arrangement, label, stated, read)
    geometry = geometry_of([*labels, *inner], measures, own.rgb)
    appearance = own.appearance
    if "c" in labels and not own.rgb:  # the first file's name and colour are not those of all
        appearance = dataclasses.replace(appearance, channel_names=(), tables=(), ranges=())
    geometry = dataclasses.replace(geometry, appearance=appearance, name=files[0].parent.name)
    pixels = pixels.reshape(*axes.values(), *shape)
    summary = arrangement.summary
    if repeated := [label for label in axes if label in inner]:
        summary += f" Each file has a {repeated[0]} axis of its own, so the files are a batch."
    return Source(pixels, geometry, (summary,), isinstance(pixels, np.ndarray))
