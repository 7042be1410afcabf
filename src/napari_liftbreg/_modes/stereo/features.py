"""Sparse matches between the two views, in any direction and to a small fraction of a pixel.

Corners are matched by normalised cross-correlation on small copies of the views, and then refined
by the Lucas-Kanade method. They show how well the pair is rectified.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import report
from ..._runtime.parallel import parallel_map

# The views are reduced to at most this many pixels for matching, and for the last refinement.
_SEARCH_PIXELS, _FINE_PIXELS = 130_000, 1_500_000
# The left view is divided into about this many cells. Each gives its best corner, so that the
# matches cover the whole image.
_CELLS = 900
# The largest number of corners in the right view that they are compared with.
_CANDIDATES = 2500
# The patches that are compared reach this many pixels from their centre.
_PATCH_RADIUS = 6
_PATCH_OFFSETS = np.mgrid[-_PATCH_RADIUS : _PATCH_RADIUS + 1, -_PATCH_RADIUS : _PATCH_RADIUS + 1]
# A weaker gradient, as a share of the range, is rounding or sheen and not texture.
_MIN_GRADIENT = 0.002
# A match needs this correlation, and 1 − correlation must be below this share of the second best's
# (the ratio test).
_MIN_CORRELATION, _MAX_DISTANCE_RATIO = 0.8, 0.6
# Of a match's nearest neighbours, two must have the same displacement, to within this share of the
# image's size.
_NEIGHBOURS, _MOTION_TOLERANCE = 6, 0.04
# The number of Lucas-Kanade iterations at each resolution.
_ITERATIONS = 3


class Features(NamedTuple):
    """Pairs of matching points, each as (y, x) in the pixels of the full views."""

    left: np.ndarray
    right: np.ndarray
    corner_count: int = 0  # how many corners of the left view were tried


def _detect_corners(image: np.ndarray) -> np.ndarray:
    """Return the (y, x) of the image's corners, the strongest first.

    They are the local maxima of the structure tensor's smaller eigenvalue (Shi and Tomasi, CVPR
    1994), with the tensor averaged over 5 × 5 pixels. `skimage.feature.peak_local_max` is as quick,
    but importing it takes half a second, which would add a tenth to the first run.
    """
    from scipy.ndimage import maximum_filter, uniform_filter

    dy, dx = np.gradient(image)
    yy, xx, xy = (uniform_filter(product, 5) for product in (dy * dy, dx * dx, dx * dy))
    strength = (yy + xx) / 2 - np.hypot((yy - xx) / 2, xy)
    is_peak = (strength == maximum_filter(strength, 3)) & (strength > _MIN_GRADIENT**2)
    points = (
        np.argwhere(is_peak[_PATCH_RADIUS:-_PATCH_RADIUS, _PATCH_RADIUS:-_PATCH_RADIUS])
        + _PATCH_RADIUS
    )
    return points[np.argsort(-strength[*points.T], kind="stable")]


def _best_per_cell(points: np.ndarray, pixels: int, cells: int) -> np.ndarray:
    """Keep the first point in each of about `cells` squares that tile an image of `pixels`."""
    cell = points // max(math.sqrt(pixels / cells), 1)
    return points[np.sort(np.unique(cell[:, 0] * pixels + cell[:, 1], return_index=True)[1])]


def _normalised(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows with zero mean and unit norm, and the norms that they had."""
    patches = patches - patches.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.square(patches).sum(axis=1, keepdims=True)) + np.float32(1e-9)
    return patches / norms, norms


def _patches(image: np.ndarray, points: np.ndarray, stride: int) -> np.ndarray:
    """Return every `stride`-th pixel of the patch around each point, with one patch in each row."""
    y, x = _PATCH_OFFSETS[:, ::stride, ::stride].reshape(2, -1)
    rows, columns = points[:, :1] + y, points[:, 1:] + x
    return image[rows.clip(0, len(image) - 1), columns.clip(0, image.shape[1] - 1)]


