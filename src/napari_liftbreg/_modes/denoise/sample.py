"""The small sample of the input from which every automatic choice is made.

It is taken in two stages. A survey reads whole frames, or large windows of them, and leaves out
their padding. The patches are then cut from the survey: most at fixed places, and some where a
small specimen stands out of a wide field.

The sample depends on the values alone. An array, a lazy array of the same values and a tiled run
therefore all get the same noise model and the same schedule.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._images.layout import Layout, Region
from ..._images.source import as_dask, read_floats
from ..._runtime.monitor import report
from .clean_frames import without_clean_frames
from .groups import Group
from .measurements import bounding_box
from .noise.frames import LAGS
from .padding import find_padding, is_blank


class Sampling(NamedTuple):
    """The largest number of pixels in a sample, and the shape of its patches."""

    pixels: int
    volume_patch: tuple[int, int, int]
    plane_patch: int = 64  # dozens fit in a sample, and each holds whole DCT blocks


FOR_SURE = Sampling(150_000, (24, 24, 24))  # small, because it is solved twice
FOR_NOISE = Sampling(300_000, (8, 64, 64))  # wide enough for whole DCT blocks
FOR_RANGE = Sampling(17_000, (16, 16, 16))  # it only sets the solver's units
_FOR_SURVEY = Sampling(17_000_000, (24, 256, 256), 512)  # four frames of a large camera
_FOR_LAGS = Sampling(2_200_000, (8, 256, 256), 512)  # it is read once more for each lag
_MAX_PATCHES = 64
# The side of the squares in which the survey looks for a small specimen.
_SQUARE = 8
# A square stands out if it is this many times as far from the median as all but 2 % of them are.
_STANDS_OUT = 2.0
# At most this share of the patches goes to such places.
_SPECIMEN_SHARE = 0.25

Window = tuple[int, Region]  # the number of a frame, and a part of it


def _patch_shape(shape: Sequence[int], frames: int, sampling: Sampling) -> list[int]:
    """Return the shape of the patches for frames of that shape. Small frames are taken whole."""
    if math.prod(shape) <= sampling.pixels // min(frames, 4):
        return list(shape)
    extended = sum(size > 4 for size in shape)
    side = sampling.plane_patch if extended == 2 else sampling.plane_patch**2
    sides = sampling.volume_patch if extended == 3 else [side] * 3
    return [min(size, side) for size, side in zip(shape, sides, strict=False)]


def _patch_count(patch: Sequence[int], sampling: Sampling) -> int:
    return min(_MAX_PATCHES, sampling.pixels // math.prod(patch))


def _spread(shapes: Sequence[Sequence[int]], patch: Sequence[int], count: int) -> Iterator[Window]:
    """Spread windows evenly over frames of these shapes, or yield whole frames if they fit in one.

    The windows are evenly spaced along the first axis that leaves them room. Along the others and
    in time they follow the low-discrepancy sequences k · α mod 1, with α from the golden ratio, √2
    and the plastic number.
    """
    if all(n <= m for shape in shapes for n, m in zip(shape, patch, strict=True)):
        frames = np.linspace(0, len(shapes) - 1, min(count, len(shapes))).round().astype(int)
        yield from ((frame, tuple(slice(0, m) for m in patch)) for frame in frames.tolist())
        return
    for k in range(count):
        frame = int(k * 0.754878 % 1 * len(shapes))
        fractions = iter([(k + 0.5) / count, (0.5 + k * 0.618034) % 1, (0.5 + k * 0.414214) % 1])
        room = (n - m for n, m in zip(shapes[frame], patch, strict=True))
        starts = [round(next(fractions) * one) if one > 0 else 0 for one in room]
        yield frame, tuple(slice(s, s + m) for s, m in zip(starts, patch, strict=True))


def _read(
    data: Any, layout: Layout, channels: Sequence[int], sampling: Sampling, lags: Sequence[int] = ()
) -> Iterator[np.ndarray]:
    """Read evenly spread windows of the input, each as (channels, z, y, x).

    With `lags`, the channels are followed by the same ones so many frames later in time.
    """
    data = data if isinstance(data, np.ndarray) else as_dask(data)
    dtype = np.float32 if np.can_cast(data.dtype, np.float32) else np.float64
    firsts, step = list(range(layout.frames)), 0
    if lags:
        series = layout.time_series()
        firsts, step = [frame for one in series for frame in one[: -max(lags)]], series[0].step
    patch = _patch_shape(layout.spatial_shape, len(firsts), sampling)
    shapes = [layout.spatial_shape] * len(firsts)
    for number, window in _spread(shapes, patch, _patch_count(patch, sampling)):
        report("preparing")
        frames = [firsts[number] + step * lag for lag in (0, *lags)]
        regions = [layout.region(frame, k, window) for frame in frames for k in channels]
        yield np.stack(
            [read_floats(data[one], dtype).reshape(layout.solver_shape(one)) for one in regions]
        )


def sample_for_range(data: Any, layout: Layout, channel: int) -> np.ndarray:
    """Read a very small sample without a survey, as float64 (patches, z, y, x)."""
    return np.concatenate(list(_read(data, layout, [channel], FOR_RANGE)), dtype=float)


def _square_means(volume: np.ndarray) -> np.ndarray:
    """Return the brightness of each square in each slice, in which a hot pixel has no part."""
    depth, height, width = len(volume), *(size // _SQUARE for size in volume.shape[1:])
    volume = volume[:, : height * _SQUARE, : width * _SQUARE]
    a, b, c = volume[:, ::2, ::2], volume[:, 1::2, 1::2], volume[:, ::2, 1::2]
    median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    squares = median.reshape(depth, height, _SQUARE // 2, width, _SQUARE // 2)
    return np.asarray(squares.mean(axis=2).mean(axis=-1))


class Survey:
    """Large parts of some channels of the input, from which their samples are cut.

    With `skip_padding`, padding counts as missing, and `padding_share` says how much there was.
    With `lags`, the channels are followed by the same ones so many frames later in time.
    """

    def __init__(
        self,
        data: Any,
        layout: Layout,
        channels: Sequence[int],
        skip_padding: bool,
        lags: Sequence[int] = (),
    ) -> None:
        self._fields: list[np.ndarray] = []
        shares = []
        for field in _read(data, layout, channels, _FOR_LAGS if lags else _FOR_SURVEY, lags):
            found = [find_padding(channel[None]) if skip_padding else None for channel in field]
            # A blank channel beside others, as in a picture of two stains, is just constant.
            is_all_blank = all(mask is not None and mask.all() for mask in found)
            masks = {
                k: m for k, m in enumerate(found) if m is not None and (is_all_blank or not m.all())
            }
            shares.append(max((mask.mean() for mask in masks.values()), default=0.0))
            measured = field.copy() if masks else field
            for number, mask in masks.items():
                measured[number][mask] = np.nan
            if not np.isnan(measured).all():
                self._fields.append(measured[:, *bounding_box(~np.isnan(measured).all(axis=0))])
            elif len(shares) == 1 or not np.isnan(field).all():
                blank = field
        self.padding_share = float(np.mean(shares)) if self._fields else 0.0
        self._fields = self._fields or [blank]
        if layout.frames > 1:
            self._fields = without_clean_frames(self._fields, len(channels))
        self._prominences: list[np.ndarray] | None = None

    def _prominence(self) -> list[np.ndarray]:
        """Say how far each square of each field stands out, in the channel where it does most.

        The unit is the distance from the median within which 98 % of the squares lie.
        """
        if self._prominences is None:
            means = [np.stack([_square_means(one) for one in field]) for field in self._fields]
            pooled = np.concatenate([one.reshape(len(one), -1) for one in means], axis=1)
            pooled = pooled[:, np.isfinite(pooled).all(axis=0)]
            self._prominences = []
            if pooled.size:
                median = np.median(pooled, axis=1, keepdims=True)
                usual = np.quantile(np.abs(pooled - median), 0.98, axis=1, keepdims=True) + 1e-30
                median, usual = median[..., None, None], usual[..., None, None]
                distances = (np.abs(one - median).astype(float) / usual for one in means)
                self._prominences = [np.nan_to_num(one.max(axis=0)) for one in distances]
        return [one.copy() for one in self._prominences]

    def _on_specimen(self, patch: Sequence[int], count: int) -> Iterator[Window]:
        """Yield up to `count` windows around the places that stand out most."""
        prominences, units = self._prominence(), (1, _SQUARE, _SQUARE)
        peaks = [one.max(initial=0) for one in prominences]
        for _ in range(count):
            if max(peaks, default=0) < _STANDS_OUT:
                return
            number = int(np.argmax(peaks))
            squares, shape = prominences[number], self._fields[number].shape[1:]
            centre = np.multiply(np.unravel_index(squares.argmax(), squares.shape), units)
            starts = np.clip(
                centre - np.floor_divide(patch, 2), 0, np.subtract(shape, patch).clip(0)
            )
            window = [slice(s, s + m) for s, m in zip(starts.tolist(), patch, strict=True)]
            covered = zip(window, units, strict=True)
            squares[*(slice(one.start // unit, -(-one.stop // unit)) for one, unit in covered)] = 0
            peaks[number] = squares.max()
            yield number, tuple(window)

    def _cut(self, window: Window, patch: Sequence[int]) -> np.ndarray:
        """Return a window's pixels, filled up with NaN where its field is too small."""
        pixels = self._fields[window[0]][:, *window[1]].astype(float)
        lacking = np.subtract(patch, pixels.shape[1:])
        return np.pad(pixels, [(0, 0), *((0, one) for one in lacking)], constant_values=np.nan)

    def sample(self, sampling: Sampling) -> np.ndarray:
        """Return float64 (channels, patches, z, y, x), with NaN where data is missing."""
        shapes = [field.shape[1:] for field in self._fields]
        patch = _patch_shape(np.max(shapes, axis=0).tolist(), len(shapes), sampling)
        count = _patch_count(patch, sampling)
        patches = []
        if sum(map(math.prod, shapes)) > count * math.prod(patch):
            windows = self._on_specimen(patch, int(_SPECIMEN_SHARE * count))
            patches = [self._cut(window, patch) for window in windows]
        # Where much is missing, more places are tried, until enough patches hold measurements.
        wanted = count - len(patches)
        for tries in (wanted, 4 * wanted, 16 * wanted):
            cut = (self._cut(window, patch) for window in _spread(shapes, patch, tries))
            regular = [one for one in cut if not np.isnan(one).all()]
            if 2 * len(regular) >= wanted:
                break
        patches += regular[:: len(regular) // (wanted + 1) + 1]
        return np.stack(patches or [self._cut(next(_spread(shapes, patch, 1)), patch)], axis=1)


def sample_frames(data: Any, group: Group, skip_padding: bool) -> np.ndarray:
    """Sample a time series in some frames and at the `LAGS` after them, or as near as it reaches.

    It returns float64 (channels, 3, patches, z, y, x). A patch is NaN in all three frames if one is
    blank, or if the first is repeated.
    """
    last = len(group.layout.time_series()[0]) - 1
    lags = [min(lag, last) for lag in LAGS]
    sample = Survey(data, group.layout, group.channels, skip_padding, lags).sample(FOR_NOISE)
    sample = sample.reshape(1 + len(lags), -1, *sample.shape[1:])
    for patch in np.moveaxis(sample, 2, 0):
        if any(map(is_blank, patch)) or np.array_equal(patch[0], patch[1], equal_nan=True):
            patch[:] = np.nan
    return sample.swapaxes(0, 1)
