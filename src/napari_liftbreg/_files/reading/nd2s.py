"""Reading Nikon's ND2 files, through the library nd2."""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Measure, geometry_of, measure_of
from ..._images.source import Source
from ..._runtime.monitor import warn
from .common import cut_off_error, import_reader, select_image, warn_of_missing_planes
from .planes import Planes
from .values import linear_lut

_LABELS = {"P": "position", "U": "loop"}  # the other letters are their own labels
_FRAME_AXES = "CYXS"  # all of these are in each stored frame


def _read_frame(
    counts: tuple[int, ...],
    shape: tuple[int, ...],
    stored: int,
    file: Any,
    index: tuple[int, ...],
    window: tuple[slice, ...],
) -> np.ndarray:
    """Read a window of one frame. Frames after the `stored` ones were never taken, and are NaN."""
    number = int(np.ravel_multi_index(index, counts)) if counts else 0
    frame = file.read_frame(number) if number < stored else np.full(shape, np.nan, np.float32)
    return np.array(frame.reshape(shape)[window])


def _frame_times(file: Any, loops: dict[str, int], stored: int) -> Measure | None:
    """Return the times at which the frames were taken, which may differ from the planned ones."""
    if "T" not in loops or file.is_legacy:
        return None
    stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
    numbers = range(0, min(stride * loops["T"], stored), stride)
    times = np.array([file.frame_metadata(k).channels[0].time.relativeTimeMs for k in numbers])
    measure = measure_of((times - times[0]) / 1000, "s")
    return measure._replace(positions=()) if measure and len(times) < loops["T"] else measure


def _measures(file: Any, loops: dict[str, int], stored: int) -> dict[str, Measure | None]:
    """Return the sizes that the file marks as calibrated, and the frames' times."""
    measures = {"t": _frame_times(file, loops, stored)}
    for channel in (file.metadata.channels or [])[:1]:
        volume = channel.volume
        sizes = zip("xyz", volume.axesCalibration, volume.axesCalibrated, strict=True)
        measures |= {axis: Measure(size, "um") for axis, size, is_set in sizes if is_set}
    return measures if "Z" in loops else measures | {"z": None}


def _position_names(file: Any, count: int) -> list[str]:
    """Return the name of each stage position."""
    loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
    names = [point.name for loop in loops[:1] for point in loop.parameters.points]
    return [(names[k] if k < len(names) else None) or f"position {k}" for k in range(count)]


def read_nd2(path: Path, pick: str | None, lazy: bool) -> Source:
    """Read an ND2 file. Its stage positions lie along an axis, unless `pick` selects one."""
    open_file = functools.partial(import_reader("nd2", path).ND2File, path)
    try:
        with open_file() as file:
            sizes, dtype = dict(file.sizes), file.dtype
            loops = {axis: size for axis, size in sizes.items() if axis not in _FRAME_AXES}
            total = math.prod(loops.values())
            stored = min(file.attributes.sequenceCount, total)
            measures = _measures(file, loops, stored)
            channels = [one.channel for one in file.metadata.channels or []]
            names = _position_names(file, loops.get("P", 1))
    except ValueError as error:
        if "ChunkMap" not in str(error):
            raise
        raise cut_off_error(path, "the list of frames at its end is missing") from error
    position = None if pick is None else select_image(path, names, pick)
    if stored < total:
        warn_of_missing_planes(path, total - stored, total)
    counts, shape = tuple(loops.values()), tuple(sizes.values())[len(loops) :]
    read = functools.partial(_read_frame, counts, shape, stored)
    planes = Planes(path, open_file, read, counts, shape, dtype if stored == total else np.float32)
    pixels, axes = planes.as_array(lazy), list(sizes)
    if position is not None and "P" in axes:
        pixels = pixels[(*[slice(None)] * axes.index("P"), position)]
        axes.remove("P")
    is_rgb = axes[-1] == "S"
    labels = [_LABELS.get(axis, axis.lower()) for axis in axes if axis != "S"]
    geometry = geometry_of(labels, measures, is_rgb).looking(dtype=dtype.name)
    if is_rgb:
        warn(f"{path} is in colour, and its order of red and blue is not confirmed. Check it.")
    elif len(channels) == sizes.get("C", 1):
        geometry = geometry.looking(
            channel_names=tuple(one.name for one in channels),
            tables=tuple(linear_lut(one.color[:3]) for one in channels),
        )
    return Source(pixels, geometry)
