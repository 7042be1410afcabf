"""The noise level function: the noise's variance as a function of the brightness.

Blocks are binned by brightness, and each bin's variance is read from the high DCT frequencies of
its flattest blocks. Poisson-Gaussian noise gives a straight line, variance = a + gain · brightness,
which is fitted robustly.

Clipping and gamma bend that line. A bin that lies far off it therefore keeps its measured variance
where that can be trusted: if it is lower, since structure can only add to it, or if its blocks look
like pure noise.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dct import DCTBlocks

# The blocks are small, so that each has about one brightness.
SIDE = 8
_Y, _X = np.mgrid[:SIDE, :SIDE]
# The DCT coefficients are split into two halves, like the squares of a chessboard.
_IS_EVEN = (_Y + _X) % 2 == 0
# The brightness is cut into this many bins of equal width, and again into as many of equal count.
_BINS = 8
# A bin has at least `_MIN_BIN_BLOCKS` blocks. Its flattest `_FLAT_SHARE` are measured, but at least
# `_MIN_FLAT_BLOCKS`. Both counts are of blocks that do not overlap.
_MIN_BIN_BLOCKS, _FLAT_SHARE, _MIN_FLAT_BLOCKS = 8, 0.2, 3
# A block with this many times its bin's 90th percentile of energy holds a hot pixel.
_HOT_PIXEL_FACTOR = 8.0
# The relative error that is allowed to the line before the curve counts as bent.
_MODEL_ERROR = 0.08
# A bin's squared residual, in standard errors, is truncated here. The limit is lower above the
# line, where structure can explain it.
_MAX_LOSS_ABOVE, _MAX_LOSS_BELOW = 5.0, 12.0
# A sloped line is preferred to a constant only if it lowers the loss by this much.
_SLOPE_PENALTY = 8.0
# Blocks look like pure noise if their coarse energy is less than this multiple of their fine
# energy, each relative to the noise's spectrum.
_PURE_NOISE_RATIO = 1.35
# Two bands count as level if the logarithm of their ratio is less than this, on average over bins.
_MAX_BAND_STEP = 0.2
# With a step above this, the specimen surely reaches into the first band too.
_CLEAR_BAND_STEP = 0.4
# Gamma can lift a bin this far above the line. A higher one is made of clusters of hot pixels.
_MAX_BEND = 8.0
# The brightest blocks overrule the curve from this many times its variance, if their fine bands
# agree to within the second factor. Sharp lines and textures come close to that, and cost far more
# if taken for noise than noise does if it is kept.
_MAX_BRIGHTEST_EXCESS, _MAX_BRIGHTEST_STEP = 4.0, 1.8
# The floor under all variances, which keeps their logarithms finite.
_MIN_VARIANCE = 1e-12


class Bins(NamedTuple):
    """The mean brightness and the measured noise variance of each bin."""

    brightness: np.ndarray
    variances: np.ndarray
    errors: np.ndarray  # the variances' relative standard errors
    are_pure_noise: np.ndarray
    are_level: np.ndarray  # the finest frequencies agree, so no specimen reaches them
    are_bounds: np.ndarray  # they are far from agreeing, so the variance is only an upper bound


class Energies(NamedTuple):
    """Each block's mean squared DCT coefficient in some bands, scaled so that unit noise gives 1.

    A band's array is (2, blocks), for the even and the odd half of the coefficients.
    """

    fine: np.ndarray  # of several bands, in the order of the noise's share in them
    coarse: np.ndarray  # of the frequencies that show structure first
    sizes: np.ndarray  # the number of frequencies in each fine band

    @property
    def all_fine(self) -> np.ndarray:
        """The energy of the fine bands together."""
        return np.asarray(np.average(self.fine, axis=0, weights=self.sizes))


def band_energies(blocks: DCTBlocks, power: np.ndarray, edges: Sequence[float]) -> Energies:
    """Measure the blocks' energies, for noise with the spectrum `power`.

    The higher frequencies are ranked by the noise's power relative to the blocks' mean energy, and
    cut into the fine bands at the shares `edges`.
    """
    energies = (blocks.coefficients**2).reshape(-1, SIDE**2)
    power, degree, halves = power.ravel(), (_Y + _X).ravel(), (_IS_EVEN.ravel(), ~_IS_EVEN.ravel())
    can_be_fine = degree >= 4
    can_be_fine &= power >= min(0.3, *(power[can_be_fine & half].max() for half in halves))
    noise_share, ranks = power / (energies.mean(axis=0) + 1e-30), np.full(SIDE**2, np.inf)
    for half in halves:
        members = np.flatnonzero(half & can_be_fine)
        ranks[members[np.argsort(-noise_share[members])]] = np.arange(len(members)) / len(members)
    bands = [(ranks >= low) & (ranks < high) for low, high in itertools.pairwise(edges)]
    bands = [band for band in bands if all((band & half).any() for half in halves)]
    is_coarse = (degree < 4) | (ranks >= edges[-1]) & (power > 0.3) & (degree < 6)

    def means(band: np.ndarray) -> list[np.ndarray]:
        weights = ((band & half) / power / (band & half).sum() for half in halves)
        return [np.einsum("bk,k->b", energies, one.astype("f4")) for one in weights]

    fine, coarse = [means(band) for band in bands], means(is_coarse & (degree > 0))
    return Energies(np.array(fine), np.array(coarse), np.sum(bands, axis=1))


def _bin_members(brightness: np.ndarray, fewest: int, with_tail: bool) -> list[np.ndarray]:
    """Split the blocks' indices into bins of brightness, with at least `fewest` in each.

    They are cut at equal widths and at equal counts. `with_tail` adds cuts ever closer to the
    bright end, where a small specimen lies.
    """
    order = np.argsort(brightness, kind="stable")
    ordered = brightness[order]
    marks = [np.linspace(ordered[0], ordered[-1], _BINS + 1), ordered[:: len(order) // _BINS + 1]]
    if with_tail:
        counts = fewest * 3 ** np.arange(8)
        marks.append(ordered[::-1][counts[counts < len(order) / _BINS]])
    cuts = [0]
    for cut in np.unique(ordered.searchsorted(np.concatenate(marks), "right")):
        if cuts[-1] + fewest <= cut <= len(order) - fewest:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def _level_bands(means: np.ndarray, samples: np.ndarray) -> int:
    """Count the bands, from the first on, whose mean energies agree with those before them.

    A band that holds more is reached by the specimen. `samples` are the numbers of independent
    squares in the means.
    """
    for count in range(1, len(means)):
        error = np.sqrt(2 / samples[:count].sum() + 2 / samples[count])
        level = np.average(means[:count], weights=samples[:count])
        if means[count] > level * (1 + _MODEL_ERROR + 2 * error):
            return count
    return len(means)


def measure_bins(blocks: DCTBlocks, energies: Energies) -> Bins:
    """Estimate the variance in each bin, as the mean fine energy of its flattest blocks."""
    rows, steps, copies = [], [], blocks.overlap**2
    # Only several bands can tell a bright specimen's noise from its detail.
    has_bands = len(energies.sizes) > 1
    for members in _bin_members(blocks.brightness, round(_MIN_BIN_BLOCKS * copies), has_bands):
        count = max(round(_FLAT_SHARE * len(members)), round(_MIN_FLAT_BLOCKS * copies))
        # Each half is measured where the other is flat. Within a half, noise is correlated.
        flat = members[np.argsort(energies.coarse[::-1, members], kind="stable")[:, :count]]
        fine = np.take_along_axis(energies.fine, flat[None], 2)
        coarse = np.take_along_axis(energies.coarse, flat, 1)
        totals = np.average(fine, axis=0, weights=energies.sizes)
        is_inlier = totals <= _HOT_PIXEL_FACTOR * np.quantile(totals, 0.9)
        means, samples = fine[:, is_inlier].mean(axis=1), count * energies.sizes / blocks.overlap
        bands = _level_bands(means, samples)
        steps.append(np.log((means[int(has_bands)] + _MIN_VARIANCE) / (means[0] + _MIN_VARIANCE)))
        rows.append(
            (
                blocks.brightness[flat[is_inlier]].mean(),
                np.average(means[:bands], weights=samples[:bands]),
                np.sqrt(2 / samples[:bands].sum() + _MODEL_ERROR**2),
                # The even half is used, since a harmless ramp shows only in the odd one.
                coarse[0].mean() < _PURE_NOISE_RATIO * totals[0].mean(),
                bands > 1,
            )
        )
    brightness, variances, errors, is_pure_noise, is_level = np.array(rows, float).T
    # Sharp edges make a slight step from the first band to the second, which only many bins show.
    of_structure = np.array(steps)[is_pure_noise == 0]
    is_level *= of_structure.size == 0 or of_structure.mean() < _MAX_BAND_STEP
    is_bound = (np.array(steps) > _CLEAR_BAND_STEP) & (is_pure_noise + is_level == 0)
    is_bound &= not is_bound.all()  # bounds alone would leave the line free to fall to 0
    variances = np.maximum(variances, _MIN_VARIANCE)
    return Bins(brightness, variances, errors, is_pure_noise > 0, is_level > 0, is_bound)


def _residuals(bins: Bins, line: np.ndarray) -> np.ndarray:
    """Return log(measured / fitted variance) for each bin, in standard errors.

    `line` is (…, 2), and holds the variance at brightness 0 and the slope.
    """
    fitted = np.maximum(line[..., :1] + line[..., 1:] * bins.brightness, _MIN_VARIANCE)
    return np.asarray(np.log(bins.variances / fitted) / bins.errors)


def _best_line(bins: Bins, lines: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the line with the least sum of truncated squared residuals, and that sum."""
    residuals = _residuals(bins, lines)
    may_be_structure = (residuals > 0) & ~(bins.are_pure_noise | bins.are_level)
    losses = np.minimum(residuals**2, np.where(may_be_structure, _MAX_LOSS_ABOVE, _MAX_LOSS_BELOW))
    losses[(residuals > 0) & bins.are_bounds] = 0
    # Padding and saturation have no noise at all, and are left out.
    losses = (losses * (bins.variances > 1e2 * _MIN_VARIANCE)).sum(axis=1)
    return lines[losses.argmin()], float(losses.min())


