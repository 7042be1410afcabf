"""One frame's result, from the blend of its iterates."""

from typing import NamedTuple

import numpy as np

from .dct import DCTBlocks, block_dct
from .groups import Group
from .hot_pixels import without_hot_pixels
from .measurements import Measurements, Padding
from .noise.model import Noise
from .plan import Plan
from .refine import refine
from .refit import replace_outliers, smooth_inliers

# A frame with less than this share of the series' noise variance gets a noise level of its own.
_CLEANER = 0.4
# That share is measured in about so many pixels, in blocks of this side. It takes the least number
# of blocks to be sure of it.
_CHECKED_PIXELS, _SIDE, _MIN_BLOCKS = 40_000, 8, 16
# An interpolated frame's middle frequencies have these shares of the model's power, and at least
# this many times the share of its finest.
_MIDDLE_AMONG_WHITE, _MIDDLE_AMONG_SMOOTHED, _LEAST_FALL = (0.15, 0.6), (0.4, 1.3), 1.3
_LOWER_QUARTILE = 0.8  # of the mean square of unit noise at those frequencies


class FrameResult(NamedTuple):
    """The result for a frame or tile of a group of channels, as (channels, z, y, x).

    The arrays are without the padding.
    """

    planes: np.ndarray
    data: np.ndarray  # the input with its defects mended, or NaN if it must not be mixed in time
    kept: np.ndarray  # the values of hot pixels, and NaN elsewhere
    padding: Padding

    def restored(self) -> list[np.ndarray]:
        """Return the planes in the frame's shape, with padding and hot pixels as they were."""
        return self.padding.restore(list(np.where(np.isnan(self.kept), self.planes, self.kept)))

    def layers(self) -> np.ndarray:
        """Return what the refinement along time starts from. See `movie/spans.py`."""
        data, alone = map(self.padding.extend, (self.data, self.planes))
        layers = np.stack([data, alone, self.padding.restore(list(self.kept))], dtype=np.float32)
        if self.padding.mask is not None:
            layers[0][:, self.padding.mask.all(axis=(1, 2))] = np.nan
        return layers


def _is_interpolated(blocks: DCTBlocks, power: np.ndarray, finest: float, is_white: bool) -> bool:
    """Return whether the plainer blocks have the noise of a frame that registration has smoothed.

    Its power falls from the middle frequencies to the `finest` share of the model's. In a series
    whose noise `is_white`, the middle ones have lost much too.
    """
    degree = np.indices(power.shape).sum(axis=0)
    is_middle = (degree >= 5) & (degree <= 7)
    energies = np.sum(blocks.coefficients[:, is_middle] ** 2, axis=1) / power[is_middle].sum()
    middle = np.quantile(energies / (blocks.brightness + 1e-9), 0.25) / _LOWER_QUARTILE
    least, most = _MIDDLE_AMONG_WHITE if is_white else _MIDDLE_AMONG_SMOOTHED
    return bool(max(least, _LEAST_FALL * finest) < middle < most)


def _share_of_noise(image: np.ndarray, brightness: np.ndarray, noise: Noise) -> float:
    """Return the power of a frame's finest detail over the model's, if that is far less, or else 1.

    Structure can only add to that power, so it bounds the frame's own noise.
    """
    height, width = image.shape[1:]
    if min(height, width) < _SIDE:
        return 1.0
    # Bands of rows from all over the frame, each as a slice of its own.
    bands = [
        one[:, : height // _SIDE * _SIDE].reshape(1, -1, _SIDE, width)[
            :, :: image.size // _CHECKED_PIXELS + 1
        ]
        for one in (image, brightness)
    ]
    unit = ((bands[0] - bands[1].mean()) / noise.level).astype(np.float32)
    variances = np.ones_like(unit) if noise.is_uniform else noise.variance(bands[1])
    blocks = block_dct(unit, np.where(np.isfinite(unit), variances, np.nan), _SIDE)
    power, degree = noise.power((1, _SIDE, _SIDE))[0], np.indices((_SIDE, _SIDE)).sum(axis=0)
    has_noise = power > 0.3 * power.mean()
    is_fine = has_noise & (degree >= np.quantile(degree[has_noise], 0.75))
    if len(blocks.brightness) < _MIN_BLOCKS or not blocks.brightness.sum():
        return 1.0
    energies = np.sum(blocks.coefficients[:, is_fine] ** 2, axis=1) / power[is_fine].sum()
    share = float(energies.sum() / blocks.brightness.sum())
    if share >= _CLEANER or _is_interpolated(blocks, power, share, noise.is_white):
        return 1.0
    # In a clean frame much of that is structure, which the plainer blocks have less of.
    return max(min(share, float(np.quantile(energies / (blocks.brightness + 1e-9), 0.1))), 1e-6)


def _within_noise(result: np.ndarray, image: np.ndarray, level: float) -> np.ndarray:
    """Move a result towards its input, if it has removed more than noise of that level.

    With r the mean square of what was removed, the best share to remove is at most level² / r. The
    level is itself a bound, so half of that is taken.
    """
    removed = np.nan_to_num(image - result)
    share = min(1.0, level**2 / (float(np.mean(np.square(removed, dtype=float))) or 1)) / 2
    return np.asarray(result + (1 - share) * removed)


def frame_result(
    plan: Plan, blended: np.ndarray, measured: Measurements, group: Group
) -> FrameResult:
    """Compute the result from the blend and the input, both without padding.

    With a robust data term, the blend only identifies the outliers, and the repaired input is
    smoothed anew. Either estimate then guides the Wiener filters, if `refine` is set.
    """
    settings = plan.settings
    data, kept = measured.planes.astype(np.float32), np.full(blended.shape, np.nan, np.float32)
    if plan.manual:
        return FrameResult(blended, data, kept, measured.padding)
    results = []
    for k, number in enumerate(group.channels):
        guide, image, channel = blended[k], measured.planes[k], plan.channels[number]
        if settings.data_term != "quadratic":
            image = replace_outliers(guide, image, channel)
            guide = smooth_inliers(image, channel, settings)
        if settings.refine:
            noise, shares = plan.noises[number], plan.refinements[number]
            hot = plan.hot_pixels(image, number)
            kept[k][hot] = image[hot]
            image, guide = without_hot_pixels(image, hot), without_hot_pixels(guide, hot)
            if not k:
                brightness = without_hot_pixels(blended[0], hot)
            own = _share_of_noise(image, brightness, noise) if plan.checks_frames else 1.0
            noise = noise.scaled(own)
            guide = refine(image, guide, brightness, noise, channel, shares, plan.keeps_spots)
            data[k] = image
            if own < 1:
                guide, data[k] = _within_noise(guide, image, noise.level), np.nan
        results.append(guide)
    return FrameResult(np.stack(results, dtype=np.float32), data, kept, measured.padding)
