"""The focus measure of each slice, averaged onto a grid that is fine enough for heights."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.compiling import float32, kernel
from ..._runtime.memory import jobs_that_fit
from ..._runtime.parallel import parallel_map
from ..._runtime.team import Team, band, launch, team_size
from ..._stacks.stack import Stack
from .patches import Patches, fill_missing, find_patches

# A height map rarely needs more pixels, and two measures of so many cells take 200 MB.
_MAX_GRID_PIXELS, _MAX_GRID_CELLS = 360_000, 25_000_000
# A hot pixel lies outside the range of its eight neighbours by this many times that range.
_HOT_PIXEL_FACTOR = float32(2)
# A spot of light also lifts the four neighbours at its sides over those at its corners. In sum that
# is over this share of its excess, if the optics blur it by a deviation of 0.55 pixels or more.
_SKIRT = float32(0.75)
# Measuring a slice takes this many float32 images of its size, beside its channels.
_WORKING_COPIES = 8
# The coarse measure, which copes with noise, is taken after a Gaussian blur of this many pixels.
_SMOOTHING = 1.0


class FocusMeasures(NamedTuple):
    """The focus measures and the brightness, summed over the channels, as (slices, y, x)."""

    fine: np.ndarray  # the modified Laplacian
    coarse: np.ndarray  # that of the blurred slice
    grey: np.ndarray


def grid_factor(shape: tuple[int, ...], slices: int) -> int:
    """Return the number of pixels along the side of a grid cell: 1, or an even number."""
    needed = math.sqrt(math.prod(shape) / min(_MAX_GRID_PIXELS, _MAX_GRID_CELLS / slices))
    return 1 if needed <= 1 or min(shape) < 4 * needed else 2 * math.ceil(needed / 2)


@kernel
def _despeckle(team: Team, image: np.ndarray, out: np.ndarray) -> None:
    """Clip hot pixels to the range of their neighbours. `image` has a border of one pixel."""
    for y in band(team, len(out)):
        above, here, below, row = image[y], image[y + 1], image[y + 2], out[y]
        for x in range(row.size):
            a, b, c, d = above[x], above[x + 1], above[x + 2], here[x]
            e, f, g, h = here[x + 2], below[x], below[x + 1], below[x + 2]
            low, high, own = min(a, b, c, d, e, f, g, h), max(a, b, c, d, e, f, g, h), here[x + 1]
            kept = min(max(own, low), high)
            excess, skirt = own - kept, (b + d + e + g) - (a + c + f + h)
            is_light = (excess > 0) & (skirt > _SKIRT * excess)
            is_far = abs(excess) > _HOT_PIXEL_FACTOR * (high - low)
            row[x] = kept if is_far & ~is_light else own


def _remove_hot_pixels(image: np.ndarray) -> np.ndarray:
    """Return the image with each hot or dead pixel clipped to the range of its neighbours.

    `scipy.ndimage.minimum_filter` and `maximum_filter` take over ten times as long as the kernel,
    which would add up to a fifth to a run on photographs.
    """
    out = np.empty(image.shape, np.float32)
    launch(
        _despeckle, team_size(image.size), np.pad(np.ascontiguousarray(image), 1, "reflect"), out
    )
    return out


def _modified_laplacian(image: np.ndarray) -> np.ndarray:
    """Return the focus measure |∂²f/∂y²| + |∂²f/∂x²| of Nayar and Nakagawa (1994).

    In the ordinary Laplacian, the two second derivatives could cancel each other.
    `scipy.ndimage.correlate1d` takes up to five times as long, which would add 6 % or more to a run
    on slices of 2048 × 1536 pixels.
    """
    padded, twice = np.pad(image, 1, "reflect"), image + image
    along_y = padded[2:, 1:-1] + padded[:-2, 1:-1] - twice
    along_x = padded[1:-1, 2:] + padded[1:-1, :-2] - twice
    return np.asarray(np.abs(along_y) + np.abs(along_x))


def measure_focus(
    stack: Stack, frame: int, factor: int, hot_pixels: bool, with_sharpness: bool = True
) -> tuple[FocusMeasures, list[Patches], float]:
    """Measure each slice of a frame and find its patches, on a grid of cells `factor` pixels wide.

    On a coarser grid than the slices', the measures are taken at twice its resolution and then
    averaged. Without sharpness, only the brightness is filled in. With `hot_pixels`, single ones
    are clipped first, and the last value is their share of all pixels.
    """
    from scipy.ndimage import gaussian_filter

    height, width = (size // factor for size in stack.map_layout.spatial_shape)
    measures = FocusMeasures(*(np.zeros((stack.count, height, width), np.float32) for _ in "fcg"))
    binning = max(factor // 2, 1)
    rest = factor // binning

    def measure_slice(number: int) -> tuple[Patches, int, float]:
        """Add up the measures of one slice's channels.

        It returns the patches, the number of channels that are not all NaN, and the hot share.
        """

        def add(total: np.ndarray, image: np.ndarray) -> None:
            total[number] += block_means(image, rest, rest)[:height, :width]

        channels, hot_share = stack.read(frame, number), 0.0
        for channel in map(fill_missing, channels):
            image = _remove_hot_pixels(channel) if hot_pixels else channel
            hot_share += np.count_nonzero(image != channel) / (image.size * len(channels))
            image = block_means(image, binning, binning)
            add(measures.grey, image)
            if with_sharpness:
                add(measures.fine, _modified_laplacian(image))
                blurred = gaussian_filter(image, _SMOOTHING, truncate=3)
                add(measures.coarse, _modified_laplacian(blurred))
        shown = [one for one in channels if not np.isnan(one).all()]
        patches = find_patches(functools.reduce(np.add, shown or channels), factor)
        return patches, len(shown), hot_share

    copies = _WORKING_COPIES + 2 * stack.layout.channels
    slice_bytes = 4 * copies * math.prod(stack.map_layout.spatial_shape)
    found = parallel_map(measure_slice, range(stack.count), jobs_that_fit(slice_bytes))
    # A slice that lacks a channel is unknown, unless all slices lack it.
    most = max(count for _, count, _ in found)
    patches = [one._replace(unknown=one.unknown | (count < most)) for one, count, _ in found]
    return measures, patches, float(np.mean([share for _, _, share in found]))
