"""Writing ImageJ's form of TIFF, and OME-TIFF."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.units import factor, in_convenient_unit, is_length, is_time, symbol
from ..._runtime.monitor import note, warn
from .picture import AXES, Picture

_MAX_CLASSIC_BYTES = 2**32 - 2**25  # what a TIFF with 32-bit offsets can address, less its tags
_IMAGEJ_TYPES = "BHhf"
_IMAGEJ_UNITS = {"angstrom": "Å"}
_OME_UNITS = {"um": "µm", "us": "µs", "angstrom": "Å", "inch": "in"}


def _write_stack(
    writer: Any, picture: Picture, stack: Any, is_rgb: bool, metadata: dict[str, Any], **tags: Any
) -> None:
    """Write one TZCYX stack plane by plane, so that a lazy stack is never in memory at once.

    With `is_rgb`, the channels are the samples of each pixel.
    """
    axes = AXES
    if is_rgb:
        stack, axes = np.moveaxis(stack, 2, -1)[:, :, None], AXES + "S"

    def planes() -> Iterator[np.ndarray]:
        for index in np.ndindex(stack.shape[:3]):
            yield np.asarray(picture.cast(stack[index]))

    writer.write(
        planes(),
        shape=stack.shape,
        dtype=picture.dtype.newbyteorder("="),
        metadata=metadata | {"axes": axes},
        photometric="rgb" if is_rgb else "minisblack",
        iccprofile=picture.profile if is_rgb == picture.is_rgb else None,
        **tags,
    )


def _ascii_unit(unit: str) -> str:
    """Spell a unit with Unicode escapes, because ImageJ's description must be ASCII."""
    return "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in _IMAGEJ_UNITS.get(unit, unit))


def _imagej_calibration(picture: Picture) -> tuple[dict[str, Any], tuple[float, ...]]:
    """Return ImageJ's calibration metadata, and the TIFF resolution in x and y.

    The resolution is a ratio of 32-bit integers, so a unit is chosen that suits the pixel size.
    """
    measures = picture.even_measures("ImageJ's TIFF")
    width = measures["X"].size
    size, unit = in_convenient_unit(width, measures["X"].unit)
    if not 1e-9 < size < 1e9:
        size, unit = 1.0, f"{size:g} {unit}"
    sizes, metadata = {}, dict[str, Any](unit=_ascii_unit(unit))
    for axis, (own, own_unit, origin, _) in measures.items():
        if axis in "XYZ":
            sizes[axis] = own * factor(own_unit, measures["X"].unit) * size / width
            metadata |= {f"{axis.lower()}origin": -origin / own} if origin else {}
    if "Z" in sizes:
        is_alike = is_length(measures["Z"].unit) == is_length(measures["X"].unit)
        metadata |= {
            "spacing": sizes["Z"] if is_alike else measures["Z"].size,
            "zunit": _ascii_unit(unit if is_alike else measures["Z"].unit),
        }
    if "T" in measures and symbol(measures["T"].unit) != "pixel":
        metadata |= {
            "finterval": measures["T"].size,
            "tunit": _ascii_unit(symbol(measures["T"].unit)),
        }
    return metadata, (1 / sizes["X"], 1 / sizes.get("Y", size))


def write_tiff(path: Path, picture: Picture) -> None:
    """Write an ImageJ hyperstack, or OME-TIFF if ImageJ's form cannot hold the image."""
    import tifffile

    stack, *more = picture.hyperstacks()
    plane_bytes = stack.shape[-2] * stack.shape[-1] * picture.dtype.itemsize
    # ImageJ's form has RGB only in 8 bits. A deeper series is a composite, as ImageJ has it.
    is_rgb = picture.is_rgb and picture.dtype == np.uint8
    if picture.is_rgb and not is_rgb and stack.shape[:2] == (1, 1):
        write_ome_tiff(path, picture)
        return
    if more or plane_bytes > _MAX_CLASSIC_BYTES or picture.dtype.char not in _IMAGEJ_TYPES:
        note("ImageJ's form of TIFF cannot hold this image, so it is written as OME-TIFF.")
        write_ome_tiff(path, picture)
        return
    (metadata, resolution), appearance, tags = (
        _imagej_calibration(picture),
        picture.geometry.appearance,
        {},
    )
    ranges, names = map(picture.per_channel, (appearance.ranges, appearance.channel_names))
    if stack.shape[2] > 1 and not is_rgb:
        metadata["mode"] = appearance.mode or "composite"
        metadata |= {"Ranges": tuple(np.ravel(ranges).tolist())} if ranges else {}
    if ranges:
        metadata["min"], metadata["max"] = ranges[0]
    if picture.quantity:
        metadata["vunit"] = _ascii_unit(picture.quantity[1])
    if names:
        metadata["Labels"] = list(names) * (stack.shape[0] * stack.shape[1])
    if tables := picture.tables:
        metadata["LUTs"] = tables
        if len(tables) == 1:  # ImageJ takes a single channel's colours from the TIFF's own table
            tags["colormap"] = tables[0].astype(np.uint16) * 257
    with tifffile.TiffWriter(path, imagej=True) as writer:
        _write_stack(writer, picture, stack, is_rgb, metadata, resolution=resolution, **tags)


