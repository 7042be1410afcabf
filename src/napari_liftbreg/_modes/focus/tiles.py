"""Comparing two slices tile by tile, in a way that defocus and brightness cannot sway.

Within a tile, the difference of two slices is regressed on their mean's gradient, which gives the
displacement (Lucas and Kanade, 1981). Further regressors take up what else differs: a plane and
the mean itself for the light; the Laplacian for defocus; and the squared gradient, because blur
moves an edge towards its dark side once a camera's tone curve is applied.

Points are complex numbers y + ix.
"""

from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means

SIDE = 16
_HALO = 2  # for the derivatives
# Each level of a pyramid is blurred by this many of its pixels, and has sides of at least so many.
_BLUR, _SMALLEST = 1.0, 40
# Tiles overlap by half, unless that would make more than the first number. No more than the second
# are used.
_FEW_TILES, _MOST_TILES = 150, 300
# The share of a tile's pixels that are independent, after the blur.
_INDEPENDENT = 1 / (4 * np.pi * _BLUR**2)
# A tile is the same in both slices if it has less misfit than this. Unrelated tiles have nearly 2.
MAX_MISFIT = 0.7
# No tile counts as better than this misfit, so that a few cannot outvote the rest.
MIN_MISFIT = 0.01
# Beyond this misfit a tile's error is less noise, which averages out, than something else in it,
# such as the sensor's fixed pattern. Its weight then falls faster.
_SYSTEMATIC_MISFIT = 0.03

Pyramid = dict[int, np.ndarray]


class Matches(NamedTuple):
    """How each tile of one slice lies in another, in the grid's cells."""

    points: np.ndarray  # the tiles' centres
    displacements: np.ndarray  # the best ones near those that were tried
    curvature: np.ndarray  # (tiles, 2, 2), the misfit's rise with the square of a displacement
    information: np.ndarray  # (tiles, 2, 2), the inverse covariance of a displacement
    misfit: np.ndarray  # the mean squared difference at the tried displacement, over the variance
    least_misfit: np.ndarray  # that at the best one
    has_texture: np.ndarray  # whether the tile varies in all directions, as a lone edge does not


def pyramid(image: np.ndarray, ignored: np.ndarray) -> Pyramid:
    """Return blurred, reduced copies of an image by their pixel size, the coarsest first.

    They are NaN around the `ignored` pixels.
    """
    from scipy.ndimage import gaussian_filter

    levels: Pyramid = {}
    factor, has_holes = 1, ignored.any()
    weights = (~ignored).astype(np.float32)
    image = (image - image.mean()) / (image.std() or 1) * weights
    while not levels or min(image.shape) >= _SMALLEST:
        level = gaussian_filter(image, _BLUR, truncate=3)
        if has_holes:
            shares = gaussian_filter(weights, _BLUR, truncate=3)
            level /= np.where(shares > 0.9, shares, np.nan)
        levels[factor] = level
        image, weights, factor = block_means(image, 2, 2), block_means(weights, 2, 2), 2 * factor
    return dict(reversed(levels.items()))


def tile_centres(shape: tuple[int, ...], factor: int, wanted: np.ndarray) -> np.ndarray:
    """Return the centres of a pyramid level's tiles that lie on `wanted` cells of the grid."""
    stride = SIDE // 2 if 4 * np.prod(shape) < _FEW_TILES * SIDE**2 else SIDE
    rooms = [size - SIDE - 2 * _HALO for size in shape]
    y, x = (np.linspace(0, room, round(room / stride) + 1).round() for room in rooms)
    corners = np.add.outer(y, 1j * x).ravel()
    centres = factor * (corners + (SIDE / 2 + _HALO) * (1 + 1j)) - (1 + 1j) / 2
    centres = centres[wanted[centres.real.astype(int), centres.imag.astype(int)]]
    if len(centres) > _MOST_TILES:
        centres = centres[np.linspace(0, len(centres) - 1, _MOST_TILES).round().astype(int)]
    return np.asarray(centres)


