"""Reading Leica's LIF files, through the library liffile."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Measure, geometry_of
from ..._images.source import Source
from ..._images.units import factor, is_length, is_time
from ..._runtime.monitor import warn
from .common import (
    cut_off_error,
    import_reader,
    require_bytes,
    require_memory_for_image,
    select_image,
)
from .planes import Planes
from .values import linear_lut

# The labels of liffile's letters, with the numbers that the file gives these dimensions.
_AXES = {
    "X": ("x", "1"),
    "Y": ("y", "2"),
    "Z": ("z", "3"),
    "T": ("t", "4"),
    "λ": ("emission", "5"),
    "A": ("rotation", ""),
    "N": ("section", ""),
    "Q": ("period", ""),
    "Λ": ("excitation", "9"),
    "M": ("tile", ""),
    "L": ("loop", ""),
    "C": ("c", ""),
}
_COLOURS = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "yellow": (255, 255, 0),
    "gray": (255, 255, 255),
}
_DESCRIPTION = "Data/Image/ImageDescription"


def _measures(image: Any) -> dict[str, Measure | None]:
    """Return the step along each axis that has a unit of length or of time."""
    described = image.xml_element.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription")
    units = {one.get("DimID"): one.get("Unit", "") for one in described}
    measures: dict[str, Measure | None] = {}
    for letter, places in image.coords.items():
        label, number = _AXES.get(letter, ("", ""))
        unit = units.get(number, "")
        if len(places) > 1 and (is_length(unit) or is_time(unit)):
            target = "um" if is_length(unit) else "s"
            step, start = (factor(unit, target) * one for one in (places[1] - places[0], places[0]))
            is_wavelength = letter in ("λ", "Λ")
            measures[label] = Measure(abs(float(step)), target, float(start) * is_wavelength)
    return measures


def _tables(image: Any) -> tuple[str, ...]:
    """Return each channel's lookup table, or none unless all of them are plain colours."""
    channels = image.xml_element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    channels.sort(key=lambda one: int(one.get("BytesInc", 0)))
    names = [one.get("LUTName", "").lower() for one in channels]
    is_plain = "S" not in image.sizes and set(names) <= set(_COLOURS)
    return tuple(linear_lut(_COLOURS[name]) for name in names) if is_plain else ()


def _read_frame(
    number: int, axes: list[str], file: Any, index: tuple[int, ...], window: tuple[slice, ...]
) -> np.ndarray:
    """Read a window of the frame of image `number` that has this index along `axes`."""
    return np.asarray(file.images[number].frame(**dict(zip(axes, index, strict=True)))[window])


def _with_one_channel_axis(image: Any) -> tuple[np.ndarray, list[str]]:
    """Read an image whose channels are stored along several axes, and join those as the first.

    A sequential scan can store them so, and liffile's frames reach only one of these axes.
    """
    channels = [k for k, letter in enumerate(image.dims) if letter.startswith("C")]
    pixels = np.moveaxis(image.asarray(), channels, range(len(channels)))
    others = [letter for letter in image.dims if not letter.startswith("C")]
    return pixels.reshape(-1, *pixels.shape[len(channels) :]), ["C", *others]


def _is_lost(image: Any, file_size: int) -> bool:
    """Return whether the file ends before the image's pixels do."""
    try:
        block = image.memory_block
    except KeyError:
        return not image.is_flim and image.nbytes > 0
    except IndexError:  # it has no pixels of its own
        return False
    return bool(block.offset + block.size > file_size)


def read_lif(path: Path, pick: str | None, lazy: bool) -> Source:
    """Read one image of a LIF file, with its axes in the file's order. Tiles are not stitched."""
    open_file = functools.partial(import_reader("liffile", path).LifFile, path)
    with open_file() as file:
        if not len(file.images):
            raise ValueError(f"{path} holds no image.")
        number = select_image(path, [image.path for image in file.images], pick)
        image = file.images[number]
        if image.is_flim:
            raise ValueError(f"{path}: {image.path} holds photon arrival times, and no image.")
        try:
            block = image.memory_block
        except KeyError:
            loss = f"all {image.nbytes:,} bytes of {image.path} are missing"
            raise cut_off_error(path, loss) from None
        require_bytes(path, block.offset + block.size)
        if block.size < image.nbytes:
            loss = f"{image.path} has {block.size:,} of {image.nbytes:,} bytes"
            raise cut_off_error(path, loss)
        if lost := sum(_is_lost(other, path.stat().st_size) for other in file.images):
            warn(
                f"{path} is cut off or damaged: {lost} of its {len(file.images)} images cannot be "
                f"read. {image.path} is whole."
            )
        measures, tables = _measures(image), _tables(image)
        if sum(letter.startswith("C") for letter in image.dims) > 1:
            require_memory_for_image(path, image.shape, image.dtype.itemsize)
            pixels, axes = _with_one_channel_axis(image)
        else:
            frame = image.frames.frame_sizes
            outer = {axis: size for axis, size in image.sizes.items() if axis not in frame}
            read = functools.partial(_read_frame, number, list(outer))
            shapes = tuple(outer.values()), tuple(frame.values())
            pixels = Planes(path, open_file, read, *shapes, image.dtype).as_array(lazy)
            axes = [*outer, *frame]
    is_rgb = axes[-1] == "S" and pixels.shape[-1] == 3
    labels = [_AXES[a][0] if a in _AXES else a.lower() for a in axes[: len(axes) - is_rgb]]
    return Source(pixels, geometry_of(labels, measures, is_rgb).looking(tables=tables))
