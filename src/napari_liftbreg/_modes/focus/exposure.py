"""Deciding whether the exposure changes between the slices, or their brightness is signal.

Defocus keeps the light of a large tile, so the slices' levels follow from their tiles. Three things
must then hold before they are evened out. Exposure changes every tile, dark or bright, by one
factor. It leaves the scene as it is, whereas optical sections each show something else, or nothing.
And it jumps, whereas fluorescence swells and fades smoothly, or bleaches.
"""

import itertools

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import warn
from .choices import Choice

# There are about so many tiles along the shorter side. They are then far wider than the blur, so
# that little light crosses their borders, and still many enough to vote.
_TILES = 8
# The longer side has at most so many times as many. In a long strip the tiles are not square.
_MAX_ASPECT = 4
# Each pair of neighbours must share so many lit tiles. A few may all lie on one bead.
_MIN_LIT = 6
# Slices show the same scene if the means of their tiles correlate by this much.
_SAME_SCENE = 0.5
# A slice with more than so many times the median contrast between its tiles is a section through a
# layer.
_MAX_CONTRAST = 2.0
# A tile below this share of the brightest is black, and has no ratio to speak of.
_BLACK = 0.02
# A smaller change of the level is not worth a correction.
_MIN_CHANGE = 0.02
# A tile follows the level if that explains the first share of the squares of its changes. The
# second share of the tiles must.
_EXPLAINED, _MIN_FOLLOWING = 0.75, 0.7
# A step is a jump if it is out of line by the first share of the level's whole range. Without a dip
# it must be so by the second, as a lone bright slice or a single switch of the exposure is.
_JUMP, _LONE_JUMP = 0.3, 0.85
# A dip counts if it is deeper than this share of the range.
_DIP = 0.1
# A picture whose histogram is skewed by less than this has dark things on a bright ground.
_BRIGHT_FIELD_SKEW = -0.5
# Even then, a stack that gets this many times as bright as its ends is taken for sections.
_MAX_SWELL = 1.3
# A higher gain would bring up little but noise.
_MAX_GAIN = 8.0
# An uneven change that is left gets a warning if it is more than this share of the light.
_DOUBTFUL_CHANGE = 0.1


