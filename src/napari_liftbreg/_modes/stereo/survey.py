"""A quick look at a pair: its disparity range, and whether it is what stereo expects."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._runtime.monitor import report, warn
from ..._runtime.side_by_side import side_by_side
from .consistency import best_matches, consistent
from .costs import matching_costs
from .views import Views, colour_steps

_SURVEY_WIDTH = 256
_RECTIFICATION_WIDTH = 800
_SMALLEST = 24  # pixels across, below which there is nothing to judge
_PATCH, _ROW_SEARCH = 9, 6
_DISTINCT = 0.55, 0.7  # the second is for fine or noisy texture, and lets in more mistakes
_FEWEST_RELIABLE, _ENOUGH_RELIABLE = 0.03, 0.08
_CUT_OFF = 0.03


def _shrunk(image: np.ndarray, width: int) -> tuple[np.ndarray, int]:
    """Block means of the grey image, as (1, y, x), and the size of a block."""
    _, rows, columns = image.shape
    factor = math.ceil(columns / width)
    tall = max(min(factor, rows), math.ceil(rows / (2 * width)))
    grey = image[:, : rows // tall * tall, : columns // factor * factor].mean(axis=0)
    return grey.reshape(rows // tall, tall, -1, factor).mean(axis=(1, 3))[None], factor


def _reliable_disparities(views: Views, smoothed: bool) -> tuple[np.ndarray, int, float]:
    """Matches at a small size over a wide range; their uncertainty; their share of pixels."""
    (left, factor), (right, _) = (_shrunk(view, _SURVEY_WIDTH) for view in views[:2])
    if smoothed:
        left, right = (view + np.roll(view, 1, 2) for view in (left, right))
        left, right = ((view + np.roll(view, -1, 2)) / 4 for view in (left, right))
    values = np.arange(-(left.shape[2] // 2), left.shape[2] // 2 + 1.0)
    volume = matching_costs(left, right, colour_steps(left), values, "census")
    matches = best_matches(volume, values)
    # A reliable match stands well below the pixel's other costs, and has agreeing neighbours.
    lowest, usual = volume.min(axis=0), volume[::4].mean(axis=0, dtype=np.float32)
    agreed = consistent(matches.left, matches.right)
    for ratio in _DISTINCT:
        candidates = np.where(agreed & (lowest < ratio * usual), matches.left, np.nan)
        around = sliding_window_view(np.pad(candidates, 2, "edge"), (5, 5))
        reliable = (np.abs(around - candidates[..., None, None]) <= 1).mean(axis=(2, 3)) > 0.9
        if reliable.mean() > _ENOUGH_RELIABLE:
            break
    return factor * candidates[reliable], factor, float(reliable.mean())


def _unit_patches(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    patches = sliding_window_view(rows, (_PATCH, _PATCH)).reshape(-1, _PATCH**2)
    patches = patches - patches.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.einsum("ij,ij->i", patches, patches))
    return patches / np.maximum(norms, 1e-6)[:, None], norms


def _row_offset(views: Views) -> float:
    """How far above or below its own row a typical textured patch finds its match."""
    (left, _), (right, _) = (_shrunk(view, _RECTIFICATION_WIDTH) for view in views[:2])
    height, offsets = left.shape[1], []
    if height < _PATCH + 2 * _ROW_SEARCH:
        return 0.0
    for top in np.unique(np.linspace(_ROW_SEARCH, height - _PATCH - _ROW_SEARCH, 8).astype(int)):
        mine, norms = _unit_patches(left[0, top : top + _PATCH])
        theirs, _ = _unit_patches(right[0, top - _ROW_SEARCH : top + _PATCH + _ROW_SEARCH])
        picked = mine[norms >= np.median(norms)][:: max(1, len(mine) // 40)]
        # einsum keeps clear of BLAS, whose idle threads would spin against the solver's.
        scores = np.einsum("ik,jk->ij", picked, theirs).reshape(len(picked), -1, len(mine)).max(2)
        ranked = np.sort(scores, axis=1)
        clear = (ranked[:, -1] > 0.8) & (1 - ranked[:, -1] < 0.5 * (1 - ranked[:, -4]) - 1e-4)
        offsets.extend(np.abs(scores[clear].argmax(axis=1) - _ROW_SEARCH))
    return float(np.median(offsets)) * views.left.shape[1] / height if len(offsets) >= 10 else 0.0


def survey(views: Views, given: tuple[float, ...] | None) -> tuple[float, ...]:
    """Warn of what looks wrong, and return the range to search."""
    width = views.left.shape[2]
    fallback = given or (0.0, float(max(1, width // 4)))
    if width < _SMALLEST:
        return fallback
    report("matching")
    reliable, offset = side_by_side(
        lambda: _reliable_disparities(views, smoothed=False), lambda: _row_offset(views)
    )
    found, blur, share = reliable
    if share < _ENOUGH_RELIABLE:  # random dots do not match half a pixel apart, unless smoothed
        found, blur, share = _reliable_disparities(views, smoothed=True)
    if offset >= 1.5:
        warn(
            f"The pair looks unrectified: matches lie about {offset:.0f} rows apart. "
            "Rectify it first, so that each point is on the same row in both views."
        )
    if share < _FEWEST_RELIABLE:
        if offset < 1.5:
            guess = "" if given else f" The disparity range is a guess, 0 to {fallback[1]:g}."
            warn(f"Few pixels match: the pair has little texture, or is not rectified.{guess}")
        return fallback
    # A small patch far from all else is repeated texture, matched to the wrong copy.
    low, high = np.quantile(found, [0.01, 0.99])
    reach = max(high - low, 0.1 * width)
    low, high = np.quantile(found[(found > low - reach) & (found < high + reach)], [0.0005, 0.9995])
    if np.mean(found < -blur / 2) > 0.8 and (given is None or given[0] >= 0):
        warn(
            "The pair looks swapped: nearly all disparities are negative. Exchange left and "
            "right, or give a negative disparity range if that is meant."
        )
    elif given is not None:
        outside = np.mean((found < given[0] - blur) | (found > given[1] + blur))
        if outside > _CUT_OFF:
            warn(
                f"The disparity range {given[0]:g} to {given[1]:g} cuts off {outside:.0%} of the "
                f"scene, which spans about {low:.0f} to {high:.0f}. Widen it, or leave it out."
            )
    margin = blur + 1 + 0.1 * (high - low)
    limit = width - 1.0
    return given or (max(math.floor(low - margin), -limit), min(math.ceil(high + margin), limit))
