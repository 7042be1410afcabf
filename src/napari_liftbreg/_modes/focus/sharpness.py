"""How sharp each slice is, on a grid that is fine enough for heights."""

import math
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.compiling import float32, kernel
from ..._runtime.memory import jobs_that_fit
from ..._runtime.parallel import parallel_map
from ..._runtime.team import Team, band, launch, team_size
from .stack import Stack

# A height map rarely needs more pixels, and two measures of so many cells take 200 MB.
_MOST_PIXELS, _MOST_CELLS = 360_000, 25_000_000
_SPECK = float32(2)  # a hot pixel stands out by this many times the span of its neighbours
_WORKING_COPIES = 8  # float32 images of a slice's size that measuring it takes, beside its channels
_SMOOTHING = 1.0  # pixels, before the measure that copes with noise


class Measures(NamedTuple):
    """Each is (slices, y, x) on the grid."""

    fine: np.ndarray
    coarse: np.ndarray
    grey: np.ndarray


def grid_factor(shape: tuple[int, ...], slices: int) -> int:
    """The pixels along a side of a grid cell: 1, or an even number."""
    needed = math.sqrt(math.prod(shape) / min(_MOST_PIXELS, _MOST_CELLS / slices))
    return 1 if needed <= 1 or min(shape) < 4 * needed else 2 * math.ceil(needed / 2)


@kernel
def _despeckle(team: Team, image: np.ndarray, out: np.ndarray) -> None:
    """`image` has a border of one pixel."""
    for y in band(team, len(out)):
        above, here, below, row = image[y], image[y + 1], image[y + 2], out[y]
        for x in range(row.size):
            a, b, c, d = above[x], above[x + 1], above[x + 2], here[x]
            e, f, g, h = here[x + 2], below[x], below[x + 1], below[x + 2]
            low, high, own = min(a, b, c, d, e, f, g, h), max(a, b, c, d, e, f, g, h), here[x + 1]
            kept = min(max(own, low), high)
            row[x] = kept if abs(own - kept) > _SPECK * (high - low) else own


def _without_specks(image: np.ndarray) -> np.ndarray:
    out = np.empty(image.shape, np.float32)
    launch(
        _despeckle, team_size(image.size), np.pad(np.ascontiguousarray(image), 1, "reflect"), out
    )
    return out


def _filled(image: np.ndarray) -> np.ndarray:
    """Missing pixels get a value without making an edge."""
    from scipy.ndimage import distance_transform_edt

    missing = np.isnan(image)
    if not missing.any() or missing.all():
        return np.nan_to_num(image, copy=False)
    return image[
        tuple(distance_transform_edt(missing, return_distances=False, return_indices=True))
    ]


def _bending(image: np.ndarray) -> np.ndarray:
    wide, twice = np.pad(image, 1, "reflect"), image + image
    down, across = (
        wide[2:, 1:-1] + wide[:-2, 1:-1] - twice,
        wide[1:-1, 2:] + wide[1:-1, :-2] - twice,
    )
    return np.asarray(np.abs(down) + np.abs(across))


def measure(stack: Stack, frame: int, factor: int) -> Measures:
    from scipy.ndimage import gaussian_filter

    height, width = (size // factor for size in stack.map_layout.spatial_shape)
    measures, binning = np.zeros((3, stack.count, height, width), np.float32), max(factor // 2, 1)
    rest = factor // binning

    def add(number: int) -> None:
        for channel in stack.read(frame, number):
            image = block_means(_without_specks(_filled(channel)), binning, binning)
            found = _bending(image), _bending(gaussian_filter(image, _SMOOTHING, truncate=3)), image
            for total, one in zip(measures, found, strict=True):
                total[number] += block_means(one, rest, rest)[:height, :width]

    copies = _WORKING_COPIES + 2 * stack.layout.channels
    slice_bytes = 4 * copies * math.prod(stack.map_layout.spatial_shape)
    parallel_map(add, range(stack.count), jobs_that_fit(slice_bytes))
    return Measures(*measures)
