"""Cutting an array into blocks: one frame, one channel or colour triple, and one tile of it."""

import itertools
import math
from typing import NamedTuple

from ...._images.layout import Layout, Region
from ..groups import Group, groups_of

# These sizes are fixed, so that the values do not depend on the machine. A frame with more pixels
# is cut into tiles. Their default side, and the margin by which they overlap, depend on the number
# of long axes.
_MAX_UNTILED_PIXELS = 6_000_000
_SIDE = {1: 4_194_304, 2: 2048, 3: 160}
_MARGIN = {1: 256, 2: 64, 3: 16}


class Block(NamedTuple):
    """The unit of work: one tile of one frame and group of channels."""

    group: Group
    frame: int
    core: Region  # what the block writes
    padded: Region  # what it solves: the core and its margin

    @property
    def core_in_padded(self) -> Region:
        """The core's index within the padded region."""
        pairs = zip(self.core, self.padded, strict=True)
        return tuple(slice(c.start - p.start, c.stop - p.start) for c, p in pairs)


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def _extended_axes(layout: Layout) -> int:
    """Count the spatial axes that are longer than 16 pixels, but return at least 1."""
    return max(1, sum(size > 16 for size in layout.spatial_shape))


def tile_side(layout: Layout, tile: int | None) -> int:
    """Return the side of the tiles: as given, or else so that a tile has a few million pixels."""
    if tile is None and math.prod(layout.spatial_shape) <= _MAX_UNTILED_PIXELS:
        return max(layout.spatial_shape)
    if tile is None:
        thin = math.prod(size for size in layout.spatial_shape if size <= 16)
        return _SIDE[_extended_axes(layout)] // 2 ** math.ceil(math.log(thin, 4))
    return tile


def blocks_of(layout: Layout, side: int, colour: bool = False) -> list[Block]:
    """List the blocks of an array in a fixed order, by which a store's records are numbered."""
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
