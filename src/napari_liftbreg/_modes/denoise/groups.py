"""Channels that are denoised together: the three of a colour image, and else each alone."""

from typing import NamedTuple

import numpy as np

from ..._images.layout import Layout, Region

# Brightness and two opponent colours. They are orthonormal, so white noise stays white.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# How alike the detail of any two channels is at least: over 0.8 in photographs, and
# under 0.5 between stains.
_LEAST_LIKENESS = 0.7
_DETAIL = 4  # pixels; means over this many hold little noise


def _mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    rows = matrix.astype(planes.dtype)
    return np.stack([a * planes[0] + b * planes[1] + c * planes[2] for a, b, c in rows])


class Group(NamedTuple):
    layout: Layout
    channels: range

    @property
    def is_colour(self) -> bool:
        return len(self.channels) > 1

    def region(self, frame: int, window: Region | None = None) -> Region:
        first = self.layout.region(frame, self.channels[0], window)
        own = slice(self.channels.start, self.channels.stop)
        return tuple(own if k == self.layout.channel_axis else part for k, part in enumerate(first))

    def mixed(self, planes: np.ndarray) -> np.ndarray:
        """From the channels, along the first axis, to what is solved."""
        return _mixed(_OPPONENT, planes) if self.is_colour else planes

    def split(self, pixels: np.ndarray) -> np.ndarray:
        """From a region of the image to what is solved, as (channels, z, y, x)."""
        shape = self.layout.solver_shape(tuple(slice(0, size) for size in pixels.shape))
        if self.is_colour:
            pixels = np.moveaxis(pixels, self.layout.channel_axis or 0, 0)
        return self.mixed(pixels.reshape(-1, *shape))

    def joined(self, planes: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """The inverse of `split`, for a region of that shape."""
        if not self.is_colour:
            return planes[0].reshape(shape)
        axis = self.layout.channel_axis or 0
        colours = _mixed(_OPPONENT.T, np.stack(planes))
        return np.moveaxis(colours.reshape(3, *shape[:axis], *shape[axis + 1 :]), 0, axis)


def groups_of(layout: Layout, colour: bool) -> list[Group]:
    single = [range(k, k + 1) for k in range(3 * colour, layout.channels)]
    return [Group(layout, channels) for channels in [range(3)] * colour + single]


def looks_like_colour(samples: list[np.ndarray]) -> bool:
    """Whether three channels show the same detail, as colours do and stains do not.

    Each is compared with the others one pixel aside, so that noise neither adds nor takes away.
    """
    from scipy.ndimage import uniform_filter1d

    if min(samples[0].shape[-2:]) < 4 * _DETAIL:
        return False
    stack = np.nan_to_num(
        np.stack([one - np.nanmean(one) for one in samples if np.isfinite(one).any()])
    )
    if len(stack) < 3:
        return False
    smooth = uniform_filter1d(stack, _DETAIL, axis=-1)
    detail = smooth[..., _DETAIL:] - smooth[..., :-_DETAIL]
    upper, lower = (detail[..., rows, :].reshape(3, -1) for rows in (np.s_[:-2], np.s_[2:]))
    shared = np.einsum("ik,jk->ij", upper, lower)
    own = np.diag(shared)
    return bool(
        own.min() > 0
        and np.min((shared + shared.T) / 2 / np.sqrt(np.outer(own, own))) > _LEAST_LIKENESS
    )