def fit_line(bins: Bins, gain: float | None) -> np.ndarray:
    """Fit variance = intercept + slope · brightness robustly, and return those two numbers.

    The candidates are the lines through one bin with the slope `gain`, or 0 if that is unknown, and
    in that case also the lines through any two bins. The best is refined by weighted least squares
    on the bins within two standard errors of it.
    """
    brightness, variances = bins[:2]
    slope = gain or 0.0
    line, loss = _best_line(
        bins, np.stack([variances - slope * brightness, 0 * variances + slope], 1)
    )
    pairs = list(itertools.combinations(range(len(variances)), 2))
    first, second = np.array(pairs, int).reshape(-1, 2).T
    is_sloped = False
    if gain is None and len(pairs):
        run = np.maximum(brightness[second] - brightness[first], 1e-9)
        slopes = (variances[second] - variances[first]) / run
        lines = np.stack([variances[first] - slopes * brightness[first], slopes], axis=1)
        sloped, sloped_loss = _best_line(bins, lines)
        is_sloped = sloped_loss + _SLOPE_PENALTY < loss
        line = sloped if is_sloped else line
    weights = (np.abs(_residuals(bins, line)) < 2) / (variances * bins.errors)
    terms = np.stack([weights, weights * brightness * is_sloped], axis=1)
    rest = weights * (variances - line[0] - line[1] * brightness)
    return np.asarray(line + np.linalg.lstsq(terms, rest)[0])


