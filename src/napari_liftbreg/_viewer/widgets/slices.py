"""Taking several 2-D layers as the slices of one stack."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils import notifications

from ..._files.reading import read_image
from ..._files.reading.file_names import Arrangement, arrange, strays_among
from ..._files.reading.folders import stack_of_files
from ..._files.reading.name_schemes import natural_key
from ..._files.statements import file_of
from ..._images.geometry import UNCALIBRATED, Geometry
from ..._images.source import Doubt, Source, as_dask
from ..._runtime.monitor import WarningCollector, listening
from ..._stacks.stack import MIN_SLICES
from .extent import LayerPart, part_of


class LayerGroup:
    """Layers of one shape that a form offers as one image, from the bottom of the list up."""

    def __init__(self, layers: Sequence[Any]) -> None:
        self.layers = list(layers)


class Slices(LayerGroup):
    """2-D layers that are the slices of a stack."""

    multiscale = False

    @property
    def name(self) -> str:
        names = sorted((layer.name for layer in self.layers), key=natural_key)
        return f"{len(names)} layers: {names[0]} … {names[-1]}"


def groups_of_slices(layers: Sequence[Any]) -> list[list[Any]]:
    """Return each group of enough 2-D layers of one shape to be a focal stack."""
    groups: dict[Any, list[Any]] = {}
    for layer in layers:
        if layer.ndim == 2 and not layer.multiscale:
            groups.setdefault(tuple(layer.data.shape), []).append(layer)
    return [group for group in groups.values() if len(group) >= MIN_SLICES]


def _own_files(layers: Sequence[Any]) -> list[Path]:
    """Return the layers' files, or none unless each has one of its own."""
    files = [file for layer in layers if (file := file_of(layer)) is not None]
    return files if len(set(files)) == len(layers) else []


def _with_stated_heights(geometry: Geometry, files: Sequence[Path]) -> Geometry:
    """Give the stack's geometry the positions of the slices, if their files state any."""
    stated, axis = stack_of_files(files, read_image, lazy=True).geometry, geometry.axis_for("z")
    if axis is None or (measure := stated.measure(axis)) == UNCALIBRATED:
        return geometry
    geometry = geometry.with_size(axis, measure.size, measure.unit, measure.origin)
    uneven = (("z", measure.positions),) * bool(measure.positions)
    return dataclasses.replace(geometry, positions=geometry.positions + uneven)


def _stacked(parts: Sequence[LayerPart], arrangement: Arrangement, name: str) -> LayerPart:
    """Stack the layers' parts, which are in the order of the arrangement."""
    first, sizes = parts[0].source, tuple(arrangement.axes.values())
    geometry = dataclasses.replace(first.geometry, name=name, unassigned=())
    for label in reversed(arrangement.axes):
        geometry = geometry.with_first_axis(label)
    is_lazy = any(part.source.is_lazy for part in parts)
    data = np.stack([as_dask(one.source.data) if is_lazy else one.source.data for one in parts])
    code = "np.stack([\n" + "".join(f"        {part.data_code},\n" for part in parts) + "    ])"
    if len(sizes) > 1:
        data, code = data.reshape(*sizes, *first.shape), f"{code}.reshape{(*sizes, *first.shape)}"
    source = Source(data, geometry, (arrangement.summary,), is_private=not is_lazy)
    return LayerPart(source, code, [])


def part_of_slices(viewer: Any, slices: Slices, limit: Any) -> LayerPart:
    """Stack the layers in the order of the numbers in their files' names, or in their own."""
    layers, files = slices.layers, _own_files(slices.layers)
    names = files or [Path(layer.name.replace("/", " ")) for layer in layers]
    shared = re.sub(r"[-+_ .,[]*[0-9]+\D*$", "", layers[0].name)  # without the slice's number
    with listening(collector := WarningCollector()):
        arrangement = arrange(names)
        ordered = [layers[names.index(name)] for name in arrangement.files]
        parts = [part_of(viewer, layer, 0, limit, None) for layer in ordered]
        part = _stacked(parts, arrangement, shared if len(shared) > 1 else "slices")
        geometry = part.source.geometry
        geometry = _with_stated_heights(geometry, files) if files else geometry
    for message in dict.fromkeys(collector.messages):
        notifications.show_warning(message)
    doubts = [
        Doubt(
            f"“{name.stem if files else name}” is named unlike the other layers, and is taken as "
            f"slice {arrangement.files.index(name)}. If it is none, select only the slices."
        )
        for name in strays_among(names)
    ]
    notes = *part.source.notes, *doubts
    source = dataclasses.replace(part.source, geometry=geometry, notes=notes)
    return part._replace(source=source, layers=layers[::-1])
