"""Matching costs: left[y, x] against right[y, x − d], as a uint16 volume (y, d, x)."""

from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from ..._images.resampling import cubic_weights
from ..._runtime.compiling import float32, kernel
from ..._runtime.monitor import report
from ..._runtime.parallel import parallel_map
from ..._runtime.team import team_size
from .transposing import transpose

# The value of a full mismatch in the volume, just within the range of uint16.
FULL_COST = 65_000
# A match outside the image gets the mean cost of this many columns next to the border.
_BORDER_COLUMNS = 6
# The census window is 5 × 5 pixels.
_CENSUS_RADIUS = 2
# The Hamming distance is truncated at half of the 24 bits, since so many differ by chance.
_CENSUS_TRUNCATION = float32(12)
# The edge-aware window falls to 1/e over this difference of colour.
_WINDOW_CONTRAST = 0.1


class CostParameters(NamedTuple):
    """What one kind of matching cost compares, and how it is averaged over a window."""

    truncation: float  # each group's absolute difference, summed over colours, is truncated here
    census_share: float  # the weight of the census term; the differences have the rest
    window: float  # the edge-aware window's decay length in pixels, or 0 for a 3 × 3 mean
    mismatch: float  # the cost of a full mismatch
    by_colour: bool = False  # whether colours are compared, and not their derivatives


# For estimating the range without semi-global aggregation. The reduced views then have only the
# window to average over, so it is wider.
WIDE_CENSUS = CostParameters(truncation=0.01, census_share=0.5, window=5.0, mismatch=1.0)
COST_PARAMETERS = {
    "census": CostParameters(truncation=0.02, census_share=0.5, window=1.5, mismatch=1.0),
    "gradient": CostParameters(truncation=0.1, census_share=0.0, window=0.0, mismatch=0.2),
    "color": CostParameters(
        truncation=0.2, census_share=0.0, window=5.0, mismatch=0.2, by_colour=True
    ),
}


class _Descriptors(NamedTuple):
    """What is compared at each pixel: groups of colours or derivatives, and census bits."""

    groups: np.ndarray  # (groups, colours, y, x)
    census: np.ndarray


