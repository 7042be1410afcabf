"""Matching costs: left[y, x] against right[y, x − d], as a uint16 volume (y, d, x)."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from ..._images.resampling import cubic_weights
from ..._runtime.compiling import FIRST, kernel, routine, single
from ..._runtime.monitor import report
from ..._runtime.shuffles import transpose
from ..._runtime.team import Team, band, launch, team_size

FULL_COST = 65_000  # a full mismatch in the volume
_SAMPLES_PER_LAUNCH = 20_000_000
_ROWS = 32  # are turned over together, to be filtered side by side
_BORDER_COLUMNS = 6
_CENSUS_RADIUS = 2
_CENSUS_CUT = single(12)  # of 24 bits, as many as differ by chance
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
    threshold = grey + single(1e-5)  # equal pixels must stay equal under rounding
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


@routine
def _match_row(
    left: _Features,
    right: _Features,
    y: int,
    shift: int,
    cut: float,
    census_share: float,
    out: np.ndarray,
    spare: np.ndarray,
) -> None:
    width, (groups, colours, _, _) = out.size, left.groups.shape
    start, stop = max(shift, 0), min(width + shift, width)
    inside, count = out[start:stop], stop - start
    mine, theirs = left.census[y, start:], right.census[y, start - shift :]
    per_bit, per_group = census_share / _CENSUS_CUT, single((1 - census_share) / groups / cut)
    for x in range(count):
        inside[x] = per_bit * min(single(_differing_bits(mine[x], theirs[x])), _CENSUS_CUT)
    for group in range(groups):
        for x in range(count):
            spare[x] = 0
        for colour in range(colours):
            a, b = (
                left.groups[group, colour, y, start:],
                right.groups[group, colour, y, start - shift :],
            )
            for x in range(count):
                spare[x] += abs(a[x] - b[x])
        for x in range(count):
            inside[x] += per_group * min(spare[x], cut)
    # A match outside the image costs what the nearest ones inside do, which favours no
    # disparity but that of the surface next to the border.
    edge, mean = min(_BORDER_COLUMNS, count), single(0)
    for x in range(edge):
        mean += inside[x if shift > 0 else count - 1 - x] / single(edge)
    for x in range(abs(shift)):
        out[x if shift > 0 else stop + x] = mean


@routine
def _spread_down(plane: np.ndarray, links: np.ndarray, first: int) -> None:
    """There and back. The plane's columns begin at the links' `first`."""
    height, width = plane.shape
    for turn in range(2 * height - 2):
        down = turn < height - 1
        upper = turn if down else 2 * height - 3 - turn
        row, source, link = plane[upper + down], plane[upper + 1 - down], links[upper]
        for x in range(width):
            row[x] += link[first + x] * (source[x] - row[x])


@routine
def _spread(plane: np.ndarray, links: tuple[np.ndarray, np.ndarray], turned: np.ndarray) -> None:
    """A recursive filter that stops at colour edges (Gastal and Oliveira's domain transform)."""
    height, width = plane.shape
    for top in range(0, height, _ROWS):
        count = min(_ROWS, height - top)
        transpose(plane[top:], turned, count, width)
        _spread_down(turned, links[0], top)
        transpose(turned, plane[top:], width, count)
    _spread_down(plane, links[1], FIRST)


@routine
def _patch_mean(plane: np.ndarray, y: int, out: np.ndarray, spare: np.ndarray) -> None:
    height, width = plane.shape
    above, here, below = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, height - 1)]
    for x in range(width):
        spare[x + 1] = above[x] + here[x] + below[x]
    spare[0], spare[width + 1] = spare[1], spare[width]
    for x in range(width):
        out[x] = (spare[x] + spare[x + 1] + spare[x + 2]) * single(1 / 9)


@kernel
def fill_volume(
    team: Team,
    left: _Features,
    right: _Features,
    recipe: CostRecipe,
    links: tuple[np.ndarray, np.ndarray],
    slices: np.ndarray,
    shifts: np.ndarray,
    volume: np.ndarray,
    planes: np.ndarray,
    rows: np.ndarray,
    turned: np.ndarray,
) -> None:
    plane, mean, spare = planes[team.rank], rows[team.rank, 0], rows[team.rank, 1]
    cut, share = single(recipe.cut), single(recipe.census_share)
    for task in band(team, slices.size):
        for y in range(len(plane)):
            _match_row(left, right, y, shifts[task], cut, share, plane[y], spare)
        if recipe.reach:
            _spread(plane, links, turned[team.rank])
        for y in range(len(plane)):
            row, out = plane[y], volume[y, slices[task]]
            if not recipe.reach:
                _patch_mean(plane, y, mean, spare)
                row = mean
            for x in range(out.size):
                out[x] = np.int32(row[x] * single(FULL_COST) + single(0.5))


def matching_costs(
    left: np.ndarray, right: np.ndarray, steps: np.ndarray, values: np.ndarray, recipe: CostRecipe
) -> np.ndarray:
    """The cost at each disparity in `values`. `steps` is `colour_steps(left)`."""
    _, height, width = left.shape
    along_x, along_y = np.exp(single(-1 / (recipe.reach or 1)) - steps / single(_WINDOW_CONTRAST))
    links = np.pad(np.ascontiguousarray(along_x.T), ((0, 0), (0, _ROWS))), along_y
    volume = np.empty((height, len(values), width), np.uint16)
    threads = team_size(volume.size // 8)
    planes = np.empty((threads, height, width), np.float32)
    rows = np.empty((threads, 2, width + 32), np.float32)
    turned = np.zeros((threads, width, _ROWS), np.float32)
    batch = threads * max(1, _SAMPLES_PER_LAUNCH // planes.size)
    mine, shifts = _features(left, recipe), np.floor(values).astype(np.int64)
    for fraction in np.unique(values - shifts):
        theirs = _features(_shifted(right, fraction), recipe)
        slices = np.flatnonzero(values - shifts == fraction)
        for start in range(0, len(slices), batch):
            report("matching")
            part = slices[start : start + batch]
            task = (part, shifts[part], volume, planes, rows, turned)
            launch(fill_volume, threads, mine, theirs, recipe, links, *task)
    return volume
