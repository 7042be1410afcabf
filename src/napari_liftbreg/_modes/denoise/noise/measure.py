"""Estimating a channel's noise model from a sample of it."""

import math
from typing import NamedTuple

import numpy as np

from ...._runtime.monitor import report
from ..dct import block_dct
from ..statistics import MIN_NOISE, Channel, most_read_variance
from . import curve, flat_blocks, spectrum
from .evidence import Photons
from .grain import Grain, Verdict
from .model import Noise

# With smaller patches or fewer blocks, a model would fit chance.
_MIN_SIDE, _MIN_BLOCKS = 24, 16
# The model extends to this many ranges, since the sample may have missed the brightest pixels.
_BRIGHTNESS_LIMIT = 10_000.0
# The shares of a block's higher frequencies at which its fine bands begin and end. The rough fit
# takes all. Noise with a measured spectrum takes those where it is strongest. Otherwise each
# brightness takes as many of three bands as the specimen leaves free.
_ROUGH_BANDS, _ONE_BAND, _THREE_BANDS = (0.0, 1.0), (0.0, 0.55), (0.0, 0.13, 0.3, 0.55)
# The least deviation at any brightness, as a share of the range. That is one count in 16 bits: the
# dark parts beside one very bright object may have no more.
_LEAST_DEVIATION = 1.5e-5
# If all variances lie within this factor, the noise counts as uniform.
_UNIFORM_RATIO = 1.2
# A block with this many times the model's variance does not fit. By chance, that happens to one in
# a million.
_MISFIT_FACTOR = 3.0


class NoiseEstimate(NamedTuple):
    """A noise model, and how well it fits the sample."""

    noise: Noise
    verdict: Verdict
    misfit: float = 0.0  # the share of blocks that hold far more noise than the model says
    over_camera: float = 1.0  # the measured variance over that of a given camera
    over_gain: float = 1.0  # the measured gain over the given one
    below_offset: float = 0.0  # how far the darkest blocks' mean lies below the given offset
    follows_texture: bool = False  # the variance depends on the brightness as no detector's does
    is_fragmented: bool = False  # missing pixels left no blocks to measure
    has_bright_detail: bool = False  # a small specimen is rougher than the model's noise makes it


class Camera(NamedTuple):
    """The counts for each photon and the counts in the dark, as the user gave them."""

    gain: float
    offset: float | None


class Known(NamedTuple):
    """What is known of a channel's noise beforehand."""

    camera: Camera | None
    verdict: Verdict | None  # on its grain
    rounding: float  # the variance that rounding gave the pixels
    colour_share: float | None  # as in `Evidence`


def _from_camera(camera: Camera, channel: Channel, intercept: float | None) -> Noise:
    """Return the Poisson-Gaussian model, variance = read variance + gain · (brightness − offset).

    `intercept` is the measured variance at brightness 0, from which the read noise follows. Without
    it there is no read noise. An unknown offset is taken from the channel's lowest value.
    """
    dark = channel.low if camera.offset is None else camera.offset
    read_variance = 0.0 if intercept is None else intercept + camera.gain * dark
    if camera.offset is None and read_variance < 0:
        dark, read_variance = dark - read_variance / camera.gain, 0.0
    ends = np.array([dark, max(dark, channel.high) + _BRIGHTNESS_LIMIT * channel.span])
    variances = max(read_variance, 0) + camera.gain * (ends - dark)
    level = math.sqrt(
        max(np.interp(channel.mean, ends, variances), (MIN_NOISE * channel.span) ** 2)
    )
    return Noise(level, ends.tolist(), variances.tolist(), camera.gain)


def _over_model(bins: curve.Bins, model: Noise, channel: Channel) -> float:
    """Return the median ratio of the measured variances to those of a camera's model."""
    expected = model.level**2 * model.variance(channel.mean + channel.span * bins.brightness)
    ratios = (
        channel.span**2
        * bins.variances
        / np.maximum(expected, (_LEAST_DEVIATION * channel.span) ** 2)
    )
    return float(max(np.median(ratios[~bins.are_bounds]), 1e-6))


def _with_camera(
    camera: Camera,
    channel: Channel,
    measured: Noise,
    verdict: Verdict,
    bins: curve.Bins,
    most_read: float,
) -> NoiseEstimate:
    """Fit the read noise of a given camera, and check the camera against the bins.

    `measured` has the spectrum. A specimen as fine as the pixels would pass for read noise, so
    that has at most the variance `most_read`, and none if the specimen is known to hide it.
    """
    line = curve.fit_line(bins, camera.gain / channel.span)
    fitted = channel.span**2 * line[0] - camera.gain * channel.mean
    dark = channel.low if camera.offset is None else camera.offset
    intercept = min(fitted, most_read - camera.gain * dark)
    if verdict.hides_noise:
        # Without an offset, the photons are at most as many as if all counts were light.
        intercept = min(intercept, -camera.gain * min(channel.low, 0))
    is_left_out = verdict.hides_noise and camera.offset is not None
    model = _from_camera(camera, channel, None if is_left_out else intercept)
    ratio = _over_model(bins, model, channel)
    if not measured.is_white or verdict.hides_noise:
        # Averaging over neighbours lowers each pixel's variance below the camera's. Under a
        # specimen that shows only as too little power at the finest frequencies.
        model, ratio = model.scaled(min(ratio, 1)), max(ratio, 1)
    model = model._replace(spectrum=measured.spectrum, depth_spectrum=measured.depth_spectrum)
    darkest = channel.mean + channel.span * float(bins.brightness.min())
    estimate = NoiseEstimate(model, verdict, below_offset=dark - darkest)
    if verdict.hides_noise:
        return estimate
    # The read noise makes up for too high a gain wherever most of the image lies. So the gain is
    # checked by a line that is fitted without it. A level line tells nothing, nor does a low one
    # for noise that was averaged.
    over_gain = curve.fit_line(bins, None)[1] * channel.span / camera.gain
    is_telling = over_gain > (0 if measured.is_white else 1)
    return estimate._replace(over_camera=ratio, over_gain=over_gain if is_telling else 1.0)


