"""Writing OME-Zarr 0.4, which Fiji and napari-ome-zarr both read."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._images.geometry import UNCALIBRATED, Measure
from ..._images.units import long_name
from .picture import Picture

_ORDER = "TCZYX"
_TYPES = {"T": "time", "C": "channel"}
_CHUNK_SIDE = 1024
_OME_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_OME_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}


def _channel_metadata(picture: Picture, stack: Any) -> list[dict[str, Any]]:
    """Return the "omero" metadata of each channel: its name, colour and display range.

    An unknown range is measured on a part of the last time point's middle plane.
    """
    appearance, count = picture.geometry.appearance, stack.shape[1]
    names, ranges = map(picture.per_channel, (appearance.channel_names, appearance.ranges))
    channels = []
    for k in range(count):
        middle = stack[-1, k, stack.shape[2] // 2, : 4 * _CHUNK_SIDE, : 4 * _CHUNK_SIDE]
        low, high = ranges[k] if ranges else (float(np.nanmin(middle)), float(np.nanmax(middle)))
        window = {"start": low, "end": high, "min": low, "max": high}
        colour = picture.colours[k].hex().upper() if picture.colours else "FFFFFF"
        name = names[k] if names else f"channel {k}"
        channels.append({"label": name, "color": colour, "window": window, "active": True})
    return channels


def _write_image(
    group: Any, picture: Picture, stack: Any, name: str, sizes: dict[str, Measure]
) -> None:
    """Write one TCZYX stack into `group` with a single level, leaving out the unused axes."""
    omero = {"version": "0.4", "channels": _channel_metadata(picture, stack)}
    used = [letter for letter in _ORDER if letter in picture.letters or letter in "YX"]
    stack = picture.cast(stack[tuple(slice(None) if one in used else 0 for one in _ORDER)])
    chunks = (*[1] * (len(used) - 2), *(min(size, _CHUNK_SIDE) for size in stack.shape[-2:]))
    nested = {"name": "v2", "separator": "/"}
    array = group.create_array(
        "0", shape=stack.shape, dtype=stack.dtype, chunks=chunks, chunk_key_encoding=nested
    )
    if isinstance(stack, np.ndarray):
        array[...] = stack
    else:
        stack.rechunk(chunks).store(array, lock=False, scheduler="threads")
    measures = [sizes.get(letter, UNCALIBRATED) for letter in used]
    axes = [
        {"name": letter.lower(), "type": _TYPES.get(letter, "space")}
        | ({"unit": unit} if (unit := long_name(measure.unit)) else {})
        for letter, measure in zip(used, measures, strict=True)
    ]
    transforms = [
        {"type": "scale", "scale": [one.size for one in measures]},
        {"type": "translation", "translation": [one.origin for one in measures]},
    ]
    level = {"path": "0", "coordinateTransformations": transforms}
    pyramid = {"version": "0.4", "name": name, "axes": axes, "datasets": [level]}
    group.attrs.update({"multiscales": [pyramid], "omero": omero})


def _write_contents(path: Path, names: list[str], shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Write the OME-XML from which the readers of a container learn what images it holds."""
    root = ElementTree.Element("OME", xmlns=_OME_NAMESPACE)
    layout = {f"Size{letter}": str(size) for letter, size in zip(_ORDER, shape, strict=True)}
    layout |= {"DimensionOrder": _ORDER[::-1], "Type": _OME_TYPES.get(dtype.name, dtype.name)}
    for k, name in enumerate(names):
        image = ElementTree.SubElement(root, "Image", ID=f"Image:{k}", Name=name)
        pixels = ElementTree.SubElement(image, "Pixels", layout, ID=f"Pixels:{k}")
        ElementTree.SubElement(pixels, "MetadataOnly")
    ElementTree.ElementTree(root).write(path, "UTF-8", xml_declaration=True)


def write_ome_zarr(path: Path, picture: Picture) -> None:
    """Write a picture as OME-Zarr.

    One with more than five axes becomes several images, in bioformats2raw's container layout.
    """
    import zarr

    root, stacks = zarr.create_group(str(path), zarr_format=2), list(picture.hyperstacks(_ORDER))
    name, sizes = picture.geometry.name, picture.even_measures("OME-Zarr")
    if len(stacks) == 1:
        _write_image(root, picture, stacks[0], name, sizes)
        return
    names = [f"{name or 'image'} {k}" for k in range(len(stacks))]
    for k, stack in enumerate(stacks):
        _write_image(root.create_group(str(k)), picture, stack, names[k], sizes)
    root.attrs["bioformats2raw.layout"] = 3
    root.create_group("OME", attributes={"series": [str(k) for k in range(len(stacks))]})
    _write_contents(path / "OME" / "METADATA.ome.xml", names, stacks[0].shape, picture.dtype)
