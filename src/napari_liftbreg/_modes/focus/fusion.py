"""The all-in-focus image, in which each pixel is mixed from the two slices around its height."""

import numpy as np

from ..._images.resampling import block_means, cubic_weights, upsample
from ..._stacks.stack import Stack
from .blanks import Coverage, nearest_known
from .patches import fill_missing
from .registration import Registration
from .sharpness import grid_factor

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

    rows, columns = map(taps, coordinates, image.shape[1:], strict=True)
    return np.asarray(
        sum(down * across * image[:, y, x] for y, down in rows for x, across in columns)
    )


def _neighbouring_ranks(ranks: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the ranks of the slices below and above each cell's own, and the share of the upper.

    A slice that misses the cell is passed over, unless all do.
    """
    below, above = np.floor(ranks).astype(np.intp), np.ceil(ranks).astype(np.intp)
    y, x = np.nonzero(missing.any(axis=0))
    for part in np.array_split(np.arange(y.size), y.size * len(missing) // _POINTS_AT_ONCE + 1):
        cells, columns = (y[part], x[part]), np.arange(part.size)
        lower, upper = nearest_known(missing[:, *cells])
        below[cells], above[cells] = lower[below[cells], columns], upper[above[cells], columns]
    return below, above, ((ranks - below) / (above - below).clip(1)).clip(0, 1).astype(np.float32)


def fuse_stack(
    stack: Stack,
    frame: int,
    heights: np.ndarray,
    positions: np.ndarray,
    registration: Registration,
    coverage: Coverage,
) -> np.ndarray:
    """Return one frame's all-in-focus image as (y, x, channels), within the range of the slices.

    The slices are read one at a time, and their motion and exposure are corrected. A slice's weight
    falls linearly from 1 at its own position to 0 at those of its neighbours, and is 0 where the
    aligned `coverage` misses it. What all slices miss stays as it is, be it black or NaN.
    """
    from scipy.ndimage import gaussian_filter

    order, factor = coverage.order, grid_factor(heights.shape, len(positions))
    ranks = np.interp(block_means(heights, factor, factor), positions[order], np.arange(len(order)))
    missing = coverage.missing[order]
    below, above, upper_share = _neighbouring_ranks(ranks, missing)
    is_covered = ~missing.all(axis=0)
    is_shown = upsample(is_covered.astype(np.float32), factor, heights.shape).ravel() > 0
    channels = stack.layout.channels - (stack.opaque is not None)
    out, weights = np.zeros((heights.size, channels), np.float32), np.zeros(heights.size, "f4")
    # A gain must not make a pixel of a still stack brighter than it ever was.
    has_ceiling = registration.has_gains and not registration.has_motion
    ceiling = np.full((channels, *heights.shape) if has_ceiling else (), -np.inf, np.float32)
    low, high = np.inf, -np.inf
    for rank, number in enumerate(order.tolist()):
        shares = (below == rank) * (1 - upper_share) + (above == rank) * upper_share
        if not shares.any() and not has_ceiling:
            continue
        shares = gaussian_filter(shares, _FEATHER / factor, truncate=3)
        shares = upsample(shares * ~(missing[rank] & is_covered), factor, heights.shape).ravel()
        pixels = np.flatnonzero(shares)
        image = stack.read(frame, number)
        low = np.fmin.reduce(image, None, initial=low)
        high = np.fmax.reduce(image, None, initial=high)
        is_nan = np.isnan(image)
        has_nan = is_nan.any()
        if has_nan:
            image = np.array([fill_missing(channel) for channel in image])
        if has_ceiling:
            np.maximum(ceiling, image, out=ceiling)
        for part in np.array_split(pixels, pixels.size // _POINTS_AT_ONCE + 1):
            rows, columns = np.divmod(part, heights.shape[1])
            if registration.has_motion:
                coordinates = registration.coordinates(number, rows, columns)
                values = _sample_bicubic(image, coordinates)
                rows, columns = np.rint(coordinates).astype(np.intp)
            else:
                values = image[:, rows, columns]
            own = shares[part]
            if has_nan:
                rows, columns = rows.clip(0, len(heights) - 1), columns.clip(0, image.shape[2] - 1)
                own = own * (is_shown[part] | ~is_nan[:, rows, columns].all(axis=0))
                values[is_nan.all(axis=(1, 2))] = np.nan
            out[part] += np.where(own > 0, values * (own * registration.gains[number]), 0).T
            weights[part] += own
        del image, is_nan  # or they would still be held while the next slice is read
    out /= np.where(weights > 0, weights, np.nan)[:, None]
    out = out.clip(low, high, out=out).reshape(*heights.shape, -1)
    if has_ceiling:
        np.minimum(out, np.moveaxis(ceiling, 0, -1), out=out)
    if stack.opaque is None:
        return out
    return np.dstack([np.nan_to_num(out), np.float32(stack.opaque) * np.isfinite(out[..., 0])])
