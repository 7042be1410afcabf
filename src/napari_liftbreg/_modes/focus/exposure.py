"""Deciding whether the exposure changes between the slices, or their brightness is signal.

Defocus keeps the light of a large tile, so the slices' levels follow from their tiles. Two things
must then hold before they are evened out. Exposure changes every tile, dark or bright, by one
factor. And it jumps, whereas fluorescence swells and fades smoothly as the sections pass through a
specimen, or as that bleaches.
"""

import itertools

import numpy as np

from ..._images.resampling import block_means
from .choices import Choice

# There are about so many tiles along the shorter side.
_TILES = 8
# A tile below this share of the brightest is black, and has no ratio to speak of.
_BLACK = 0.02
# A smaller change of the level is not worth a correction.
_MIN_CHANGE = 0.02
# A tile follows the level if that explains the first share of the squares of its changes. The
# second share of the tiles must.
_EXPLAINED, _MIN_FOLLOWING = 0.75, 0.7
# The largest jump must be the first share of the whole change. If the level only rises and then
# falls, as over a thin layer, it must be the second: a lone slice that is out of line.
_JUMP, _LONE_JUMP = 0.45, 0.85
# A picture whose histogram is skewed by less than this has dark things on a bright ground.
_BRIGHT_FIELD_SKEW = -0.5
# Even then, a stack that gets this many times as bright as its ends is taken for sections.
_MAX_SWELL = 1.3
# A higher gain would bring up little but noise.
_MAX_GAIN = 8.0


def tile_means(grey: np.ndarray, missing: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the means of each pair of neighbours over the cells that both have: (pairs, 2, tiles).

    A tile that is mostly missing has the mean 0.
    """
    sides = [
        max(size // round(_TILES * min(size / min(grey.shape[1:]), 4)), 1)
        for size in grey.shape[1:]
    ]
    means = []
    for pair in itertools.pairwise(order):
        known = (~(missing[pair[0]] | missing[pair[1]])).astype(np.float32)
        shares = block_means(known, *sides).ravel()
        shares = np.where(shares > 0.5, shares, np.inf)
        means.append([block_means(grey[k] * known, *sides).ravel() / shares for k in pair])
    return np.array(means, float)


def _changes(means: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the level's logarithmic steps, and the share of the tiles that follow them.

    The steps are the medians of the lit tiles', which a few saturated ones do not sway.
    """
    is_lit = (means > _BLACK * np.abs(means).max(axis=2, keepdims=True)).all(axis=1)
    ratios = np.diff(np.log(np.where(is_lit[:, None], means, 1)), axis=1)[:, 0]
    steps = np.array(
        [np.median(r[lit]) if lit.any() else 0 for r, lit in zip(ratios, is_lit, strict=True)]
    )
    left = np.square((ratios - steps[:, None]) * is_lit).sum(axis=0)
    follows = left < (1 - _EXPLAINED) * np.square(ratios).sum(axis=0)
    return steps, float(follows.sum() / max(is_lit.any(axis=0).sum(), 1))


def has_jumps(steps: np.ndarray) -> bool:
    """Return whether the level changes by steps that are out of line with those beside them."""
    from scipy.ndimage import median_filter

    levels = np.r_[0, np.cumsum(steps)]
    jump = np.abs(steps - median_filter(steps, 3, mode="constant")).max() / np.ptp(levels)
    hull = np.minimum(np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1])
    if (hull - levels).max() > _JUMP / 2 * np.ptp(levels):
        return bool(jump > _JUMP)
    # With very few slices, any swell looks like a jump.
    return len(steps) > 3 and bool(jump > _LONE_JUMP)


def _is_lit_from_outside(values: np.ndarray, is_colour: bool) -> bool:
    """Return whether a slice is bright-field, or a colour photograph without a dark ground."""
    if not values.size:
        return False
    deviations = values - values.mean(dtype=float)
    if np.mean(deviations**3) < _BRIGHT_FIELD_SKEW * deviations.std() ** 3:
        return True
    dark, bright = np.quantile(values, [0.25, 0.99])
    return is_colour and bool(dark > bright / 4)


def find_gains(
    grey: np.ndarray,
    missing: np.ndarray,
    order: np.ndarray,
    is_colour: bool,
    exposure: bool | None,
) -> tuple[np.ndarray, Choice]:
    """Return the factor that brings each aligned slice to the median exposure, or 1."""
    gains = np.ones(len(grey))

    def left(evidence: str) -> tuple[np.ndarray, Choice]:
        return gains, Choice("Exposure", "left as it is", evidence, "exposure=True")

    if exposure is False:
        return left("that was asked for")
    steps, following = _changes(tile_means(grey, missing, order))
    levels = np.r_[0, np.cumsum(steps)]
    change, middle = float(np.expm1(np.ptp(levels))), order[len(order) // 2]
    varies = (
        f"the brightness varies {f'by {change:.0%}' if change < 1 else f'{change + 1:.1f}-fold'}"
    )
    swell = np.exp(levels.max() - levels[[0, -1]].max())
    if exposure:
        reason = "and that was asked for"
    elif change < _MIN_CHANGE:
        return left(f"most of the picture keeps its brightness to within {_MIN_CHANGE:.0%}")
    elif following < _MIN_FOLLOWING:
        return left(f"{varies}, but only {following:.0%} of the picture changes by one factor")
    elif has_jumps(steps):
        reason = f"in jumps, and {following:.0%} of the picture changes by one factor"
    elif swell < _MAX_SWELL and _is_lit_from_outside(grey[middle][~missing[middle]], is_colour):
        reason = f"on a bright ground, and {following:.0%} of the picture changes by one factor"
    else:
        return left(f"{varies}, but smoothly, as fluorescence does through a specimen")
    gains[order] = np.exp(np.median(levels) - levels).clip(1 / _MAX_GAIN, _MAX_GAIN)
    return gains, Choice("Exposure", "evened out", f"{varies}, {reason}", "exposure=False")