def _ome_metadata(picture: Picture, counts: tuple[int, ...]) -> dict[str, Any]:
    """Return the OME metadata for tifffile of a stack with these `counts` of planes along TZC.

    Each plane gets its position along an axis unless a size, counted from 0, says it all.
    """
    metadata: dict[str, Any] = {"Name": picture.geometry.name or "image"}
    if picture.caption:
        metadata["Description"] = picture.caption
    indices = dict(zip("TZC", np.indices(counts).reshape(3, -1), strict=True))
    for axis, measure in picture.measures.items():
        size, unit, origin, positions = measure
        name = _OME_UNITS.get(symbol(unit), symbol(unit))
        if axis == "T" and is_time(unit):
            size_key, place_key = "TimeIncrement", "DeltaT"
        elif axis in "XYZ" and (is_length(unit) or size != 1 or positions):
            size_key, place_key = f"PhysicalSize{axis}", f"Position{axis}"
            name = name if is_length(unit) else "pixel"
        else:
            if axis == "T" and positions:
                warn("The frames' uneven times have no unit of time, so OME-TIFF cannot keep them.")
            continue
        if measure.has_one_size:
            metadata |= {size_key: abs(size), f"{size_key}Unit": name}
        if axis not in indices:
            places = np.full(math.prod(counts), origin)
            if not measure.has_one_size:
                warn(f"The {axis.lower()} axis is not evenly spaced, so it gets no size.")
        elif positions:
            places = np.array(positions)[indices[axis]]
        else:
            places = origin + size * indices[axis]
        if origin or (axis in indices and (positions or size < 0)):
            planes = metadata.setdefault("Plane", {})
            planes |= {place_key: places.tolist(), f"{place_key}Unit": [name] * len(places)}
    channel = {
        "Name": list(picture.per_channel(picture.geometry.appearance.channel_names)),
        "Color": [int.from_bytes(colour + b"\xff", signed=True) for colour in picture.colours],
    }
    if not picture.is_rgb:
        metadata["Channel"] = {key: values for key, values in channel.items() if values}
    return metadata


def _resolution(picture: Picture) -> dict[str, Any]:
    """Return the TIFF resolution of a known pixel size, for programs that do not read OME's."""
    measures = [picture.measures.get(axis) for axis in "XY"]
    known = [one for one in measures if one and is_length(one.unit) and one.has_one_size]
    dots = [factor("cm", one.unit) / abs(one.size) for one in known]
    fits = len(dots) == 2 and all(1e-3 < one < 2**32 - 1 for one in dots)
    return {"resolution": dots, "resolutionunit": "centimeter"} if fits else {}


def write_ome_tiff(path: Path, picture: Picture) -> None:
    """Write OME-TIFF with one image for each hyperstack, as BigTIFF if the size needs it."""
    import tifffile

    if picture.dtype.char in "lLqQe?":  # OME has no such types
        picture = picture._replace(dtype=np.dtype("u1" if picture.dtype == bool else "f8"))
    is_big = picture.image.size * picture.dtype.itemsize > _MAX_CLASSIC_BYTES
    with tifffile.TiffWriter(path, ome=True, bigtiff=is_big) as writer:
        for stack in picture.hyperstacks():
            counts = (*stack.shape[:2], 1 if picture.is_rgb else stack.shape[2])
            metadata = _ome_metadata(picture, counts)
            _write_stack(writer, picture, stack, picture.is_rgb, metadata, **_resolution(picture))
