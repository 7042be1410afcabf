"""The noise's variance over the brightness, read from the flattest blocks of each brightness.

A detector gives a straight line. Clipping and gamma bend it, so a brightness keeps its own
value where that is trustworthy: if it is lower, since structure only adds, or if its blocks
look like pure noise.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..cosines import Blocks

SIDE = 8  # small, so that a block has one brightness
_Y, _X = np.mgrid[:SIDE, :SIDE]
_IS_EVEN = (_Y + _X) % 2 == 0
_BINS = 8  # of equal width, cut again into as many of equal count
_SMALLEST_BIN, _FLATTEST, _FEWEST = 8, 0.2, 3  # separate blocks, a share, separate blocks
_HOT = 8.0  # a block with this many times the usual energy holds a hot pixel
_MODEL_ERROR = 0.08  # what the line may miss without counting as bent
# In standard errors squared. Structure explains a value above the line, and little one below.
_MOST_LOSS_ABOVE, _MOST_LOSS_BELOW = 5.0, 12.0
_SLOPE_LOSS = 8.0  # what a slope must gain to be believed
_PURE = 1.35  # coarse over fine energy, each in units of the noise's spectrum
_LEAST_VARIANCE = 1e-12


class Bins(NamedTuple):
    brightness: np.ndarray
    variances: np.ndarray
    errors: np.ndarray  # relative
    are_pure: np.ndarray


class Energies(NamedTuple):
    """For each block, in units in which noise of variance 1 gives 1."""

    fine: np.ndarray  # (2, blocks), of the even and odd cosines in which noise has most share
    coarse: np.ndarray  # (2, blocks), of the even and odd ones that show structure first
    size: int  # of the fine cosines


def energies_of(blocks: Blocks, power: np.ndarray, share: float) -> Energies:
    """`share` of the cosines count as fine."""
    energies = (blocks.coefficients**2).reshape(-1, SIDE**2)
    power, is_coarse = power.ravel(), ((_Y + _X < 4) & (_Y + _X > 0)).ravel()
    can_be_fine = (_Y + _X >= 4).ravel()
    can_be_fine &= power >= min(
        0.3, *(power[can_be_fine & (_IS_EVEN.ravel() == half)].max() for half in (0, 1))
    )
    purity = np.where(can_be_fine, power / (energies.mean(axis=0) + 1e-30), -1)
    halves = _IS_EVEN.ravel(), ~_IS_EVEN.ravel()
    is_fine = np.any(
        [half & (purity >= np.quantile(purity[half & can_be_fine], 1 - share)) for half in halves],
        axis=0,
    )
    is_other = ~is_fine & (power > 0.3) & (_Y + _X > 0).ravel() & (_Y + _X < 6).ravel() | is_coarse

    def mean(band: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("bk,k->b", energies, (band / power / band.sum()).astype("f4")))

    fine, coarse = ([mean(band & half) for half in halves] for band in (is_fine, is_other))
    return Energies(np.array(fine), np.array(coarse), int(is_fine.sum()))


def _members(brightness: np.ndarray, fewest: int) -> list[np.ndarray]:
    order = np.argsort(brightness, kind="stable")
    ordered = brightness[order]
    marks = np.linspace(ordered[0], ordered[-1], _BINS + 1), ordered[:: len(order) // _BINS + 1]
    cuts = [0]
    for cut in np.unique(ordered.searchsorted(np.concatenate(marks), "right")):
        if cuts[-1] + fewest <= cut <= len(order) - fewest:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def measure_bins(blocks: Blocks, energies: Energies) -> Bins:
    rows, copies = [], blocks.overlap**2
    for members in _members(blocks.brightness, round(_SMALLEST_BIN * copies)):
        count = max(round(_FLATTEST * len(members)), round(_FEWEST * copies))
        # Each half is measured where the other is flat. Within a half, cosines share noise.
        flat = members[np.argsort(energies.coarse[::-1, members], kind="stable")[:, :count]]
        fine, coarse = (np.take_along_axis(one, flat, 1) for one in energies[:2])
        usual = fine <= _HOT * np.quantile(fine, 0.9)
        error = np.sqrt(2 * blocks.overlap / (count * energies.size) + _MODEL_ERROR**2)
        is_pure = coarse[0].mean() < _PURE * fine[0].mean()  # ramps are odd, and do no harm
        rows.append((blocks.brightness[flat[usual]].mean(), fine[usual].mean(), error, is_pure))
    brightness, variances, errors, are_pure = np.array(rows, float).T
    return Bins(brightness, np.maximum(variances, _LEAST_VARIANCE), errors, are_pure > 0)


def _misses(bins: Bins, line: np.ndarray) -> np.ndarray:
    """In standard errors. `line` is (…, 2): the variance at brightness 0, and the slope."""
    fitted = np.maximum(line[..., :1] + line[..., 1:] * bins.brightness, _LEAST_VARIANCE)
    return np.asarray(np.log(bins.variances / fitted) / bins.errors)


def _best(bins: Bins, lines: np.ndarray) -> tuple[np.ndarray, float]:
    misses = _misses(bins, lines)
    is_excused = (misses > 0) & ~bins.are_pure
    losses = np.minimum(misses**2, np.where(is_excused, _MOST_LOSS_ABOVE, _MOST_LOSS_BELOW))
    # Padding and saturation have no noise at all, and no say.
    losses = (losses * (bins.variances > 1e3 * _LEAST_VARIANCE)).sum(axis=1)
    return lines[losses.argmin()], float(losses.min())


def fit_line(bins: Bins, gain: float | None) -> np.ndarray:
    """The line through two bins that suits the others best, then fitted to those near it."""
    brightness, variances = bins[:2]
    slope = gain or 0.0
    line, loss = _best(bins, np.stack([variances - slope * brightness, 0 * variances + slope], 1))
    pairs = list(itertools.combinations(range(len(variances)), 2))
    first, second = np.array(pairs, int).reshape(-1, 2).T
    is_sloped = False
    if gain is None and len(pairs):
        run = np.maximum(brightness[second] - brightness[first], 1e-9)
        slopes = (variances[second] - variances[first]) / run
        lines = np.stack([variances[first] - slopes * brightness[first], slopes], axis=1)
        sloped, sloped_loss = _best(bins, lines)
        is_sloped = sloped_loss + _SLOPE_LOSS < loss
        line = sloped if is_sloped else line
    weights = (np.abs(_misses(bins, line)) < 2) / (variances * bins.errors)
    terms = np.stack([weights, weights * brightness * is_sloped], axis=1)
    rest = weights * (variances - line[0] - line[1] * brightness)
    return np.asarray(line + np.linalg.lstsq(terms, rest)[0])


def curve_through(bins: Bins, line: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Brightnesses and their variances, out to ± `reach`."""
    misses = _misses(bins, line)
    is_own = (misses < -3) | ((misses > 3) & bins.are_pure)
    variances = np.where(is_own, bins.variances, line[0] + line[1] * bins.brightness)
    # Beyond the bins the line's slope goes on, unless the curve has left the line.
    ends = np.array([-reach, reach])
    slopes = np.where(is_own[[0, -1]] & (line[1] * ends > 0), 0, line[1])
    outer = variances[[0, -1]] + slopes * (ends - bins.brightness[[0, -1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.where(outer < 0, bins.brightness[[0, -1]] - variances[[0, -1]] / slopes, ends)
    brightness = np.concatenate([ends[:1], bins.brightness, ends[1:]])
    variances = np.concatenate([outer[:1], variances, outer[1:]]).clip(_LEAST_VARIANCE)
    return np.maximum.accumulate(brightness), variances
