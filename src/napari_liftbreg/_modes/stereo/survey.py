"""A quick look at a pair: its disparity range, and whether it is what stereo expects."""

import math
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import report, warn
from .consistency import best_matches, consistent
from .costs import RECIPES, WIDE_CENSUS, matching_costs
from .features import Features
from .paths import aggregated
from .views import Views, colour_steps, textured

_WIDTH = 256  # the views are shrunk to this, where a search of half the width is quick
_SMALLEST = 24  # pixels across, below which there is nothing to judge
_DISTINCT = 0.55, 0.7  # the second is for fine or noisy texture, and lets in more mistakes
_FEWEST_RELIABLE, _ENOUGH_RELIABLE = 0.03, 0.08  # of the pixels; chance gives under 0.01
_CUT_OFF = 0.03  # of the scene; less may be mistakes
_AROUND = 2  # a reliable match has agreeing neighbours this far


class Survey(NamedTuple):
    found: np.ndarray  # reliable disparities
    blur: int  # their uncertainty
    share: float  # of the pixels


def _shrunk(image: np.ndarray, smoothed: bool) -> tuple[np.ndarray, int]:
    """Block means of the grey image, as (1, y, x), and the width of a block."""
    _, rows, columns = image.shape
    factor = math.ceil(columns / _WIDTH)
    tall = max(min(factor, rows), math.ceil(rows / (2 * _WIDTH)))
    small = block_means(image.mean(axis=0), tall, factor)[None]
    if smoothed:
        small = small + np.roll(small, 1, 2)
        small = (small + np.roll(small, -1, 2)) / 4
    return small, factor


def _is_supported(candidates: np.ndarray) -> np.ndarray:
    (height, width), side = candidates.shape, 2 * _AROUND + 1
    wide = np.pad(candidates, _AROUND, "edge")
    near = (wide[y : y + height, x : x + width] for y, x in np.ndindex(side, side))
    return np.asarray(sum(np.abs(one - candidates) <= 1 for one in near) > 0.9 * side**2)


def _look(views: Views, smoothed: bool, along_paths: bool) -> Survey:
    (left, factor), (right, _) = (_shrunk(view, smoothed) for view in views[:2])
    values, steps = np.arange(-(left.shape[2] // 2), left.shape[2] // 2 + 1.0), colour_steps(left)
    volume = matching_costs(
        left, right, steps, values, RECIPES["census"] if along_paths else WIDE_CENSUS
    )
    matches = best_matches(aggregated(volume, steps) if along_paths else volume, values)
    agreed = consistent(matches.left, matches.right)
    lowest, usual = volume.min(axis=1), volume[:, ::4].mean(axis=1, dtype=np.float32)
    if along_paths:
        agreed &= textured(steps)
        samples = np.rint(matches.left - values[0]).astype(np.intp)
        lowest = np.take_along_axis(volume, samples[:, None], axis=1)[:, 0]
    for ratio in _DISTINCT[along_paths:]:
        candidates = np.where(agreed & (lowest < ratio * usual), matches.left, np.nan)
        reliable = _is_supported(candidates)
        if reliable.mean() > _ENOUGH_RELIABLE:
            break
    return Survey(factor * candidates[reliable], factor, float(reliable.mean()))


def _extent(survey: Survey, width: int) -> tuple[float, float]:
    """A small patch far from all else is repeated texture, matched to the wrong copy."""
    found = survey.found
    low, high = np.quantile(found, [0.01, 0.99])
    reach = max(high - low, 0.1 * width)
    low, high = np.quantile(found[(found > low - reach) & (found < high + reach)], [0.0005, 0.9995])
    return low, high


def _check(survey: Survey, given: tuple[float, ...] | None, low: float, high: float) -> None:
    found, blur, _ = survey
    if np.mean(found < -blur / 2) > 0.8 and high < blur / 2 and (given is None or given[0] >= 0):
        warn(
            "The pair looks swapped: all disparities are negative. Exchange left and right. If "
            "the cameras converge or the views are shifted, give a negative disparity range."
        )
    elif given is not None:
        outside = np.mean((found < given[0] - blur) | (found > given[1] + blur))
        if outside > _CUT_OFF:
            warn(
                f"The disparity range {given[0]:g} to {given[1]:g} cuts off {outside:.0%} of the "
                f"scene, which spans about {low:.0f} to {high:.0f}. Widen it, or leave it out."
            )


def _warn_of_few_matches(features: Features, guess: str) -> None:
    if features.tried > 100 and len(features.left) < 0.02 * features.tried:
        warn(
            "Few pixels match, though there is texture: the views are unrelated pictures, or one "
            f"is turned far or mirrored. Check that both show the same scene, upright.{guess}"
        )
    else:
        warn(f"Few pixels match: the pair has little texture, or is not rectified.{guess}")


def disparity_range(
    views: Views, features: Features, given: tuple[float, ...] | None, along_paths: bool
) -> tuple[float, ...]:
    """Warn of what looks wrong, and return the range to search."""
    width = views.left.shape[2]
    guess = 0.0, float(max(1, width // 4))
    if width < _SMALLEST:
        return given or guess
    report("matching")
    survey = _look(views, False, along_paths)
    if survey.share < _ENOUGH_RELIABLE:  # random dots match half a pixel apart only if smoothed
        survey = _look(views, True, along_paths)
    if survey.share < _FEWEST_RELIABLE:
        said = "" if given else f" The disparity range is a guess, 0 to {guess[1]:g}."
        _warn_of_few_matches(features, said)
        return given or guess
    low, high = _extent(survey, width)
    _check(survey, given, low, high)
    margin, limit = survey.blur + 1 + 0.1 * (high - low), width - 1.0
    return given or (max(math.floor(low - margin), -limit), min(math.ceil(high + margin), limit))