def _match_corners(left: np.ndarray, right: np.ndarray) -> Features:
    """Match the left view's corners to the right view's, to whole pixels.

    A match is kept if it correlates well, is clearly better than the second best, and moves as some
    of its neighbours do.
    """
    in_left, in_right = parallel_map(_detect_corners, (left, right))
    in_left = _best_per_cell(in_left, left.size, _CELLS)
    in_right = _best_per_cell(in_right, right.size, 2 * _CANDIDATES)[:_CANDIDATES]
    if min(len(in_left), len(in_right)) <= _NEIGHBOURS:
        return Features(in_left[:0], in_left[:0], len(in_left))
    one, other = (
        _normalised(_patches(*view, 2))[0] for view in ((left, in_left), (right, in_right))
    )
    # einsum avoids BLAS, whose idle threads would spin against the solver's.
    scores = np.einsum("ik,kj->ij", one, np.ascontiguousarray(other.T))
    best, correlation = scores.argmax(axis=1), scores.max(axis=1)
    scores[np.arange(len(in_left)), best] = -1
    passes_ratio_test = 1 - correlation < _MAX_DISTANCE_RATIO * (1 - scores.max(axis=1))
    is_distinct = (correlation > _MIN_CORRELATION) & passes_ratio_test
    corner_count = len(in_left)
    in_left = in_left[is_distinct]
    in_right = in_right[best[is_distinct]]
    distances = sum(np.square(np.subtract.outer(axis, axis)) for axis in in_left.T)
    near, motions = np.argsort(distances, axis=1)[:, 1 : _NEIGHBOURS + 1], in_right - in_left
    tolerance = 1 + _MOTION_TOLERANCE * max(left.shape)
    moves_alike = np.abs(motions[near] - motions[:, None]).max(axis=2) <= tolerance
    is_supported = moves_alike.sum(axis=1) >= 2
    return Features(in_left[is_supported], in_right[is_supported], corner_count)


def _lucas_kanade(left: np.ndarray, right: np.ndarray, found: Features) -> Features:
    """Refine the matches by the method of Lucas and Kanade (1981), and drop those that fit badly.

    Gauss-Newton steps minimise the squared difference of the normalised patches over four
    parameters: the position, and a shear and a stretch along x, which a slanted surface causes.
    """
    points = np.rint(found.left).astype(int)
    y, x = _PATCH_OFFSETS.reshape(2, -1).astype(np.float32)
    patches = _patches(left, points, 1)
    template, norms = _normalised(patches)
    derivatives = np.gradient(patches.reshape(-1, *_PATCH_OFFSETS.shape[1:]), axis=(1, 2))
    dy, dx = (derivative.reshape(patches.shape) / norms for derivative in derivatives)
    jacobian = np.stack([dy, dx, dx * y, dx * x], axis=1)
    jacobian -= jacobian.mean(axis=2, keepdims=True)
    hessian = np.einsum("nik,njk->nij", jacobian, jacobian) + 1e-5 * np.eye(4)
    warp = np.pad(found.right + points - found.left, ((0, 0), (0, 2)))[..., None].astype(float)
    for _ in range(_ITERATIONS):
        positions = warp[:, 0] + y, warp[:, 1] + x + warp[:, 2] * y + warp[:, 3] * x
        warped, _ = _normalised(_sample_bilinear(right, *positions))
        gradient = np.einsum("nik,nk->ni", jacobian, template - warped)[..., None]
        warp += np.linalg.solve(hessian, gradient).clip(-1.5, 1.5)
    is_good = (template * warped).sum(axis=1) > _MIN_CORRELATION
    return Features(points[is_good], warp[is_good, :2, 0], found.corner_count)


def _downsample(view: np.ndarray, factor: int) -> np.ndarray:
    """Reduce a view by block means, and smooth it lightly."""
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(block_means(view, factor, factor), 0.8))


def _sample_bilinear(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Interpolate the image at the given positions, in two halves that can run at once."""
    from scipy.ndimage import map_coordinates

    halves = zip(np.array_split(rows, 2), np.array_split(columns, 2), strict=True)
    sample = partial(map_coordinates, image, order=1, mode="nearest")
    return np.concatenate(parallel_map(sample, halves))


def find_features(left: np.ndarray, right: np.ndarray) -> Features:
    """Match corners between two grey views. Views that are too small give no matches."""
    coarse, fine = (math.ceil(math.sqrt(left.size / n)) for n in (_SEARCH_PIXELS, _FINE_PIXELS))
    found = Features(np.empty((0, 2)), np.empty((0, 2)))
    if min(left.shape) // coarse <= 4 * _PATCH_RADIUS:
        return found
    for factor in dict.fromkeys([coarse, fine]):
        report("matching")
        small = parallel_map(partial(_downsample, factor=factor), (left, right))
        centre = (factor - 1) / 2
        here = Features(*((one - centre) / factor for one in found[:2]), found.corner_count)  # type: ignore[call-arg]
        here = _match_corners(*small) if factor == coarse else here
        here = _lucas_kanade(small[0], small[1], here) if len(here.left) else here
        found = Features(
            here.left * factor + centre, here.right * factor + centre, here.corner_count
        )
    return found