def _cut(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return the tiles with their halos, which are NaN outside the image."""
    side = SIDE + 2 * _HALO
    padded = np.pad(image, side, constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (side, side))
    y, x = (
        (part.astype(int) + side).clip(0, size - 1)
        for part, size in zip((corners.real, corners.imag), windows.shape, strict=False)
    )
    return np.asarray(windows[y, x])


def _regressors(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the terms of the regression as (tiles, 9, pixels), which are 0 where one is unknown.

    They are the plane's three, the mean, its Laplacian, its squared gradient, its gradient along y
    and x, and the difference.
    """
    scaled = []
    is_known = np.isfinite(one + other)
    counts = is_known.sum(axis=(1, 2), keepdims=True, dtype=np.float32).clip(1)
    for tiles in (one, other):
        tiles = tiles - np.where(is_known, tiles, 0).sum(axis=(1, 2), keepdims=True) / counts
        variances = np.where(is_known, tiles * tiles, 0).sum(axis=(1, 2), keepdims=True) / counts
        scaled.append(tiles / np.sqrt(variances + 1e-10))
    mean = (scaled[0] + scaled[1]) / 2

    def at(y: int, x: int) -> np.ndarray:
        return np.asarray(mean[:, _HALO + y : _HALO + y + SIDE, _HALO + x : _HALO + x + SIDE])

    terms = np.empty((len(mean), 9, SIDE, SIDE), np.float32)
    terms[:, 0], terms[:, 1:3], terms[:, 3] = 1, np.indices((SIDE, SIDE)) / SIDE - 0.5, at(0, 0)
    terms[:, 4] = at(1, 0) + at(-1, 0) + at(0, 1) + at(0, -1) - 4 * at(0, 0)
    # A plain central difference would overstate each step, and the steps add up.
    terms[:, 6] = (8 * (at(1, 0) - at(-1, 0)) - (at(2, 0) - at(-2, 0))) / 12
    terms[:, 7] = (8 * (at(0, 1) - at(0, -1)) - (at(0, 2) - at(0, -2))) / 12
    terms[:, 5] = terms[:, 6] ** 2 + terms[:, 7] ** 2
    terms[:, 8] = (scaled[0] - scaled[1])[:, _HALO:-_HALO, _HALO:-_HALO]
    np.copyto(terms, 0, where=np.isnan(terms[:, 5:6] + terms[:, 8:]))
    return terms.reshape(len(terms), 9, SIDE**2)


def _without_first(products: np.ndarray, count: int) -> np.ndarray:
    """Regress the first terms out of a stack of Gram matrices: their Schur complements."""
    first, mixed = products[:, :count, :count] + 1e-6 * np.eye(count), products[:, :count, count:]
    explained = mixed.swapaxes(1, 2) @ np.linalg.solve(first, mixed)
    return np.asarray(products[:, count:, count:] - explained)


def match_tiles(
    one: np.ndarray, other: np.ndarray, factor: int, points: np.ndarray, tried: np.ndarray
) -> Matches:
    """Compare the tiles around `points` in a level of `one` with those `tried` away in `other`.

    Tiles are cut at whole pixels and the rest is linearised, so nothing is interpolated.
    """
    corners = np.round((points + (1 + 1j) / 2) / factor - (SIDE / 2 + _HALO) * (1 + 1j))
    whole = np.round(tried / factor)
    terms = _regressors(_cut(one, corners), _cut(other, corners + whole))
    products = (terms @ terms.swapaxes(1, 2)).astype(float)
    counts, level = products[:, 0, 0], _without_first(products, 3)
    variance = level[:, 0, 0] + level[:, -1, -1] / 4
    is_usable = (counts > SIDE**2 / 2) & (variance > 1e-3 * counts)
    variance = np.where(is_usable, variance, 1)
    rest = _without_first(level, 3) / variance[:, None, None]
    hessian, slope = rest[:, :2, :2] + 1e-6 * np.eye(2), rest[:, :2, 2]

    def misfit_at(step: np.ndarray) -> np.ndarray:
        change = np.einsum("ti,tij,tj->t", step, hessian, step) - 2 * (step * slope).sum(axis=1)
        return np.where(is_usable, rest[:, 2, 2] + change, np.inf)

    best, fraction = np.linalg.solve(hessian, slope[..., None])[..., 0], tried / factor - whole
    least = misfit_at(best)
    weights = (least < MAX_MISFIT) * _INDEPENDENT * counts / (least + MIN_MISFIT) / factor**2
    weights /= 1 + least / _SYSTEMATIC_MISFIT
    weakest, strongest = np.linalg.eigvalsh(level[:, 3:5, 3:5]).T
    return Matches(
        points,
        factor * (whole + best @ [1, 1j]),
        hessian / factor**2,
        hessian * weights[:, None, None],
        misfit_at(np.c_[fraction.real, fraction.imag]),
        least,
        weakest > 0.2 * strongest,
    )
