"""Shrinking a movie's coefficients: the DCT of blocks in space, and Haar wavelets along time.

What stays the same for a while gathers in a few coefficients of long windows, where the noise is
low. An event makes large coefficients at its own time, and those are kept. With f a coefficient,
σ² its noise and g that of a guide, there are two rules for the gain:

    without a guide   max(0, 1 − (λ / z)³),   z = f² / σ², pooled over neighbouring frequencies
    with a guide      s / (s + 1),            s = (g² / (c σ²))^(3/2)

Nothing is pooled over time, so an event does not open the gate for the frames before it.

The blocks overlap by half. The kernel works on strips that are one block high and `LANES` wide.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ...._runtime.compiling import float32, kernel, routine
from ...._runtime.lanes import LANES, absolute, broadcast, lane_sum, load, maximum, sqrt, store
from ...._runtime.matrices import multiply
from ...._runtime.monitor import report
from ...._runtime.padding import aligned_zeros
from ...._runtime.team import Team, band, launch, team_size
from ...._runtime.thread_pool import shared_thread_pool
from ..dct import dct_matrix
from .haar import earlier_shares, merge, merge_variances, split, split_variances, window_count

# A kernel call on so many pixels takes about a tenth of a second, so cancelling is quick.
_PIXELS_PER_LAUNCH = 2_000_000
# So many pixels at the start and the end of each axis are covered by too few blocks.
MARGINS = 8, 12
_KAISER_BETA = 3.0
_POOLING = 0.25, 0.5, 0.25
# This much is added to each variance, in units of the noise's level squared, to prevent 0 / 0.
_LEAST_VARIANCE = 1e-6


class Rule(NamedTuple):
    """The thresholds, λ or c, of a block's frequencies, each times the noise's power there."""

    details: np.ndarray  # (side, side)
    means: np.ndarray  # the same for the longest windows
    power: np.ndarray  # the noise's power alone
    mean_power: np.ndarray  # the same in the longest windows, with any fixed pattern


class Shrunk(NamedTuple):
    """A filtered movie. With a guide, each block also has its estimated errors in each frame."""

    frames: np.ndarray
    risks: np.ndarray  # (2, frames, rows, columns): of this filter, and of that frame's alone


class _Strip(NamedTuple):
    """The matrices that act on a strip from the left and from the right, and the rule for it."""

    forward: np.ndarray
    forward_across: np.ndarray
    inverse: np.ndarray  # with the window
    inverse_across: np.ndarray
    pool: np.ndarray
    pool_across: np.ndarray
    detail_thresholds: np.ndarray  # with a guide, these two are raised to the power 3/2
    mean_thresholds: np.ndarray
    power: np.ndarray
    mean_power: np.ndarray
    inverse_power: np.ndarray
    is_constant: np.ndarray  # 1 at each block's mean, and 0 at its other frequencies


class _Scratch(NamedTuple):
    """Each thread's working memory for one strip. Its arrays begin with an axis of threads."""

    means: np.ndarray  # (2, windows, side, lanes), of the movie and of the guide
    details: np.ndarray  # (levels + 1, windows, side, lanes); the last is the guide's
    variances: np.ndarray  # (levels + 1, windows, lanes); the last is that of the means
    strips: np.ndarray  # (2, side, lanes)


@routine
def _transform(
    left: np.ndarray, strip: np.ndarray, right: np.ndarray, between: np.ndarray, out: np.ndarray
) -> None:
    """Set out = left @ strip @ right."""
    multiply(left, strip, between, float32(0))
    multiply(between, right, out, float32(0))


