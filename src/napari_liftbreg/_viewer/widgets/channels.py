"""Taking several layers as the channels of one stack, and finding a chosen channel in a file."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._files.reading.common import is_large
from ..._images.source import Source
from ..._runtime.monitor import warn
from ..._stacks.stack import Stack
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


class ChosenChannel(NamedTuple):
    """The channel that is chosen in a form."""

    name: str  # is empty if the form has no stack
    number: int  # its place in the form's list
    among: int | None  # so many channels of one stack, or None for layers, which have any order

    def number_in(self, stack: Stack) -> int:
        """Return its number in another stack. There is a warning if that is only a guess."""
        names, count = stack.source.geometry.appearance.channel_names, stack.layout.channels
        has_names = len(set(names)) == count > 1
        if has_names and self.name in names:
            return names.index(self.name)
        if self.number >= count:
            raise ValueError(
                f"“{self.name}” is channel {self.number} in the form, but this stack has only "
                f"{'one' if count == 1 else f'0 to {count - 1}'}."
            )
        if has_names or count != self.among:
            taken = f"“{names[self.number]}”" if has_names else f"channel {self.number}"
            meant = f"“{self.name}”" if self.name else "meant"
            warn(
                f"Nothing says which of its channels is {meant}, so the layer is found in "
                f"{taken}. To be sure, open this file whole and choose among its channels."
            )
        return self.number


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
