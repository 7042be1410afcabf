"""Estimating the disparity range from small copies of the views, and checking a given range."""

import math
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import report, warn
from .consistency import best_matches, left_right_check
from .costs import COST_PARAMETERS, WIDE_CENSUS, matching_costs
from .features import Features
from .repetition import Valleys, find_valleys, mostly_repeats
from .semi_global import aggregate_paths
from .views import Views, colour_differences, texture_mask

# The views are reduced to at most this width, at which a search over half the width in both
# directions is quick.
_WIDTH = 256
# Narrower views give no estimate.
_MIN_WIDTH = 24
# A match is distinct if its cost is below this share of the pixel's mean cost. The second ratio is
# for fine or noisy texture, and admits more mistakes.
_MAX_COST_RATIOS = 0.55, 0.7
# With less than the first share of reliable pixels there is no estimate, and with the second no
# further attempt is made. Chance gives under 0.01.
_MIN_RELIABLE, _ENOUGH_RELIABLE = 0.03, 0.08
# A given range gets a warning if this share of the scene lies outside it. Less may be wrong
# matches.
_MAX_OUTSIDE = 0.03
# A reliable match agrees with its neighbours up to this many pixels away.
_SUPPORT_RADIUS = 2
# So many matched corners beyond an end of the range are an object, and fewer may be mistakes.
_MIN_CORNERS = 4


class CoarseMatches(NamedTuple):
    """The reliable matches between the reduced views, in the pixels of the full ones."""

    disparities: np.ndarray
    uncertainty: int  # the width of a reduced pixel
    share: float  # the share of the pixels that are reliable
    valleys: Valleys


class DisparityRange(NamedTuple):
    """The range to search. If it was not given, `evidence` says in words how it came about."""

    low: float
    high: float
    evidence: str = ""
    valleys: Valleys | None = None  # those of the wide search, if that has set the range


def _downsample(image: np.ndarray, smoothed: bool) -> tuple[np.ndarray, int]:
    """Return block means of the grey image as (1, y, x), and the width of a block.

    With `smoothed`, the rows are also filtered by (1, 2, 1) / 4.
    """
    from scipy.ndimage import correlate1d

    _, rows, columns = image.shape
    factor = math.ceil(columns / _WIDTH)
    block_height = max(min(factor, rows), math.ceil(rows / (2 * _WIDTH)))
    small = block_means(image.mean(axis=0), block_height, factor)[None]
    if smoothed:
        small = correlate1d(small, [0.25, 0.5, 0.25], mode="wrap")
    return small, factor


def _is_supported(candidates: np.ndarray) -> np.ndarray:
    """Return where over nine tenths of a window's disparities are within 1 of the centre's.

    `scipy.ndimage.generic_filter` takes over a hundred times as long, or 4 % of a default run.
    """
    (height, width), side = candidates.shape, 2 * _SUPPORT_RADIUS + 1
    padded = np.pad(candidates, _SUPPORT_RADIUS, "edge")
    near = (padded[y : y + height, x : x + width] for y, x in np.ndindex(side, side))
    return np.asarray(sum(np.abs(one - candidates) <= 1 for one in near) > 0.9 * side**2)


