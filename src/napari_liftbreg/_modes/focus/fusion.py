"""The all-in-focus image, in which each pixel is mixed from the two slices around its height."""

import numpy as np

from ..._images.resampling import block_means, cubic_weights, upsample
from .registration import Registration
from .sharpness import grid_factor
from .stack import Stack

# So many pixels are interpolated at once, which bounds the temporary arrays.
_POINTS_AT_ONCE = 1_000_000
# The slices' weights are blurred by this many pixels. An outline is seldom exact, and a hard seam
# would show where it is not.
_FEATHER = 2.0


def _sample_bicubic(image: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Interpolate a (channels, y, x) image at (2, points) coordinates, as (channels, points).

    Cubic convolution keeps the sharpness that linear interpolation would lose.
    `skimage.transform.warp` has it only for whole slices, which takes about 1.4 times as long and
    would add up to 15 % to a run on photographs.
    """

    def taps(along: np.ndarray, size: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the indices and weights of the four pixels around each coordinate on one axis."""
        before = np.floor(along)
        fraction, before = (along - before).astype(np.float32), before.astype(np.intp)
        weights = cubic_weights(fraction)
        return [((before + k).clip(0, size - 1), weight) for k, weight in enumerate(weights, -1)]

    rows, columns = map(taps, coordinates, image.shape[1:])
    return np.asarray(
        sum(down * across * image[:, y, x] for y, down in rows for x, across in columns)
    )


def fuse_stack(
    stack: Stack, frame: int, heights: np.ndarray, positions: np.ndarray, registration: Registration
) -> np.ndarray:
    """Return one frame's all-in-focus image as (y, x, channels), within the range of the slices.

    The slices are read one at a time, and their motion and exposure are corrected. A slice's weight
    falls linearly from 1 at its own position to 0 at those of its neighbours.
    """
    from scipy.ndimage import gaussian_filter

    order, factor = np.argsort(positions), grid_factor(heights.shape, len(positions))
    grid = block_means(heights, factor, factor)
    ranks = np.interp(grid, positions[order], np.arange(len(order))).astype(np.float32)
    out = np.zeros((heights.size, stack.layout.channels), np.float32)
    low, high = np.inf, -np.inf
    for rank, number in enumerate(order.tolist()):
        shares = (1 - np.abs(ranks - rank)).clip(0)
        if not shares.any():
            continue
        shares = gaussian_filter(shares, _FEATHER / factor, truncate=3)
        shares = upsample(shares, factor, heights.shape).ravel()
        pixels = np.flatnonzero(shares)
        image = stack.read(frame, number)
        low = np.fmin.reduce(image, None, initial=low)
        high = np.fmax.reduce(image, None, initial=high)
        for part in np.array_split(pixels, pixels.size // _POINTS_AT_ONCE + 1):
            rows, columns = np.divmod(part, heights.shape[1])
            if registration.has_motion:
                values = _sample_bicubic(image, registration.coordinates(number, rows, columns))
            else:
                values = image[:, rows, columns]
            out[part] += (values * shares[part] * registration.gains[number]).T
    return out.clip(low, high, out=out).reshape(*heights.shape, -1)
