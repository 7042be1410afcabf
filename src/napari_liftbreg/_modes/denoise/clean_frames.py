"""Frames with far less noise than the others, such as an average that was put before a movie.

They are the flattest parts of a series, so they would set its noise model. And that of the others
would take their detail for noise. So they are left out of the model, and smoothed less.
The first step has no model to compare with, and so catches only the clearest of them.
"""

from typing import NamedTuple

import numpy as np

from .dct import block_dct
from .noise.model import Noise

# A frame has no say in the model if its finest detail has less than this share of the usual power.
_FAR_CLEANER = 0.25
# That power is the median over squares of so many 2 × 2 pixels a side, in at most so many rows.
_SQUARE, _CHECKED_ROWS = 4, 128
# A frame gets a noise level of its own below this share of the model's power, less so many standard
# errors.
_CLEANER, _STANDARD_ERRORS = 0.7, 4
# That share is measured in about so many pixels, in blocks of this side, if there are enough.
_CHECKED_PIXELS, _SIDE, _MIN_BLOCKS = 40_000, 8, 16
_DEGREE = np.indices((_SIDE, _SIDE)).sum(axis=0)
_HALVES = _DEGREE % 2 == 0, _DEGREE % 2 == 1
_MIDDLE, _UPPER = (_DEGREE >= 5) & (_DEGREE <= 7), (_DEGREE >= 7) & (_DEGREE <= 10)
# An interpolated frame's middle frequencies have this share of the model's power, and this many
# times the share of its finest. Above the last share of the finest, even noise is only weaker.
_LEAST_MIDDLE, _LEAST_FALL, _NEARLY_USUAL = 0.15, 1.3, 0.4
# Texture is strong in some blocks and weak in others, in both halves of their frequencies. Noise is
# even, so the halves' rank correlation stays below this.
_MOST_UNEVEN = 0.35