@routine
def _gains_by_pooling(
    values: np.ndarray, variance: Any, is_mean: bool, strip: _Strip, work: np.ndarray
) -> None:
    """Write the gains of the rule without a guide to `work[0]`."""
    gains, one = work[0], float32(1)
    thresholds = strip.mean_thresholds if is_mean else strip.detail_thresholds
    for row in range(len(values)):
        value = load(values, row)
        if is_mean:  # a block's brightness is no sign of detail
            value = value - value * load(strip.is_constant, row)
        store(gains, row, value * value * load(strip.inverse_power, row))
    _transform(strip.pool, gains, strip.pool_across, work[1], gains)
    for row in range(len(values)):
        threshold = variance * load(thresholds, row) * load(strip.inverse_power, row)
        share = threshold / maximum(load(gains, row), threshold)
        store(gains, row, one - share * share * share)


@routine
def _gains_by_guide(
    guide: np.ndarray, variance: Any, is_mean: bool, strip: _Strip, gains: np.ndarray
) -> None:
    """Write the gains of the rule with a guide, as |g|³ / (|g|³ + (c σ²)^(3/2))."""
    thresholds = strip.mean_thresholds if is_mean else strip.detail_thresholds
    noise = variance * sqrt(variance)
    for row in range(len(guide)):
        value = load(guide, row)
        cube = value * value * absolute(value)
        store(gains, row, cube / (cube + noise * load(thresholds, row)))


@routine
def _keep_constant(gains: np.ndarray, strip: _Strip) -> None:
    """Set the gain of each block's mean to 1."""
    store(gains, 0, maximum(load(gains, 0), load(strip.is_constant, 0)))


@routine
def _risk(gains: np.ndarray, variance: Any, power: np.ndarray) -> Any:
    """Return Σ gain · σ² over the rows, which is the error of a Wiener filter."""
    total = broadcast(0)
    for row in range(len(gains)):
        total = total + load(gains, row) * load(power, row)
    return total * variance


@routine
def _shrink(
    values: np.ndarray,
    guide: np.ndarray,
    variances: np.ndarray,
    windows: range,
    is_mean: bool,
    has_guide: bool,
    strip: _Strip,
    work: np.ndarray,
) -> None:
    """Shrink these `windows` of one band, and replace their variances by their risks."""
    gains = work[0]
    for e in windows:
        variance = load(variances, e)
        if has_guide:
            _gains_by_guide(guide[e], variance, is_mean, strip, gains)
        else:
            _gains_by_pooling(values[e], variance, is_mean, strip, work)
        if is_mean:
            _keep_constant(gains, strip)
        store(variances, e, _risk(gains, variance, strip.mean_power if is_mean else strip.power))
        for row in range(len(gains)):
            store(values[e], row, load(gains, row) * load(values[e], row))


