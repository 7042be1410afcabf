"""The all-in-focus image: each pixel from the two slices around its height."""

import numpy as np

from ..._images.resampling import block_means, cubic_weights, enlarged
from .registration import Registration
from .sharpness import grid_factor
from .stack import Stack

_POINTS_AT_ONCE = 1_000_000
_FEATHER = 2.0  # pixels; an outline is seldom exact, and a hard seam would show where it is not


def _sampled(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(channels, points), by cubic convolution, which keeps the sharpness."""

    def taps(along: np.ndarray, size: int) -> list[tuple[np.ndarray, np.ndarray]]:
        before = np.floor(along)
        f, before = (along - before).astype(np.float32), before.astype(np.intp)
        weights = cubic_weights(f)
        return [((before + k).clip(0, size - 1), weight) for k, weight in enumerate(weights, -1)]

    rows, columns = map(taps, places, image.shape[1:])
    return np.asarray(
        sum(down * across * image[:, y, x] for y, down in rows for x, across in columns)
    )


def fused(
    stack: Stack, frame: int, heights: np.ndarray, positions: np.ndarray, registration: Registration
) -> np.ndarray:
    """As (y, x, channels), within the range of the slices."""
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
        shares = enlarged(shares, factor, heights.shape).ravel()
        pixels = np.flatnonzero(shares)
        image = stack.read(frame, number)
        low, high = (
            np.fmin.reduce(image, None, initial=low),
            np.fmax.reduce(image, None, initial=high),
        )
        for part in np.array_split(pixels, pixels.size // _POINTS_AT_ONCE + 1):
            rows, columns = np.divmod(part, heights.shape[1])
            if registration.moves:
                values = _sampled(image, registration.places(number, rows, columns))
            else:
                values = image[:, rows, columns]
            out[part] += (values * shares[part] * registration.gains[number]).T
    return out.clip(low, high, out=out).reshape(*heights.shape, -1)
