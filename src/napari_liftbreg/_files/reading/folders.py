"""Reading several files as one stack."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Geometry, Measure, geometry_of, measure_of
from ..._images.source import Source, read_floats
from ..._images.units import factor
from ..._runtime.monitor import NullListener, listening, report
from .agreement import shared_measure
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


def _geometries(
    files: Sequence[Path], first: Geometry, read: Callable[..., Source]
) -> list[Geometry]:
    """Return each file's geometry, and raise if their axes mean different things.

    Plain pictures state neither axes nor sizes, and are not decoded for this.
    """
    if not first.axis_labels:
        return [first] * len(files)
    found = [first]
    for path in files[1:]:
        report("reading")
        with listening(NullListener()):
            found.append(read(path, lazy=True).geometry)
        roles = zip(first.roles[:-2], found[-1].roles[:-2], strict=False)
        if any(one and other and one != other for one, other in roles):
            raise ValueError(
                f"{path} has the axes {', '.join(found[-1].axis_labels)}, and {files[0].name} has "
                f"{', '.join(first.axis_labels)}. The files of a stack must be alike."
            )
    return found


def _measure_along(stated: Sequence[Measure | None], is_consecutive: bool) -> Measure | None:
    """Return the calibration of a row of files, which each state their position or one step."""
    if (first := stated[0]) is None:
        return None
    places = [one.origin * factor(one.unit, first.unit) if one else np.nan for one in stated]
    steps = [one.size * factor(one.unit, first.unit) if one else np.nan for one in stated]
    has_step = is_consecutive and not first.positions and np.allclose(steps, first.size, atol=0)
    return measure_of(places, first.unit) or (first if has_step else None)


def _measure_across(
    arrangement: Arrangement, label: str, stated: Sequence[Measure | None]
) -> Measure | None:
    """Return the calibration of the slices or the frames, where those are files.

    The first channel stands for all, and the first row of frames does.
    """
    axes = arrangement.axes
    numbers = np.arange(len(stated)).reshape(*axes.values())
    numbers = numbers[tuple(slice(1 if one == "c" else None) for one in axes)]
    rows = np.moveaxis(numbers, list(axes).index(label), -1).reshape(-1, axes[label])
    is_consecutive = label == "t" or arrangement.is_consecutive
    found = {
        f"the stack of {arrangement.files[row[0]]}": _measure_along(
            [stated[k] for k in row], is_consecutive
        )
        for row in (rows if label == "z" else rows[:1])
    }
    return shared_measure(label, found, axes[label])


def _shared_measures(
    arrangement: Arrangement, geometries: Sequence[Geometry], shape: tuple[int, ...]
) -> dict[str, Measure | None]:
    """Return the calibrations on which the files agree. `shape` is that of one file."""
    counts = dict(zip(geometries[0].axis_labels, shape, strict=False))
    names, stated = list(map(str, arrangement.files)), [one.measures for one in geometries]
    measures: dict[str, Measure | None] = dict(stated[0])
    for label in "xyzt":
        own = [one.get(label) for one in stated]
        if label == "y" and measures["x"] is None and any(one.get("x") for one in stated):
            measures[label] = None  # it would stand in for x, on which the files disagree
        elif label in arrangement.axes and label not in counts:
            measures[label] = _measure_across(arrangement, label, own)
        elif label in counts or label == "x":
            by_name = dict(zip(names, own, strict=True))
            measures[label] = shared_measure(label, by_name, counts.get(label, 1))
    if measures.get("y") is None and "y" in stated[0]:
        measures["x"] = None  # it would stand in for y
    return measures


def stack_of_files(
    files: Sequence[Path],
    read: Callable[..., Source],
    lazy: bool = False,
    z: Sequence[float] | None = None,
) -> Source:
    """Read each file with `read` and stack them as their names say, lazily if the stack is large.

    With the slices' positions `z`, they stay in the order of `files`. A size is kept if the
    files agree on it. The appearance is that of the first file.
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
    measures = _shared_measures(arrangement, _geometries(files, own, read), shape)
    geometry = geometry_of([*labels, *inner], measures, own.rgb)
    appearance = own.appearance
    if "c" in labels and not own.rgb:  # the first file's name and colour are not those of all
        names = arrangement.channels
        appearance = dataclasses.replace(appearance, channel_names=names, tables=(), ranges=())
    geometry = dataclasses.replace(geometry, appearance=appearance, name=files[0].parent.name)
    pixels = pixels.reshape(*axes.values(), *shape)
    summary = arrangement.summary
    if repeated := [label for label in axes if label in inner]:
        summary += f" Each file has a {repeated[0]} axis of its own, so the files are a batch."
    return Source(pixels, geometry, (summary,), isinstance(pixels, np.ndarray))
