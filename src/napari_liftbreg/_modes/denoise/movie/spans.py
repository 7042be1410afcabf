"""Cutting a time series into overlapping spans, and refining one of them.

The refinement starts from three layers that each frame leaves behind. They lie in one float32
array of shape (layer, frame, channel, z, y, x), with any colours as opponent ones. The spans depend
only on the shape, so a run gives the same result in memory, on disk and on a cluster.
"""

import itertools
import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._images.layout import Layout, Region, as_zyx
from ..groups import Group, groups_of
from ..noise.frames import FrameNoise
from .estimate import estimate_movie

# The measurements, with defects mended and NaN where there are none; the frame's own result; and
# the values that stay as they are, with NaN elsewhere.
DATA, ALONE, KEPT = range(3)
LAYERS = 3
# A span writes at most so many frames, and reads so many more on each side. Those further away
# would have a weight of under 1 % each.
_CORE_FRAMES, _MARGIN_FRAMES = 128, 32
# With its margins of this many pixels, it holds about the second figure's number of values.
_MARGIN, _SPAN_PIXELS = 16, 10_000_000
# For each of those, the bytes that a channel's layers take, and those that the filters take.
_BYTES_PER_LAYER_PIXEL, _BYTES_PER_FILTERED_PIXEL = 16, 40
# A gap of whole rows or columns that is at most this wide can be a dropped line.
_MAX_LINE_WIDTH = 3


class Cut(NamedTuple):
    """The part of an axis that a span writes, and the part that it reads."""

    core: slice
    padded: slice

    @property
    def inner(self) -> slice:
        """The core within the padded part."""
        return slice(self.core.start - self.padded.start, self.core.stop - self.padded.start)


class Span(NamedTuple):
    """The unit of work: some consecutive frames of one tile, slice and group of channels."""

    group: Group
    series: range  # the numbers of all frames at one position in the batch, in the order of time
    z: int
    time: Cut
    rows: Cut
    columns: Cut

    def region(self, t: int) -> Region:
        """Return the index of what the span writes at time `t`."""
        window = slice(self.z, self.z + 1), self.rows.core, self.columns.core
        return self.group.region(self.series[t], window[-len(self.group.layout.spatial_axes) :])

    @property
    def peak_bytes(self) -> int:
        cuts = self.time, self.rows, self.columns
        pixels = math.prod(cut.padded.stop - cut.padded.start for cut in cuts)
        return pixels * (
            _BYTES_PER_LAYER_PIXEL * len(self.group.channels) + _BYTES_PER_FILTERED_PIXEL
        )


def layers_shape(layout: Layout) -> tuple[int, ...]:
    return LAYERS, layout.frames, layout.channels, *as_zyx(layout.spatial_shape)


def _cuts(size: int, longest: int, margin: int) -> list[Cut]:
    """Cut an axis into equal parts, unless all of it is no more than one part with its margins."""
    step = size if size <= longest + 2 * margin else math.ceil(size / math.ceil(size / longest))
    return [
        Cut(
            slice(at, min(at + step, size)),
            slice(max(at - margin, 0), min(at + step + margin, size)),
        )
        for at in range(0, size, step)
    ]


