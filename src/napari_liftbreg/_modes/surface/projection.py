"""Projecting the band of slices around a surface."""

from typing import NamedTuple

import numpy as np

from ..._runtime.monitor import warn
from ..._stacks.stack import Stack

_MOST_OUTSIDE = 0.005  # the share of the picture from which an empty band gets a warning


class Band(NamedTuple):
    """Where a band lies beside the surface and how thick it is, in slices, and its projection."""

    offset: float
    thickness: float
    method: str


def project_frame(
    stack: Stack, frame: int, heights: np.ndarray, z: np.ndarray, band: Band
) -> np.ndarray:
    """Return a frame's projection as (y, x), or (y, x, channels) if the stack has those.

    The maximum is that of the slices whose middles lie in the band, so it is a measured value.
    The mean weighs each slice by how much of it the band covers. Where the band holds no value,
    the projection is NaN. Only the slices that the band meets are read.
    """
    order = np.argsort(z)
    centres = np.interp(heights.ravel(), z[order], np.arange(len(z))) + band.offset
    reach, is_mean = band.thickness / 2, band.method == "mean"
    outside = np.mean(np.abs(centres - (len(z) - 1) / 2) > reach + (len(z) - 1) / 2)
    if outside > _MOST_OUTSIDE:
        warn(f"The band lies outside the stack in {outside:.0%} of the picture, which is empty.")
    # In the order of their nearest slices, the pixels that one slice adds to are a single run.
    nearest = np.nan_to_num(centres.round(), nan=-1).clip(-1, len(z)).astype(np.int16)
    pixels = np.argsort(nearest, kind="stable")
    nearest, centres = nearest[pixels], centres[pixels].astype(np.float32)
    shape = stack.layout.channels, heights.size
    values = np.full(shape, 0 if is_mean else np.nan, np.float32)
    weights = np.zeros(shape, np.float32) if is_mean else None
    for rank, number in enumerate(order):
        ends = np.clip([np.floor(rank - reach), np.ceil(rank + reach) + 1], -1, len(z) + 1)
        run = slice(*np.searchsorted(nearest, ends.astype(np.int16)))
        if run.start == run.stop:
            continue
        found = stack.read(frame, int(number)).reshape(shape).take(pixels[run], axis=1)
        distances, is_known = rank - centres[run], np.isfinite(found)
        if weights is None:
            is_inside = (distances > -reach) & (distances <= reach)
            np.fmax(values[:, run], found, out=values[:, run], where=is_known & is_inside)
        else:
            covered = np.nan_to_num((reach + 0.5 - np.abs(distances)).clip(0, 1)) * is_known
            values[:, run] += covered * np.where(is_known, found, 0)
            weights[:, run] += covered
    if weights is not None:
        values /= np.where(weights > 0, weights, np.nan)
    picture = np.empty(shape[::-1], np.float32)
    picture[pixels] = values.T
    return picture.reshape(heights.shape + shape[:1] * (stack.layout.channel_axis is not None))