def contradicts(bins: Bins, line: np.ndarray) -> bool:
    """Return whether the line has no noise left at a brightness that has as much as most others.

    A detector's variance ends only where the light does, so such a line was fitted to texture.
    """
    is_beyond = line[0] + line[1] * bins.brightness <= 0
    return bool(np.any(is_beyond & (bins.variances > np.median(bins.variances) / 2)))


def variance_curve(bins: Bins, line: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the brightnesses and variances of a piecewise linear curve out to ± `limit`.

    It follows the line, except at bins that are over three standard errors off and can be trusted.
    """
    residuals = _residuals(bins, line)
    is_plausible = residuals * bins.errors < np.log(_MAX_BEND)
    keeps_measured = (residuals < -3) | ((residuals > 3) & bins.are_pure_noise & is_plausible)
    variances = np.where(keeps_measured, bins.variances, line[0] + line[1] * bins.brightness)
    # Beyond the bins the line's slope goes on, unless the curve has left the line.
    ends = np.array([-limit, limit])
    slopes = np.where(keeps_measured[[0, -1]] & (line[1] * ends > 0), 0, line[1])
    outer = variances[[0, -1]] + slopes * (ends - bins.brightness[[0, -1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.where(outer < 0, bins.brightness[[0, -1]] - variances[[0, -1]] / slopes, ends)
    brightness = np.concatenate([ends[:1], bins.brightness, ends[1:]])
    variances = np.concatenate([outer[:1], variances, outer[1:]]).clip(_MIN_VARIANCE)
    return np.maximum.accumulate(brightness), variances


class Brightest(NamedTuple):
    """A variance curve after a look at the brightest blocks."""

    levels: np.ndarray
    variances: np.ndarray
    is_doubtful: bool = False  # they hold far more than the curve says, which is kept as detail


def with_brightest(
    blocks: DCTBlocks, energies: Energies, levels: np.ndarray, variances: np.ndarray
) -> Brightest:
    """Raise a curve to a straight line, if the very brightest blocks hold far more noise.

    A small specimen in a dark field fills no bin of its own. Its blocks count if their fine bands
    are level, and if they hold several photons a pixel, which a sharp speck does not.
    """
    brightest = np.argsort(blocks.brightness)[-round(_MIN_FLAT_BLOCKS * blocks.overlap**2) :]
    bands = np.median(energies.fine[..., brightest].mean(axis=1), axis=-1)
    top, ground = np.median(blocks.brightness[brightest]), np.median(blocks.brightness)
    measured, is_level = bands.min(), bands.max() < _MAX_BRIGHTEST_STEP * bands.min()
    is_far_above = measured > _MAX_BRIGHTEST_EXCESS * np.interp(top, levels, variances)
    is_small = np.mean(blocks.brightness > ground + (top - ground) / 4) < 1 / _BINS
    has_photons = (top - ground) ** 2 >= 2 * measured
    if not (len(bands) > 1 and is_far_above and is_small and has_photons):
        return Brightest(levels, variances)
    if not is_level:
        return Brightest(levels, variances, is_doubtful=True)
    # The specimen falls from band to band, so the noise is put one such step below the first.
    measured *= measured / max(bands[:2])
    least = np.interp(ground, levels, variances)
    knots = np.sort(np.r_[levels, ground])
    line = least + (measured - least) * (knots - ground) / (top - ground)
    return Brightest(knots, np.maximum(np.interp(knots, levels, variances), line))