def _match_coarsely(views: Views, smoothed: bool, semi_global: bool) -> CoarseMatches:
    """Match the reduced views, and keep the matches that are consistent, distinct and supported."""
    (left, factor), (right, _) = (_downsample(view, smoothed) for view in views[:2])
    values = np.arange(-(left.shape[2] // 2), left.shape[2] // 2 + 1.0)
    differences = colour_differences(left)
    volume = matching_costs(
        left, right, differences, values, COST_PARAMETERS["census"] if semi_global else WIDE_CENSUS
    )
    matches = best_matches(aggregate_paths(volume, differences) if semi_global else volume, values)
    is_consistent = left_right_check(matches.left, matches.right)
    lowest, mean_cost = volume.min(axis=1), volume[:, ::4].mean(axis=1, dtype=np.float32)
    if semi_global:
        is_consistent &= texture_mask(differences)
        samples = np.rint(matches.left - values[0]).astype(np.intp)
        lowest = np.take_along_axis(volume, samples[:, None], axis=1)[:, 0]
    for ratio in _MAX_COST_RATIOS[semi_global:]:
        candidates = np.where(is_consistent & (lowest < ratio * mean_cost), matches.left, np.nan)
        reliable = _is_supported(candidates)
        if reliable.mean() > _ENOUGH_RELIABLE:
            break
    share = float(reliable.mean())
    return CoarseMatches(factor * candidates[reliable], factor, share, find_valleys(volume))


def _disparity_extent(coarse: CoarseMatches, width: int) -> tuple[float, float]:
    """Return the lowest and the highest disparity, without outliers.

    A small patch far from all other disparities is repeated texture, matched to the wrong copy.
    """
    disparities = coarse.disparities
    low, high = np.quantile(disparities, [0.01, 0.99])
    max_distance = max(high - low, 0.1 * width)
    low, high = np.quantile(
        disparities[(disparities > low - max_distance) & (disparities < high + max_distance)],
        [0.0005, 0.9995],
    )
    return low, high


def _warn_of_wrong_range(
    coarse: CoarseMatches, given: tuple[float, ...] | None, low: float, high: float
) -> None:
    """Warn if the views look swapped, or if a `given` range cuts off a part of the scene."""
    disparities, uncertainty = coarse[:2]
    if (
        np.mean(disparities < -uncertainty / 2) > 0.8
        and high < uncertainty / 2
        and (given is None or given[0] >= 0)
    ):
        warn(
            "The pair looks swapped: all disparities are negative. Exchange left and right. If "
            "the cameras converge or the views are shifted, give a negative disparity range."
        )
    elif given is not None:
        outside = np.mean(
            (disparities < given[0] - uncertainty) | (disparities > given[1] + uncertainty)
        )
        if outside > _MAX_OUTSIDE:
            warn(
                f"The disparity range {given[0]:g} to {given[1]:g} cuts off {outside:.0%} of the "
                f"scene, which spans about {low:.0f} to {high:.0f}. Widen it, or leave it out."
            )


def _warn_of_few_matches(features: Features, guess: str) -> None:
    """Warn that matching failed, with the likelier cause. `guess` is appended to the message."""
    if features.corner_count > 100 and len(features.left) < 0.02 * features.corner_count:
        warn(
            "Few pixels match, though there is texture: the views are unrelated pictures, or one "
            f"is turned far or mirrored. Check that both show the same scene, upright.{guess}"
        )
    else:
        warn(f"Few pixels match: the pair has little texture, or is not rectified.{guess}")


def _with_corners(features: Features, low: float, high: float, margin: float) -> DisparityRange:
    """Check a range against the matched corners, and extend it to any object that they show.

    The corners were matched by another method and without any range, so they find small objects
    far from all else, which the reduced views lose or take for mistakes.
    """
    down, across = (features.left - features.right).T
    found = np.sort(across[np.abs(down) < 1])
    if len(found) < _MIN_CORNERS:
        return DisparityRange(low, high, "too few corners match to check it")
    lowest, highest = found[_MIN_CORNERS - 1], found[-_MIN_CORNERS]
    if low <= lowest and highest <= high:
        inside = np.sum((found >= low) & (found <= high))
        return DisparityRange(low, high, f"it holds {inside} of {len(found)} matched corners")
    low = low if low <= lowest else lowest - margin
    high = high if highest <= high else highest + margin
    return DisparityRange(low, high, "it was widened for matched corners beyond it")


def disparity_range(
    views: Views, features: Features, given: tuple[float, ...] | None, semi_global: bool
) -> DisparityRange:
    """Return the range to search, and warn of a pair or a `given` range that looks wrong.

    A given range is returned as it is. Otherwise it is the extent of the coarse matches with a
    margin, or 0 to a quarter of the width if there are too few of them.
    """
    width = views.left.shape[2]
    fallback = DisparityRange(
        0.0, float(max(1, width // 4)), "it is a guess, as too little matches"
    )
    fallback = fallback if given is None else DisparityRange(given[0], given[1])
    if width < _MIN_WIDTH:
        return fallback
    report("matching")
    coarse = _match_coarsely(views, False, semi_global)
    if coarse.share < _ENOUGH_RELIABLE:  # random dots match half a pixel apart only if smoothed
        coarse = _match_coarsely(views, True, semi_global)
    if coarse.share < _MIN_RELIABLE:
        remark = "" if given else f" The disparity range is a guess, 0 to {fallback.high:g}."
        if not mostly_repeats(coarse.valleys):  # that cause is named with the confidence
            _warn_of_few_matches(features, remark)
        return fallback if given else fallback._replace(valleys=coarse.valleys)
    low, high = _disparity_extent(coarse, width)
    _warn_of_wrong_range(coarse, given, low, high)
    if given:
        return fallback
    margin, limit = coarse.uncertainty + 1 + 0.1 * (high - low), width - 1.0
    low, high, check, _ = _with_corners(features, low - margin, high + margin, margin)
    evidence = f"it spans the {coarse.share:.0%} of a small copy that match well, and {check}"
    low, high = max(math.floor(low), -limit), min(math.ceil(high), limit)
    return DisparityRange(low, high, evidence, coarse.valleys)