def tile_means(grey: np.ndarray, missing: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the means of each pair of neighbours over the cells that both have: (pairs, 2, tiles).

    A tile that is mostly missing has the mean 0.
    """
    shape = grey.shape[1:]
    counts = [round(_TILES * min(size / min(shape), _MAX_ASPECT)) for size in shape]
    sides = [max(size // count, 1) for size, count in zip(shape, counts, strict=True)]
    means = []
    for pair in itertools.pairwise(order):
        known = (~(missing[pair[0]] | missing[pair[1]])).astype(np.float32)
        shares = block_means(known, *sides).ravel()
        shares = np.where(shares > 0.5, shares, np.inf)
        means.append([block_means(grey[k] * known, *sides).ravel() / shares for k in pair])
    return np.array(means, float)


def slice_means(pairs: np.ndarray) -> np.ndarray:
    """Turn `tile_means` into (slices, tiles), keeping to the tiles that all slices have, if any."""
    means = np.concatenate([pairs[:, 0], pairs[-1:, 1]])
    return means[:, means.all(axis=0)] if means.all(axis=0).any() else means


def is_same_scene(means: np.ndarray) -> bool:
    """Return whether all slices have the same dark and bright tiles, given as (slices, tiles)."""
    patterns = means - means.mean(axis=1, keepdims=True)
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-30
    return bool((patterns @ patterns.T).min() > _SAME_SCENE)


def _is_layer(means: np.ndarray) -> bool:
    """Return whether a few slices have far more contrast between their tiles than most."""
    contrasts = means.std(axis=1)
    return bool(contrasts.max() > _MAX_CONTRAST * np.median(contrasts))


def _changes(means: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the level's logarithmic steps, and the share of the tiles that follow them.

    The steps are the medians of the lit tiles', which a few saturated ones do not sway. The share
    is 0 if too few tiles are lit.
    """
    is_lit = (means > _BLACK * np.abs(means).max(axis=2, keepdims=True)).all(axis=1)
    ratios = np.diff(np.log(np.where(is_lit[:, None], means, 1)), axis=1)[:, 0]
    steps = np.array(
        [np.median(r[lit]) if lit.any() else 0 for r, lit in zip(ratios, is_lit, strict=True)]
    )
    left = np.square((ratios - steps[:, None]) * is_lit).sum(axis=0)
    follows = left < (1 - _EXPLAINED) * np.square(ratios).sum(axis=0)
    has_enough = is_lit.sum(axis=1).min() >= _MIN_LIT
    return steps, float(follows.sum() / is_lit.any(axis=0).sum()) if has_enough else 0.0


def _largest_jump(steps: np.ndarray) -> float:
    """Return how far a step is out of line at most, as a share of the level's range.

    On a smooth curve each step lies between the two beside it, and so is the median of the three.
    Its distance from that median is therefore its jump. Beyond the ends, the level stands still.
    """
    from scipy.ndimage import median_filter

    jumps = np.abs(steps - median_filter(steps, 3, mode="constant"))
    return float(jumps.max() / np.ptp(np.r_[0, np.cumsum(steps)]))


def _has_dip(steps: np.ndarray) -> bool:
    """Return whether some slice has a clearly brighter one somewhere on either side."""
    levels = np.r_[0, np.cumsum(steps)]
    brightest_before = np.maximum.accumulate(levels)
    brightest_after = np.maximum.accumulate(levels[::-1])[::-1]
    dips = np.minimum(brightest_before, brightest_after) - levels
    return bool(dips.max() > _DIP * np.ptp(levels))


def has_jumps(steps: np.ndarray) -> bool:
    """Return whether the level changes by steps that are out of line with those beside them.

    Flicker has dips. One fluorescent layer has none, but its peak may be sharp, so without a dip a
    much larger jump is asked for.
    """
    if _has_dip(steps):
        return _largest_jump(steps) > _JUMP
    # With very few slices, any swell looks like a jump.
    return len(steps) > 3 and _largest_jump(steps) > _LONE_JUMP


def _may_flicker(means: np.ndarray, spans: np.ndarray) -> bool:
    """Return whether one scene, given as (slices, tiles), changes its light unevenly.

    The steps are the tiles' medians, which a glint does not sway. The light is counted from the
    darkest tile, so that a camera's offset cannot hide them.
    """
    steps = np.median(np.diff(means, axis=0), axis=1)
    light = means.mean() - means.min(axis=1).mean()
    if np.ptp(np.r_[0, np.cumsum(steps)]) <= _DOUBTFUL_CHANGE * light or not is_same_scene(means):
        return False
    steps = np.repeat(steps / spans, spans)
    return _has_dip(steps) or (not _is_layer(means) and _largest_jump(steps) > _JUMP)


def _is_lit_from_outside(values: np.ndarray, is_photograph: bool) -> bool:
    """Return whether a slice is bright-field, or a colour photograph without a dark ground."""
    if not values.size:
        return False
    deviations = values - values.mean(dtype=float)
    if np.mean(deviations**3) < _BRIGHT_FIELD_SKEW * deviations.std() ** 3:
        return True
    dark, bright = np.quantile(values, [0.25, 0.99])
    return is_photograph and bool(dark > bright / 4)


def find_gains(
    grey: np.ndarray,
    missing: np.ndarray,
    order: np.ndarray,
    spans: np.ndarray,
    is_photograph: bool,
    exposure: bool | None,
) -> tuple[np.ndarray, Choice]:
    """Return the factor that brings each aligned slice to the median exposure, or 1.

    `spans` counts the steps from each slice of `order` to the next, which is 2 across a blank one.
    """
    gains = np.ones(len(grey))

    if exposure is False:
        return gains, Choice("Exposure", "left as it is", "that was asked for", "exposure=True")
    pairs = tile_means(grey, missing, order)
    (steps, following), means = _changes(pairs), slice_means(pairs)

    def left(evidence: str) -> tuple[np.ndarray, Choice]:
        if _may_flicker(means, spans):
            warn(
                "The slices differ in brightness and were left so, since that may be the "
                "specimen's own light. If the lamp or the exposure changed, subtract any offset "
                "of the camera and give exposure=True."
            )
        return gains, Choice("Exposure", "left as it is", evidence, "exposure=True")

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
    elif not is_same_scene(means):
        return left(f"{varies}, but the slices show different things, as optical sections do")
    elif _is_layer(means):
        return left(f"{varies}, but a few slices have most of the light, as in a thin layer")
    elif has_jumps(np.repeat(steps / spans, spans)):
        reason = f"in jumps, and {following:.0%} of the picture changes by one factor"
    elif swell < _MAX_SWELL and _is_lit_from_outside(grey[middle][~missing[middle]], is_photograph):
        reason = f"on a bright ground, and {following:.0%} of the picture changes by one factor"
    else:
        return left(f"{varies}, but without clear jumps, as fluorescence does")
    gains[order] = np.exp(np.median(levels) - levels).clip(1 / _MAX_GAIN, _MAX_GAIN)
    return gains, Choice("Exposure", "evened out", f"{varies}, {reason}", "exposure=False")
