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

FULL_COST = 65_000  # a full mismatch in the volume
_BORDER_COLUMNS = 6
_CENSUS_RADIUS = 2
_CENSUS_CUT = float32(12)  # of 24 bits, as many as differ by chance
_WINDOW_CONTRAST = 0.1  # the change of colour over which the edge-aware window falls off


class CostRecipe(NamedTuple):
    cut: float  # each group's absolute difference, summed over colours, is truncated here
    census_share: float
    reach: float  # of the edge-aware window, in pixels; 0 is the mean over a 3 × 3 patch
    mismatch: float  # the cost of a full mismatch
    by_colour: bool = False  # or else by its derivatives


# For the survey, which has few pixels and no paths to lean on.
WIDE_CENSUS = CostRecipe(cut=0.01, census_share=0.5, reach=5.0, mismatch=1.0)
RECIPES = {
    "census": CostRecipe(cut=0.02, census_share=0.5, reach=1.5, mismatch=1.0),
    "gradient": CostRecipe(cut=0.1, census_share=0.0, reach=0.0, mismatch=0.2),
    "color": CostRecipe(cut=0.2, census_share=0.0, reach=5.0, mismatch=0.2, by_colour=True),
}


class _Features(NamedTuple):
    groups: np.ndarray  # (groups, colours, y, x)
    census: np.ndarray


def _census(grey: np.ndarray) -> np.ndarray:
    (height, width), size = grey.shape, 2 * _CENSUS_RADIUS + 1
    wide, octets = np.pad(grey, _CENSUS_RADIUS, "edge"), np.zeros((4, height, width), np.uint8)
    threshold = grey + float32(1e-5)  # equal pixels must stay equal under rounding
    for bit, (y, x) in enumerate(np.ndindex(size, size)):
        octet = octets[bit // 8]
        octet += octet + (wide[y : y + height, x : x + width] > threshold).view(np.uint8)
    return np.stack(list(octets), axis=-1).view(np.uint32)[..., 0]


def _derivative(image: np.ndarray, axis: int) -> np.ndarray:
    return np.gradient(image, axis=axis) if image.shape[axis] > 1 else np.zeros_like(image)


def _features(image: np.ndarray, recipe: CostRecipe) -> _Features:
    if recipe.census_share:
        grey = image.mean(axis=0)
        return _Features(_derivative(grey, 1)[None, None], _census(grey))
    groups = [image] if recipe.by_colour else [_derivative(image, 2), _derivative(image, 1)]
    return _Features(np.stack(groups), np.zeros(image.shape[1:], np.uint32))


def _shifted(image: np.ndarray, fraction: float) -> np.ndarray:
    """The image at x − fraction."""
    if fraction == 0:
        return image
    wide, f = np.pad(image, ((0, 0), (0, 0), (2, 1)), "edge"), float(fraction)
    weights = cubic_weights(f)[::-1]
    return sum(w * wide[..., k : k + image.shape[2]] for k, w in enumerate(weights))  # type: ignore[return-value]


@intrinsic
def _differing_bits(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(builder.xor(*args))

    return numba.int32(one, other), generate


@kernel
def _compare(
    left: _Features,
    right: _Features,
    start: int,
    their_start: int,
    count: int,
    cut: float,
    census_share: float,
    plane: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Write the cost, from 0 to 1, of `count` columns against as many of the right view.

    It is a weighted sum of the truncated Hamming distance of the census strings, and of each
    group's truncated absolute difference.
    """
    groups, colours, height, _ = left.groups.shape
    per_bit = census_share / _CENSUS_CUT
    per_group = (float32(1) - census_share) / float32(groups) / cut
    # Unsigned indices cannot count from the end, which lets LLVM vectorise these loops.
    columns, mine, theirs = range(np.uintp(count)), np.uintp(start), np.uintp(their_start)
    for y in range(height):
        for x in columns:
            bits = _differing_bits(left.census[y, mine + x], right.census[y, theirs + x])
            plane[y, mine + x] = per_bit * min(float32(bits), _CENSUS_CUT)
        for group in range(groups):
            for colour in range(colours):
                one, other = left.groups[group, colour, y], right.groups[group, colour, y]
                for x in columns:
                    spare[x] += abs(one[mine + x] - other[theirs + x])
            for x in columns:
                plane[y, mine + x] += per_group * min(spare[x], cut)
                spare[x] = 0


def _pixel_costs(left: _Features, right: _Features, shift: int, recipe: CostRecipe) -> np.ndarray:
    """Compute the cost of left[y, x] against right[y, x − shift], before any window."""
    plane = np.empty_like(left.census, np.float32)
    start, stop = max(shift, 0), plane.shape[1] + min(shift, 0)
    weights, spare = (float32(recipe.cut), float32(recipe.census_share)), np.zeros_like(plane[0])
    _compare(left, right, start, start - shift, stop - start, *weights, plane, spare)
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
    for turn in range(2 * height - 2):
        is_down = turn < height - 1
        upper = turn if is_down else 2 * height - 3 - turn
        row, source, shares = plane[upper + is_down], plane[upper + 1 - is_down], feedback[upper]
        for x in range(width):
            row[x] += shares[x] * (source[x] - row[x])


def _edge_aware_mean(plane: np.ndarray, along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
    """Smooth up to the colour edges, by Gastal and Oliveira's domain transform (SIGGRAPH 2011).

    The feedback along x is given transposed.
    """
    transposed = np.ascontiguousarray(plane.T)
    _filter_columns(transposed, along_x)
    plane[:] = transposed.T
    _filter_columns(plane, along_y)
    return plane


def matching_costs(
    left: np.ndarray, right: np.ndarray, steps: np.ndarray, values: np.ndarray, recipe: CostRecipe
) -> np.ndarray:
    """Compute the cost at each disparity in `values`. `steps` is `colour_steps(left)`."""
    from scipy.ndimage import uniform_filter

    _, height, width = left.shape
    decay = float32(-1 / (recipe.reach or 1))
    along_x, along_y = np.exp(decay - steps / float32(_WINDOW_CONTRAST))
    along_x = np.ascontiguousarray(along_x.T)
    volume = np.empty((height, len(values), width), np.uint16)
    mine, shifts = _features(left, recipe), np.floor(values).astype(np.int64)

    def fill(theirs: _Features, samples: np.ndarray) -> None:
        for sample in samples:
            report("matching")
            plane = _pixel_costs(mine, theirs, int(shifts[sample]), recipe)
            if recipe.reach:
                plane = _edge_aware_mean(plane, along_x, along_y)
            else:
                plane = uniform_filter(plane, 3, mode="nearest")
            plane *= float32(FULL_COST)
            np.add(plane, float32(0.5), out=volume[:, sample], casting="unsafe")

    for fraction in np.unique(values - shifts):
        theirs = _features(_shifted(right, fraction), recipe)
        samples = np.flatnonzero(values - shifts == fraction)
        parallel_map(partial(fill, theirs), np.array_split(samples, team_size(height * width)))
    return volume
