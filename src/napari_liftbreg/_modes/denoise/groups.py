"""Groups of channels that are denoised together.

The three channels of a colour image form one group, which is solved in an opponent colour space.
Any other channel is a group of its own.
"""

from typing import NamedTuple

import numpy as np

from ..._images.layout import Layout, Region

# The rows give the brightness and two opponent colours. The matrix is orthonormal, so white noise
# stays white.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# Channels count as colours if the detail of any two is correlated by more than this. The
# correlation is over 0.8 in photographs, and under 0.5 between stains.
_MIN_CORRELATION = 0.7
# Detail is the difference between adjacent means of this many pixels, which hold little noise.
_DETAIL_SCALE = 4
# The side of the squares in which the colour of the grain is measured.
_SQUARE = 16
# In colour, a camera's JPEG has over 30 times as much coarse grain as fine, and demosaicing alone
# about 8. Stains on white noise have up to 7.
_SMOOTHED_COLOUR = 7.0


def _mix_channels(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Multiply the three planes along the first axis by a 3 × 3 matrix, keeping their type."""
    rows = matrix.astype(planes.dtype)
    return np.stack([a * planes[0] + b * planes[1] + c * planes[2] for a, b, c in rows])


class Group(NamedTuple):
    """One channel of an image, or the three channels that are its colours."""

    layout: Layout
    channels: range

    @property
    def is_colour(self) -> bool:
        return len(self.channels) > 1

    def region(self, frame: int, window: Region | None = None) -> Region:
        """Return the index of the group's channels in one frame, or in a spatial window of it."""
        first = self.layout.region(frame, self.channels[0], window)
        own = slice(self.channels.start, self.channels.stop)
        return tuple(own if k == self.layout.channel_axis else part for k, part in enumerate(first))

    def to_opponent(self, planes: np.ndarray) -> np.ndarray:
        """Convert colours along the first axis to opponent ones. A single channel is unchanged."""
        return _mix_channels(_OPPONENT, planes) if self.is_colour else planes

    def channels_first(self, pixels: np.ndarray) -> np.ndarray:
        """Rearrange a region of the image as (channels, z, y, x)."""
        shape = self.layout.solver_shape(tuple(slice(0, size) for size in pixels.shape))
        if self.is_colour:
            pixels = np.moveaxis(pixels, self.layout.channel_axis or 0, 0)
        return pixels.reshape(-1, *shape)

    def split(self, pixels: np.ndarray) -> np.ndarray:
        """Convert a region of the image to the planes that are solved, as (channels, z, y, x)."""
        return self.to_opponent(self.channels_first(pixels))

    def join(self, planes: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """Convert solved planes back to a region of that shape. It is the inverse of `split`."""
        if not self.is_colour:
            return planes[0].reshape(shape)
        axis = self.layout.channel_axis or 0
        colours = _mix_channels(_OPPONENT.T, np.stack(planes))
        return np.moveaxis(colours.reshape(3, *shape[:axis], *shape[axis + 1 :]), 0, axis)


def groups_of(layout: Layout, colour: bool) -> list[Group]:
    """Return the groups of an image. With `colour`, the first three channels form one."""
    single = [range(k, k + 1) for k in range(3 * colour, layout.channels)]
    return [Group(layout, channels) for channels in [range(3)] * colour + single]


def has_correlated_detail(samples: list[np.ndarray]) -> bool:
    """Return whether three channels show the same detail, as colours do and stains do not.

    The detail of each channel is correlated with that of the others two rows further down. The
    noise of different rows is independent, so it neither raises nor lowers the correlation.
    """
    from scipy.ndimage import uniform_filter1d

    if min(samples[0].shape[-2:]) < 4 * _DETAIL_SCALE:
        return False
    stack = np.nan_to_num(
        np.stack([one - np.nanmean(one) for one in samples if np.isfinite(one).any()])
    )
    if len(stack) < 3:
        return False
    smooth = uniform_filter1d(stack, _DETAIL_SCALE, axis=-1)
    detail = smooth[..., _DETAIL_SCALE:] - smooth[..., :-_DETAIL_SCALE]
    upper, lower = (detail[..., rows, :].reshape(3, -1) for rows in (np.s_[:-2], np.s_[2:]))
    covariance = np.einsum("ik,jk->ij", upper, lower)
    variance = np.diag(covariance)
    return bool(
        variance.min() > 0
        and np.min((covariance + covariance.T) / 2 / np.sqrt(np.outer(variance, variance)))
        > _MIN_CORRELATION
    )


def _grain_covariances(colours: np.ndarray, side: int) -> np.ndarray:
    """Return the 3 × 3 covariance of the grain in each square, as (3, 3, squares).

    The grain is the mixed difference of means over `side` × `side` pixels. It is scaled so that
    white noise gives the same at any side.
    """
    from skimage.measure import block_reduce

    means = block_reduce(colours, (1, 1, 1, side, side), np.mean)
    means = means.reshape(*means.shape[:3], -1, _SQUARE // side, means.shape[-1])
    squares = means.reshape(*means.shape[:-1], -1, _SQUARE // side)
    grain = np.diff(np.diff(squares, axis=-1), axis=-3) * side
    products = np.einsum("inzyaxb,jnzyaxb->ijnzyx", grain, grain).reshape(3, 3, -1)
    return np.asarray(products / grain.shape[-1] ** 2)


def colour_share_of_grain(samples: list[np.ndarray]) -> float:
    """Return how strong an RGB sample's coarse grain is in its weakest colour, over its strongest.

    The noise of a colour camera has all colours, and the grain of one or two stains has only
    theirs. The share is 0 if that weakest colour has nearly white noise, which a camera that made
    such grain would have smoothed. It is measured in the flattest quarter of the squares.
    """
    rows, columns = (size // _SQUARE * _SQUARE for size in samples[0].shape[-2:])
    if not rows or not columns:
        return 0.0
    colours = np.stack(samples)[..., :rows, :columns]
    fine, middle, coarse = (_grain_covariances(colours, side) for side in (1, 2, 4))
    brightness = middle.sum(axis=(0, 1))
    usable = np.flatnonzero(brightness > 0)
    flattest = usable[np.argsort(brightness[usable])[: len(usable) // 4]]
    powers, directions = np.linalg.eigh(coarse[..., flattest].sum(axis=-1))
    white = directions[:, 0] @ fine[..., flattest].sum(axis=-1) @ directions[:, 0]
    if powers[0] <= max(_SMOOTHED_COLOUR * white, 1e-9 * powers[2]):
        return 0.0
    return float(np.sqrt(powers[0] / powers[2]))
