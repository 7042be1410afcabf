"""Corners that are found in both views, wherever they lie, to a small fraction of a pixel."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import report
from ..._runtime.parallel import parallel_map

_SEARCH_PIXELS, _FINE_PIXELS = 130_000, 1_500_000  # the views are shrunk to at most these
_CELLS = 900  # each gives its best corner, so that all parts of the image have a say
_CANDIDATES = 2500
_REACH = 6  # of a patch, in pixels
_FAINTEST = 0.002  # of the range; a weaker gradient is rounding or sheen
_LEAST_LIKENESS, _LEAD = 0.8, 0.6  # the correlation, and its shortfall over the runner-up's
_NEIGHBOURS, _ALIKE = 6, 0.04  # two of them must have moved alike, to this share of the size
_ROUNDS = 3


class Features(NamedTuple):
    """(y, x) for each, in the full views' pixels."""

    left: np.ndarray
    right: np.ndarray
    tried: int = 0  # the corners that the left view had


def _corners(image: np.ndarray) -> np.ndarray:
    """Shi and Tomasi's, the strongest first."""
    from scipy.ndimage import maximum_filter, uniform_filter

    dy, dx = np.gradient(image)
    yy, xx, xy = (uniform_filter(product, 5) for product in (dy * dy, dx * dx, dx * dy))
    strength = (yy + xx) / 2 - np.hypot((yy - xx) / 2, xy)
    is_peak = (strength == maximum_filter(strength, 3)) & (strength > _FAINTEST**2)
    points = np.argwhere(is_peak[_REACH:-_REACH, _REACH:-_REACH]) + _REACH
    return points[np.argsort(-strength[*points.T], kind="stable")]


def _spread_out(points: np.ndarray, pixels: int, cells: int) -> np.ndarray:
    cell = points // max(math.sqrt(pixels / cells), 1)
    return points[np.sort(np.unique(cell[:, 0] * pixels + cell[:, 1], return_index=True)[1])]


def _normalised(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    patches = patches - patches.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.square(patches).sum(axis=1, keepdims=True)) + np.float32(1e-9)
    return patches / norms, norms


def _patches(image: np.ndarray, points: np.ndarray, stride: int) -> np.ndarray:
    y, x = np.mgrid[-_REACH : _REACH + 1 : stride, -_REACH : _REACH + 1 : stride].reshape(2, -1)
    rows, columns = points[:, :1] + y, points[:, 1:] + x
    return image[rows.clip(0, len(image) - 1), columns.clip(0, image.shape[1] - 1)]


def _paired(left: np.ndarray, right: np.ndarray) -> Features:
    mine, theirs = parallel_map(_corners, (left, right))
    mine = _spread_out(mine, left.size, _CELLS)
    theirs = _spread_out(theirs, right.size, 2 * _CANDIDATES)[:_CANDIDATES]
    if min(len(mine), len(theirs)) <= _NEIGHBOURS:
        return Features(mine[:0], mine[:0], len(mine))
    one, other = (_normalised(_patches(*view, 2))[0] for view in ((left, mine), (right, theirs)))
    # einsum keeps clear of BLAS, whose idle threads would spin against the solver's.
    scores = np.einsum("ik,kj->ij", one, np.ascontiguousarray(other.T))
    best, likeness = scores.argmax(axis=1), scores.max(axis=1)
    scores[np.arange(len(mine)), best] = -1
    is_clear = (likeness > _LEAST_LIKENESS) & (1 - likeness < _LEAD * (1 - scores.max(axis=1)))
    tried, mine, theirs = len(mine), mine[is_clear], theirs[best[is_clear]]
    distances = sum(np.square(np.subtract.outer(axis, axis)) for axis in mine.T)
    near, moves = np.argsort(distances, axis=1)[:, 1 : _NEIGHBOURS + 1], theirs - mine
    is_alike = np.abs(moves[near] - moves[:, None]).max(axis=2) <= 1 + _ALIKE * max(left.shape)
    is_supported = is_alike.sum(axis=1) >= 2
    return Features(mine[is_supported], theirs[is_supported], tried)


def _followed(left: np.ndarray, right: np.ndarray, found: Features) -> Features:
    """Lucas and Kanade's method. The patch may shear and stretch along x, as a slope makes it."""
    points = np.rint(found.left).astype(int)
    y, x = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1).astype(np.float32)
    patches = _patches(left, points, 1)
    unit, norms = _normalised(patches)
    slopes = np.gradient(patches.reshape(-1, 2 * _REACH + 1, 2 * _REACH + 1), axis=(1, 2))
    dy, dx = (slope.reshape(patches.shape) / norms for slope in slopes)
    terms = np.stack([dy, dx, dx * y, dx * x], axis=1)
    terms -= terms.mean(axis=2, keepdims=True)
    system = np.einsum("nik,njk->nij", terms, terms) + 1e-5 * np.eye(4)
    state = np.pad(found.right + points - found.left, ((0, 0), (0, 2)))[..., None].astype(float)
    for _ in range(_ROUNDS):
        places = state[:, 0] + y, state[:, 1] + x + state[:, 2] * y + state[:, 3] * x
        seen, _ = _normalised(_sampled(right, *places))
        pull = np.einsum("nik,nk->ni", terms, unit - seen)[..., None]
        state += np.linalg.solve(system, pull).clip(-1.5, 1.5)
    is_good = (unit * seen).sum(axis=1) > _LEAST_LIKENESS
    return Features(points[is_good], state[is_good, :2, 0], found.tried)


def _shrunk(view: np.ndarray, factor: int) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(block_means(view, factor, factor), 0.8))


def _sampled(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    halves = zip(np.array_split(rows, 2), np.array_split(columns, 2), strict=True)
    sample = partial(map_coordinates, image, order=1, mode="nearest")
    return np.concatenate(parallel_map(sample, halves))


def find_features(left: np.ndarray, right: np.ndarray) -> Features:
    """The views are grey."""
    coarse, fine = (math.ceil(math.sqrt(left.size / n)) for n in (_SEARCH_PIXELS, _FINE_PIXELS))
    found = Features(np.empty((0, 2)), np.empty((0, 2)))
    if min(left.shape) // coarse <= 4 * _REACH:
        return found
    for factor in dict.fromkeys([coarse, fine]):
        report("matching")
        small = parallel_map(partial(_shrunk, factor=factor), (left, right))
        centre = (factor - 1) / 2
        here = Features(*((one - centre) / factor for one in found[:2]), found.tried)  # type: ignore[call-arg]
        here = _paired(*small) if factor == coarse else here
        here = _followed(small[0], small[1], here) if len(here.left) else here
        found = Features(here.left * factor + centre, here.right * factor + centre, here.tried)
    return found
