"""Cutting an array into blocks: one frame, one channel or colour triple, and one tile of it."""

import itertools
import math
from typing import NamedTuple

from ...._images.layout import Layout, Region
from ..groups import Group, groups_of

# Fixed sizes, so that the values do not depend on the machine.
_WHOLE_PIXELS = 6_000_000
_SIDE = {1: 4_194_304, 2: 2048, 3: 160}
_MARGIN = {1: 256, 2: 64, 3: 16}


class Block(NamedTuple):
    group: Group
    frame: int
    core: Region  # what the block writes
    padded: Region  # what it solves

    @property
    def core_in_padded(self) -> Region:
        pairs = zip(self.core, self.padded, strict=True)
        return tuple(slice(c.start - p.start, c.stop - p.start) for c, p in pairs)


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def _extended_axes(layout: Layout) -> int:
    return max(1, sum(size > 16 for size in layout.spatial_shape))


def tile_side(layout: Layout, tile: int | None) -> int:
    if tile is None and math.prod(layout.spatial_shape) <= _WHOLE_PIXELS:
        return max(layout.spatial_shape)
    if tile is None:
        thin = math.prod(size for size in layout.spatial_shape if size <= 16)
        return _SIDE[_extended_axes(layout)] // 2 ** math.ceil(math.log(thin, 4))
    return tile


def blocks_of(layout: Layout, side: int, colour: bool = False) -> list[Block]:
    margin = _MARGIN[_extended_axes(layout)]
    cuts = [
        [
            (
                slice(at, min(at + side, size)),
                slice(max(at - margin, 0), min(at + side + margin, size)),
            )
            for at in range(0, size, side)
        ]
        for size in layout.spatial_shape
    ]
    return [
        Block(group, frame, *(group.region(frame, window) for window in zip(*tile, strict=True)))
        for frame in range(layout.frames)
        for group in groups_of(layout, colour)
        for tile in itertools.product(*cuts)
    ]
