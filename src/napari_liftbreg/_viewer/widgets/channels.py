"""Taking several layers as the channels of one stack."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._files.reading.common import is_large
from ..._images.source import Source
from ..composites import appearance_of, join_lazily
from .extent import LayerPart
from .slices import LayerGroup


class Channels(LayerGroup):
    """Stacks of one shape that a form offers as one stack with channels."""

    @property
    def name(self) -> str:
        return f"{len(self.layers)} channels: {', '.join(one.name for one in self.layers)}"

    @property
    def ndim(self) -> int:
        return int(self.layers[0].ndim)

    @property
    def multiscale(self) -> bool:
        return all(layer.multiscale for layer in self.layers)


def with_channels_first(keywords: dict[str, Any]) -> dict[str, Any]:
    """Renumber the axes that the keywords give for one channel, for the stack of them all."""
    if keywords.get("channel_axis") is not None:
        raise ValueError("These layers have channels of their own. Choose one of them as stack.")
    axes = {name: keywords.get(name) for name in ("z_axis", "time_axis")}
    moved = {name: axis + (axis >= 0) for name, axis in axes.items() if isinstance(axis, int)}
    return keywords | moved | {"channel_axis": 0}


def part_of_channels(parts: Sequence[LayerPart], main: int) -> LayerPart:
    """Join the layers' parts along a first axis. The stack is named after the channel `main`."""
    layers, own = [part.layers[0] for part in parts], parts[main].source
    arrays = [part.source.data for part in parts]
    is_lazy = any(part.source.is_lazy for part in parts) or is_large(
        sum(one.nbytes for one in arrays)
    )
    data = join_lazily(arrays, 0) if is_lazy else np.stack(arrays)
    appearance = dataclasses.replace(
        appearance_of(layers, [layer.name for layer in layers]), layer=own.geometry.appearance.layer
    )
    geometry = dataclasses.replace(own.geometry.with_first_axis("c"), appearance=appearance)
    code = "np.stack([\n" + "".join(f"        {part.data_code},\n" for part in parts) + "    ])"
    return LayerPart(Source(data, geometry, own.notes, is_private=not is_lazy), code, layers)