def spans_of(layout: Layout, colour: bool) -> list[Span]:
    """List the spans of a series in a fixed order. They are numbered by it in a store."""
    depth, *plane = as_zyx(layout.spatial_shape)
    all_series = layout.time_series()
    times = _cuts(len(all_series[0]), _CORE_FRAMES, _MARGIN_FRAMES)
    frames = max(cut.padded.stop - cut.padded.start for cut in times)
    side = math.isqrt(_SPAN_PIXELS // frames // (1 + colour)) - 2 * _MARGIN
    tiles = [_cuts(size, side, _MARGIN) for size in plane]
    places = itertools.product(groups_of(layout, colour), all_series, range(depth), times, *tiles)
    return list(itertools.starmap(Span, places))


def _dropped_rows(kept: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """Mark, as (t, y, 1), the thin, dark bands of whole rows that only some frames keep.

    A scanner or a registration by lines leaves them. Those between tiles are in every frame, and a
    bright one may be the marker of a stimulus.
    """
    from scipy.ndimage import binary_fill_holes, binary_opening

    darkness = np.mean(alone - kept, axis=2)  # NaN unless the whole row is kept
    is_gap, along_y = ~np.isnan(darkness), np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    is_dropped = (darkness > 0) & (is_gap.mean(axis=0) < 0.5)
    if is_dropped.any():
        is_dropped &= ~binary_opening(is_gap, np.ones((1, _MAX_LINE_WIDTH + 1)))
        is_dropped &= binary_fill_holes(~is_gap, along_y)  # not at the border
    return np.asarray(is_dropped[..., None])


def _fill_from_neighbours(movie: np.ndarray, is_dropped: np.ndarray, is_gap: np.ndarray) -> None:
    """Give the dropped pixels of (t, channel, y, x) their mean in the frames before and after."""
    t, y, x = np.nonzero(is_dropped)
    others = np.clip([t - 1, t + 1], 0, len(movie) - 1)
    counts = (~is_gap[others, y, x])[..., None]
    total = np.where(counts, movie[others, :, y, x], 0).sum(axis=0)
    means = total / np.maximum(counts.sum(axis=0), 1)
    movie[t, :, y, x] = np.where(counts.any(axis=0), means, movie[t, :, y, x])


def _distinct_frames(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the frames of (t, …) that hold new measurements, and each frame's place among them.

    A repeated frame has the place of its first showing, and one without measurements has -1.
    """
    firsts: list[int] = []
    places, seen = np.full(len(data), -1), dict[int, int]()
    for t, frame in enumerate(data):
        if np.isnan(frame).all():
            continue
        checksum = zlib.crc32(np.ascontiguousarray(frame).data)
        if checksum not in seen or not np.array_equal(frame, data[firsts[seen[checksum]]], True):
            seen[checksum] = len(firsts)
            firsts.append(t)
        places[t] = seen[checksum]
    return np.array(firsts, int), places


def refine_span(span: Span, layers: Any, noises: Sequence[FrameNoise | None], result: Any) -> None:
    """Read a span from the `layers`, and write its core to the `result`.

    `noises` has an entry for each channel. One without any keeps the frames' own results.
    """
    group, frames = span.group, span.series[span.time.padded]
    data, alone, kept = layers[
        :,
        frames.start : frames.stop : frames.step,
        group.channels.start : group.channels.stop,
        span.z,
        span.rows.padded,
        span.columns.padded,
    ]
    is_kept = ~np.isnan(kept)
    columns = _dropped_rows(kept[:, 0].swapaxes(1, 2), alone[:, 0].swapaxes(1, 2))
    is_filled = _dropped_rows(kept[:, 0], alone[:, 0]) | columns.swapaxes(1, 2)
    if is_filled.any():
        data, alone = data.copy(), alone.copy()  # other spans read them too
        for movie in (data, alone):
            _fill_from_neighbours(movie, is_filled, is_kept[:, 0])
    core = np.s_[:, :, span.rows.inner, span.columns.inner]
    planes, (firsts, places) = alone[core].copy(), _distinct_frames(data)
    is_measured = places >= 0
    used = slice(None) if len(firsts) == len(data) else firsts
    for k, number in enumerate(group.channels):
        if len(firsts) > 1 and (noise := noises[number]) is not None:
            own = alone[used, k]
            measured = np.where(np.isnan(data[used, k]), own, data[used, k])
            brightness = alone[used, 0]  # of colours, that is the first channel
            estimate = estimate_movie(measured, own, brightness, noise, group.layout.is_volume)
            estimate = estimate[:, span.rows.inner, span.columns.inner]
            planes[is_measured, k] = estimate[places[is_measured]]
    np.copyto(planes, kept[core], where=(is_kept & ~is_filled[:, None])[core])
    for t, images in enumerate(planes[span.time.inner], span.time.core.start):
        region = span.region(t)
        shape = tuple(part.stop - part.start for part in region)
        result[region] = group.join(list(images[:, None]), shape)