def _census_transform(grey: np.ndarray) -> np.ndarray:
    """Return for each pixel a bit string that says which pixels in its window are brighter.

    This is the census transform of Zabih and Woodfill (ECCV 1994). It depends only on the order
    of the values, and so tolerates changes of exposure.
    """
    (height, width), size = grey.shape, 2 * _CENSUS_RADIUS + 1
    padded, octets = np.pad(grey, _CENSUS_RADIUS, "edge"), np.zeros((4, height, width), np.uint8)
    threshold = grey + float32(1e-5)  # equal pixels must stay equal under rounding
    for bit, (y, x) in enumerate(np.ndindex(size, size)):
        octet = octets[bit // 8]
        octet += octet + (padded[y : y + height, x : x + width] > threshold).view(np.uint8)
    return np.stack(list(octets), axis=-1).view(np.uint32)[..., 0]


def _derivative(image: np.ndarray, axis: int) -> np.ndarray:
    return np.gradient(image, axis=axis) if image.shape[axis] > 1 else np.zeros_like(image)


def _descriptors(image: np.ndarray, parameters: CostParameters) -> _Descriptors:
    """Compute a view's descriptors.

    The census cost uses the grey image's census bits and its derivative along x. The others use the
    colours, or their derivatives along x and y.
    """
    if parameters.census_share:
        grey = image.mean(axis=0)
        return _Descriptors(_derivative(grey, 1)[None, None], _census_transform(grey))
    groups = [image] if parameters.by_colour else [_derivative(image, 2), _derivative(image, 1)]
    return _Descriptors(np.stack(groups), np.zeros(image.shape[1:], np.uint32))


def _shift_subpixel(image: np.ndarray, fraction: float) -> np.ndarray:
    """Return the image at x − fraction, by cubic convolution, for a fraction from 0 to 1."""
    from scipy.ndimage import correlate1d

    if fraction == 0:
        return image
    return np.asarray(correlate1d(image, cubic_weights(fraction)[::-1], mode="nearest"))


@intrinsic
def _hamming_distance(_: Any, one: Any, other: Any) -> Any:
    """Count the bits in which two integers differ."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(builder.xor(*args))

    return numba.int32(one, other), generate


@kernel
def _compare_pixels(
    left: _Descriptors,
    right: _Descriptors,
    start: int,
    right_start: int,
    count: int,
    truncation: float,
    census_share: float,
    plane: np.ndarray,
    row_sums: np.ndarray,
) -> None:
    """Write the cost, from 0 to 1, of `count` columns against as many of the right view.

    It is a weighted sum of the truncated Hamming distance of the census strings, and of each
    group's truncated absolute difference.
    """
    groups, colours, height, _ = left.groups.shape
    per_bit = census_share / _CENSUS_TRUNCATION
    per_group = (float32(1) - census_share) / float32(groups) / truncation
    # Unsigned indices cannot count from the end, which lets LLVM vectorise these loops.
    columns, in_left, in_right = range(np.uintp(count)), np.uintp(start), np.uintp(right_start)
    for y in range(height):
        for x in columns:
            bits = _hamming_distance(left.census[y, in_left + x], right.census[y, in_right + x])
            plane[y, in_left + x] = per_bit * min(float32(bits), _CENSUS_TRUNCATION)
        for group in range(groups):
            for colour in range(colours):
                one, other = left.groups[group, colour, y], right.groups[group, colour, y]
                for x in columns:
                    row_sums[x] += abs(one[in_left + x] - other[in_right + x])
            for x in columns:
                plane[y, in_left + x] += per_group * min(row_sums[x], truncation)
                row_sums[x] = 0


def _pixel_costs(
    left: _Descriptors, right: _Descriptors, shift: int, parameters: CostParameters
) -> np.ndarray:
    """Compute the cost of left[y, x] against right[y, x − shift], before any window."""
    plane = np.empty_like(left.census, np.float32)
    start, stop = max(shift, 0), plane.shape[1] + min(shift, 0)
    weights = (float32(parameters.truncation), float32(parameters.census_share))
    row_sums = np.zeros_like(plane[0])
    _compare_pixels(left, right, start, start - shift, stop - start, *weights, plane, row_sums)
    # A match outside the image costs what the nearest ones inside do, which favours no
    # disparity but that of the surface next to the border.
    inside = plane[:, start:stop]
    if shift > 0:
        plane[:, :start] = inside[:, :_BORDER_COLUMNS].mean(axis=1, keepdims=True)
    elif shift < 0:
        plane[:, stop:] = inside[:, -_BORDER_COLUMNS:].mean(axis=1, keepdims=True)
    return plane


@kernel
def _filter_columns(plane: np.ndarray, feedback: np.ndarray) -> None:
    """Run a first-order recursive filter down the columns, and then up.

    `feedback[y]` is the share that passes between the rows y and y + 1.
    """
    height, width = plane.shape
    for visit in range(2 * height - 2):
        is_down = visit < height - 1
        upper = visit if is_down else 2 * height - 3 - visit
        row, source, shares = plane[upper + is_down], plane[upper + 1 - is_down], feedback[upper]
        for x in range(width):
            row[x] += shares[x] * (source[x] - row[x])


def _edge_aware_mean(plane: np.ndarray, along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
    """Smooth up to the colour edges, by Gastal and Oliveira's domain transform (SIGGRAPH 2011).

    The feedback along x is given transposed.
    """
    transposed = np.empty(plane.shape[::-1], plane.dtype)
    transpose(plane[:, None], transposed[:, None])
    _filter_columns(transposed, along_x)
    transpose(transposed[:, None], plane[:, None])
    _filter_columns(plane, along_y)
    return plane


@kernel
def _store(plane: np.ndarray, volume: np.ndarray, sample: int) -> None:
    """Round a plane of costs from 0 to 1 into its place in the volume."""
    for y in range(len(plane)):
        costs, out = plane[y], volume[y, sample]
        for x in range(len(costs)):
            out[x] = np.int32(costs[x] * float32(FULL_COST) + float32(0.5))


def matching_costs(
    left: np.ndarray,
    right: np.ndarray,
    differences: np.ndarray,
    values: np.ndarray,
    parameters: CostParameters,
) -> np.ndarray:
    """Compute the cost volume (y, samples, x) at the disparities `values`, from 0 to `FULL_COST`.

    The views are (colours, y, x), and `differences` is ``colour_differences(left)``. Each
    disparity's costs are averaged over the window that the `parameters` name.
    """
    from scipy.ndimage import uniform_filter

    _, height, width = left.shape
    decay = float32(-1 / (parameters.window or 1))
    along_x, along_y = np.exp(decay - differences / float32(_WINDOW_CONTRAST))
    along_x = np.ascontiguousarray(along_x.T)
    volume = np.empty((height, len(values), width), np.uint16)
    of_left, shifts = _descriptors(left, parameters), np.floor(values).astype(np.int64)

    def fill(of_right: _Descriptors, samples: np.ndarray) -> None:
        """Write the costs of those `samples`, which share one sub-pixel shift of the right view."""
        for sample in samples:
            report("matching")
            plane = _pixel_costs(of_left, of_right, int(shifts[sample]), parameters)
            if parameters.window:
                plane = _edge_aware_mean(plane, along_x, along_y)
            else:
                plane = uniform_filter(plane, 3, mode="nearest")
            _store(plane, volume, int(sample))

    for fraction in np.unique(values - shifts):
        of_right = _descriptors(_shift_subpixel(right, fraction), parameters)
        samples = np.flatnonzero(values - shifts == fraction)
        parallel_map(partial(fill, of_right), np.array_split(samples, team_size(height * width)))
    return volume