def measure_noise(
    patches: np.ndarray,
    channel: Channel,
    brightness: np.ndarray,
    reference: Channel,
    known: Known,
) -> NoiseEstimate:
    """Estimate the spectrum of the noise in `patches`, and how it depends on `brightness`.

    `channel` and `reference` are the statistics of those two samples. The variance curve is first
    fitted as for white noise. The spectrum is then measured on blocks that are normalised by it,
    and the curve is fitted again with that spectrum.

    If the sample is too small, the noise is white, with the channel's level or the camera's model.
    """
    camera = known.camera
    fallback = NoiseEstimate(
        _from_camera(camera, channel, None) if camera else Noise(channel.noise),
        Verdict(Grain.NONE, "the image is too small to show any"),
    )
    if min(patches.shape[2:]) < _MIN_SIDE or not channel.contrast:
        return fallback
    # The bright side is taken to be the long tail, so that a negative gets the same model.
    unit_brightness = (brightness - reference.mean) / reference.span
    sign = (
        1.0
        if camera
        or np.nanmean(np.square(unit_brightness.clip(-1, 1)) * unit_brightness.clip(-1, 1)) >= 0
        else -1.0
    )
    unit_brightness = (
        (sign * unit_brightness)
        .clip(-_BRIGHTNESS_LIMIT / 2, _BRIGHTNESS_LIMIT / 2)
        .astype(np.float32)
    )
    unit = unit_brightness
    if brightness is not patches:
        unit = (
            ((patches - channel.mean) / channel.span)
            .clip(-_BRIGHTNESS_LIMIT, _BRIGHTNESS_LIMIT)
            .astype(np.float32)
        )
    small, large = (
        block_dct(unit, unit_brightness, side) for side in (curve.SIDE, flat_blocks.SIDE)
    )
    if len(large.brightness) < _MIN_BLOCKS // 2:
        if np.isfinite(patches).mean() > 0.9 or not min(patches.shape[2:]) > 2 * flat_blocks.SIDE:
            return fallback
        verdict = Verdict(Grain.NONE, "too few squares of the image are whole to show any")
        return fallback._replace(verdict=verdict, is_fragmented=True)
    report("preparing")
    gain = camera.gain / channel.span if camera else None

    def fit_curve(
        noise: Noise, bands: tuple[float, ...]
    ) -> tuple[curve.Energies, curve.Bins, np.ndarray, np.ndarray, np.ndarray]:
        """Return the blocks' energies, their bins, the line, and the curve's knots and values."""
        energies = curve.band_energies(small, noise.power((1, curve.SIDE, curve.SIDE))[0], bands)
        bins = curve.measure_bins(small, energies)
        line = curve.fit_line(bins, gain)
        return energies, bins, line, *curve.variance_curve(bins, line, _BRIGHTNESS_LIMIT)

    # The spectrum needs to know the blocks' levels, and their true size needs the spectrum.
    *_, levels, variances = fit_curve(Noise(1.0), _ROUGH_BANDS)
    rough_variances = np.interp(large.brightness, levels, variances)
    photons = None
    if camera is not None:
        dark = min(channel.low, 0) if camera.offset is None else camera.offset
        counts = (channel.mean + channel.span * large.brightness - dark).clip(0)
        photons = Photons(camera.gain * counts / channel.span**2, camera.offset is not None)
    found = spectrum.measure_spectrum(
        large,
        rough_variances + 0.01 * rough_variances.mean(),
        known.rounding / channel.span**2,
        photons,
        known.verdict,
        known.colour_share,
    )
    noise = Noise(1.0, spectrum=found.power.tolist(), depth_spectrum=found.depth_power.tolist())
    bands = _ONE_BAND if found.verdict.grain is Grain.NOISE else _THREE_BANDS
    energies, bins, line, levels, variances = fit_curve(noise, bands)
    if camera is not None:
        most = most_read_variance(patches, known.rounding)
        return _with_camera(camera, channel, noise, found.verdict, bins, most)

    levels, variances, has_bright_detail = curve.with_brightest(small, energies, levels, variances)
    variances = variances.clip(_LEAST_DEVIATION**2)
    expected = np.interp(small.brightness, levels, variances)
    noise = noise._replace(level=channel.span * max(math.sqrt(expected.mean()), MIN_NOISE))
    if expected.max() > _UNIFORM_RATIO * expected.min():
        order = slice(None, None, int(sign))
        noise = noise._replace(
            brightness=(reference.mean + sign * reference.span * levels)[order].tolist(),
            variances=(channel.span**2 * variances)[order].tolist(),
            gain=float(sign * line[1] * channel.span**2 / reference.span),
        )
    is_too_noisy = energies.all_fine.mean(axis=0) > _MISFIT_FACTOR * (expected + line[1] ** 2 / 16)
    looks_like_noise = energies.coarse.sum(axis=0) < 1.5 * energies.all_fine.sum(axis=0)
    misfit = float(np.mean(is_too_noisy & looks_like_noise))
    return NoiseEstimate(
        noise.scaled(found.verdict.noise_share),
        found.verdict,
        misfit,
        follows_texture=curve.contradicts(bins, line),
        has_bright_detail=has_bright_detail,
    )
