"""From a sample of a channel to its noise model."""

import math
from typing import NamedTuple

import numpy as np

from ...._runtime.monitor import report
from ..cosines import blocks_of
from ..statistics import LEAST_NOISE, Channel
from . import curve, spectrum
from .model import Noise

_SMALLEST_SIDE, _FEWEST_BLOCKS = 24, 16  # with less, a model fits chance
_REACH = 100.0  # in ranges; the sample may have missed the brightest things
_FINE_SHARE, _FINEST_SHARE = 0.55, 0.12  # of a block's cosines; the second is for textures
_EVEN = 1.2  # variances within this factor count as one
_LOUD = 3.0  # times the model's variance; chance gives a block that once in a million


class Measured(NamedTuple):
    noise: Noise
    misfit: float = 0.0  # the share of blocks that hold far more noise than the model says


class Camera(NamedTuple):
    gain: float
    offset: float | None


def _from_camera(camera: Camera, channel: Channel, intercept: float | None) -> Noise:
    """`intercept` is the measured variance at brightness 0, which tells the read noise."""
    dark = channel.low if camera.offset is None else camera.offset
    read = 0.0 if intercept is None else intercept + camera.gain * dark
    if camera.offset is None and read < 0:
        dark, read = dark - read / camera.gain, 0.0
    ends = np.array([dark, max(dark, channel.high) + _REACH * channel.span])
    variances = max(read, 0) + camera.gain * (ends - dark)
    level = math.sqrt(
        max(np.interp(channel.mean, ends, variances), (LEAST_NOISE * channel.span) ** 2)
    )
    return Noise(level, ends.tolist(), variances.tolist(), camera.gain)


def measure_noise(
    patches: np.ndarray,
    channel: Channel,
    brightness: np.ndarray,
    guide: Channel,
    camera: Camera | None,
) -> Measured:
    """The noise of `patches`, as it depends on `brightness`, which `guide` describes.

    Too small a sample keeps the channel's white noise.
    """
    fallback = Measured(_from_camera(camera, channel, None) if camera else Noise(channel.noise))
    if min(patches.shape[2:]) < _SMALLEST_SIDE or not channel.contrast:
        return fallback
    # The bright side is taken to be the long tail, so that a negative gets the same model.
    seen = (brightness - guide.mean) / guide.span
    sign = (
        1.0 if camera or np.nanmean(np.square(seen.clip(-1, 1)) * seen.clip(-1, 1)) >= 0 else -1.0
    )
    seen = (sign * seen).clip(-_REACH / 2, _REACH / 2).astype(np.float32)
    unit = seen
    if brightness is not patches:
        unit = ((patches - channel.mean) / channel.span).clip(-_REACH, _REACH).astype(np.float32)
    small, large = (blocks_of(unit, seen, side) for side in (curve.SIDE, spectrum.SIDE))
    if len(large.brightness) < _FEWEST_BLOCKS // 2:
        return fallback
    report("preparing")
    gain = camera.gain / channel.span if camera else None

    def fitted(
        noise: Noise, share: float
    ) -> tuple[curve.Energies, np.ndarray, np.ndarray, np.ndarray]:
        energies = curve.energies_of(small, noise.power((1, curve.SIDE, curve.SIDE))[0], share)
        bins = curve.measure_bins(small, energies)
        line = curve.fit_line(bins, gain)
        return energies, line, *curve.curve_through(bins, line, _REACH)

    # The spectrum needs to know the blocks' levels, and their true size needs the spectrum.
    _, line, levels, variances = fitted(Noise(1.0), 1.0)
    rough = np.interp(large.brightness, levels, variances)
    found = spectrum.measure_spectrum(large, rough + 0.01 * rough.mean())
    noise = Noise(1.0, spectrum=found.power.tolist(), depth_spectrum=found.depth_power.tolist())
    energies, line, levels, variances = fitted(
        noise, _FINEST_SHARE if found.is_texture else _FINE_SHARE
    )
    if camera is not None:
        intercept = channel.span**2 * line[0] - camera.gain * channel.mean
        return Measured(
            _from_camera(camera, channel, intercept)._replace(
                spectrum=noise.spectrum, depth_spectrum=noise.depth_spectrum
            )
        )

    variances = variances.clip(LEAST_NOISE**2 / 10)
    expected = np.interp(small.brightness, levels, variances)
    noise = noise._replace(level=channel.span * max(math.sqrt(expected.mean()), LEAST_NOISE))
    if expected.max() > _EVEN * expected.min():
        order = slice(None, None, int(sign))
        noise = noise._replace(
            brightness=(guide.mean + sign * guide.span * levels)[order].tolist(),
            variances=(channel.span**2 * variances)[order].tolist(),
            gain=float(sign * line[1] * channel.span**2 / guide.span),
        )
    is_loud = energies.fine.mean(axis=0) > _LOUD * (expected + line[1] ** 2 / 16)
    looks_like_noise = energies.coarse.sum(axis=0) < 1.5 * energies.fine.sum(axis=0)
    return Measured(noise, float(np.mean(is_loud & looks_like_noise)))