def _brightness_and_power(planes: np.ndarray) -> tuple[float, float]:
    """Return the mean of (…, y, x), and the usual power of its finest detail. Either may be NaN."""
    height, width = (size // 2 for size in planes.shape[-2:])
    pairs = planes[..., : 2 * height, : 2 * width].reshape(-1, 2, width, 2)
    pairs = pairs[:: len(pairs) // _CHECKED_ROWS + 1].astype(float)
    finest = np.diff(np.diff(pairs, axis=1), axis=3)[:, 0, :, 0] / 2
    if min(finest.shape) < _SQUARE:
        return np.nan, np.nan
    powers = np.square(finest[: len(finest) // _SQUARE * _SQUARE, : width // _SQUARE * _SQUARE])
    powers = powers.reshape(-1, _SQUARE, width // _SQUARE, _SQUARE).mean(axis=(1, 3))
    if not (is_known := np.isfinite(powers)).any():
        return np.nan, np.nan
    return float(np.nanmean(pairs)), float(np.median(powers[is_known]))


def without_clean_frames(fields: list[np.ndarray], channels: int) -> list[np.ndarray]:
    """Leave out the fields that hold a frame with far less noise than most that are as bright.

    Each field is (frames · channels, z, y, x). A darker frame rightly has less noise.
    """
    if min(min(field.shape[-2:]) for field in fields) < 2 * _SQUARE:
        return fields
    frames = [field.reshape(-1, channels, *field.shape[1:]) for field in fields]
    found = np.array([list(map(_brightness_and_power, one)) for one in frames])
    means, powers = found[..., 0], found[..., 1]

    def is_clean(mean: float, power: float) -> bool:
        # Frames are as bright if their means differ by less than half the noise's deviation.
        alike = powers[np.square(means - mean) < np.maximum(powers, power) / 4]
        return bool(alike.size and power < _FAR_CLEANER * np.quantile(alike, 0.5, method="higher"))

    rows = zip(fields, means, powers, strict=True)
    return [field for field, *own in rows if not any(map(is_clean, *own, strict=True))] or fields


class OwnNoise(NamedTuple):
    """The most noise that a clean frame can have."""

    noise: Noise
    trust: float  # 1 if its spectrum is level, and less if much of that noise may be detail

    def moderated(self, result: np.ndarray, image: np.ndarray) -> np.ndarray:
        """Move a result towards its input, so that it removes no more than this noise.

        With r the mean square of what was removed, the best share to remove is at most level² / r.
        The level is itself a bound, so at most half of that is taken.
        """
        removed = np.nan_to_num(image - result)
        share = self.noise.level**2 / (float(np.mean(np.square(removed, dtype=float))) or 1)
        taken = min(share, 1.0) * self.trust / 2
        return np.asarray(result + removed - taken * removed)


def _block_energies(image: np.ndarray, brightness: np.ndarray, noise: Noise) -> np.ndarray:
    """Return the squared DCT of blocks from all over a frame, over the model's local variance."""
    height, width = image.shape[1:]
    stride = image.size // _CHECKED_PIXELS + 1
    image, brightness = (  # bands of rows, each as a slice of its own
        one[:, : height // _SIDE * _SIDE].reshape(1, -1, _SIDE, width)[:, ::stride]
        for one in (image, brightness)
    )
    unit = ((image - brightness.mean()) / noise.level).astype(np.float32)
    variances = np.ones_like(unit) if noise.is_uniform else noise.variance(brightness)
    blocks = block_dct(unit, np.where(np.isfinite(unit), variances, np.nan), _SIDE)
    has_noise = blocks.brightness > 0.1 * blocks.brightness.sum() / max(len(blocks.brightness), 1)
    return blocks.coefficients[has_noise] ** 2 / blocks.brightness[has_noise, None, None]


def _flattest_power(energies: np.ndarray) -> np.ndarray:
    """Return the mean spectrum of the quarter whose own is most level, as the other half shows it.

    The weakest blocks would not do: among few photons, those are the ones that happen to be empty.
    """

    def ranks(half: np.ndarray) -> np.ndarray:
        bands = (_DEGREE > 0) & (_DEGREE < 5), _DEGREE >= 7
        coarse, fine = (energies[:, half & band].mean(axis=1) + 1e-9 for band in bands)
        return np.argsort(coarse / fine, kind="stable")[: len(energies) // 4]

    by_even, by_odd = (energies[ranks(half)].mean(axis=0) for half in _HALVES)
    return np.where(_HALVES[0], by_odd, by_even)


def _is_even(energies: np.ndarray) -> bool:
    """Return whether the fine detail is about as strong in all flatter blocks, as noise is."""
    coarse = energies[:, (_DEGREE > 0) & (_DEGREE < 5)].sum(axis=1)
    flatter = energies[coarse <= np.median(coarse)]
    halves = (flatter[:, half & _UPPER].sum(axis=1) for half in _HALVES)
    return bool(np.corrcoef([one.argsort().argsort() for one in halves])[0, 1] < _MOST_UNEVEN)


def own_noise(image: np.ndarray, brightness: np.ndarray, noise: Noise) -> OwnNoise | None:
    """Return the noise of a (z, y, x) frame if it is far below the model's, and else None.

    Structure can only add to the power of the finest detail, so that bounds the noise. A frame that
    registration has smoothed lacks such power too. But its coarser noise is still there.
    """
    if min(image.shape[1:]) < _SIDE:
        return None
    energies = _block_energies(image, brightness, noise)
    if len(energies) < _MIN_BLOCKS:
        return None
    expected, found = noise.power((1, _SIDE, _SIDE))[0], _flattest_power(energies)
    has_noise = expected > 0.3 * expected.mean()
    is_fine = has_noise & (np.quantile(_DEGREE[has_noise], 0.75) <= _DEGREE)
    finest, middle = (float(found[one].sum() / expected[one].sum()) for one in (is_fine, _MIDDLE))
    error = np.sqrt(2 / (is_fine.sum() * len(energies) / 4))
    if finest >= _CLEANER * np.exp(-_STANDARD_ERRORS * error):
        return None
    may_be_interpolated = middle > max(_LEAST_MIDDLE, _LEAST_FALL * finest)
    if (may_be_interpolated or finest > _NEARLY_USUAL) and _is_even(energies):
        return None
    return OwnNoise(noise.scaled(max(finest, 1e-6)), finest / max(middle, finest, 1e-30))