@kernel
def _filter_strips(
    team: Team,
    movie: np.ndarray,
    guide: np.ndarray,
    has_guide: bool,
    block_variances: np.ndarray,
    corners: np.ndarray,
    shares: np.ndarray,
    strip: _Strip,
    out: Shrunk,
    scratch: _Scratch,
) -> None:
    """Filter the strips whose first (y, x) are `corners`, and add them to `out`.

    They must not overlap, since the threads write them at once. `shares` are the transform's
    `earlier_shares`. With a guide a strip is one block, so the sum of its lanes is its risk.
    """
    frames, levels, side = len(movie), len(shares), len(strip.forward)
    means, guide_means = scratch.means[team.rank, 0], scratch.means[team.rank, 1]
    details, variances = scratch.details[team.rank], scratch.variances[team.rank]
    work, stride = scratch.strips[team.rank], side // 2
    for number in band(team, len(corners)):
        top, left = corners[number, 0], corners[number, 1]
        y, x = top // stride, left // stride
        for t in range(frames):
            for lane in range(LANES):
                variances[levels, t, lane] = block_variances[t, y, x + 2 * (lane // side)]
            pixels = movie[t, top : top + side, left : left + LANES]
            _transform(strip.forward, pixels, strip.forward_across, work[1], means[t])
            if has_guide:
                pixels = guide[t, top : top + side, left : left + LANES]
                _transform(strip.forward, pixels, strip.forward_across, work[1], guide_means[t])
                variance = load(variances[levels], t)
                _gains_by_guide(guide_means[t], variance, False, strip, work[0])
                _keep_constant(work[0], strip)
                out.risks[1, t, y, x] = lane_sum(_risk(work[0], variance, strip.power))
        for level in range(levels + 1):
            is_mean = level == levels
            values, pilot = (means, guide_means) if is_mean else (details[level], details[levels])
            if not is_mean:
                split(means, values, shares, frames, level)
                split_variances(variances[levels], variances[level], shares, frames, level)
                if has_guide:
                    split(guide_means, pilot, shares, frames, level)
            # Where one of two windows is empty, there is no detail.
            used = range(0 if is_mean else 1 << level, window_count(frames, level))
            _shrink(values, pilot, variances[level], used, is_mean, has_guide, strip, work)
        for level in range(levels - 1, -1, -1):
            merge(means, details[level], shares, frames, level)
            merge_variances(variances[levels], variances[level], shares, frames, level)
        for t in range(frames):
            out.risks[0, t, y, x] = lane_sum(load(variances[levels], t))
            multiply(means[t], strip.inverse_across, work[1], float32(0))
            pixels = out.frames[t, top : top + side, left : left + LANES]
            multiply(strip.inverse, work[1], pixels, float32(1))


def _make_strip(rule: Rule, has_guide: bool) -> _Strip:
    """Build the matrices for strips of blocks that have the shape of the rule's arrays."""
    from scipy.ndimage import convolve1d

    side = len(rule.power)
    window = np.kaiser(side, _KAISER_BETA)
    window /= window + np.roll(window, side // 2)  # so that overlapping blocks sum to 1
    forward, pool = dct_matrix(side), convolve1d(np.eye(side), _POOLING, mode="nearest")
    blocks, parts = np.eye(LANES // side), []
    for matrix in (forward, (forward * window).T, pool):
        parts += [matrix, np.kron(blocks, matrix.T)]
    is_constant = np.arange(side**2).reshape(side, side) == 0
    thresholds = (one ** (1.5 if has_guide else 1) for one in rule[:2])
    spectra = *thresholds, rule.power, rule.mean_power, 1 / rule.power, is_constant
    parts += [np.tile(one, len(blocks)) for one in spectra]
    return _Strip(*(np.ascontiguousarray(part, np.float32) for part in parts))


@shared_thread_pool()
def shrink_movie(
    movie: np.ndarray, guide: np.ndarray | None, variances: np.ndarray, rule: Rule
) -> Shrunk:
    """Filter a float32 (t, y, x) movie in blocks of side 8, or with a guide of side `LANES`.

    The frames' sides must be multiples of `LANES`. `variances` has the noise of each block, and
    these lie half a side apart. The output is valid within the `MARGINS`.
    """
    strip, shares = _make_strip(rule, guide is not None), earlier_shares(len(movie))
    (levels, windows), side, (height, width) = shares.shape, len(rule.power), movie.shape[1:]
    variances = np.ascontiguousarray(variances + _LEAST_VARIANCE, np.float32)
    out = Shrunk(np.zeros_like(movie), np.zeros((2, *variances.shape), np.float32))
    threads = team_size(movie.size)
    scratch = _Scratch(
        aligned_zeros((threads, 2, windows, side, LANES)),
        aligned_zeros((threads, levels + 1, windows, side, LANES)),
        aligned_zeros((threads, levels + 1, windows, LANES)),
        aligned_zeros((threads, 2, side, LANES)),
    )
    images = movie, movie if guide is None else guide, guide is not None, variances
    batch = max(threads, _PIXELS_PER_LAUNCH // (len(movie) * side * LANES))
    for top, left in itertools.product((0, side // 2), repeat=2):
        tops, lefts = range(top, height - side + 1, side), range(left, width - LANES + 1, LANES)
        corners = np.array(list(itertools.product(tops, lefts)), np.int64)
        for start in range(0, len(corners), batch):
            report("refining")
            some = corners[start : start + batch]
            launch(_filter_strips, threads, *images, some, shares, strip, out, scratch)
    return out
