"""Reading the two views, and bringing them to the same form, range and exposure."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._images.geometry import Geometry
from ..._images.layout import MOST_COLOURS, Layout, with_batch
from ..._images.source import Source, read_floats
from ..._iteration.job import EmptyFrameError
from ..._runtime.monitor import report
from .mosaic import is_mosaic, without_mosaic

# The views' histograms are compared at these quantiles, on about this many pixels.
_QUANTILES = np.linspace(0.001, 0.999, 17)
_SAMPLED_PIXELS = 50_000
# The exposures are matched if the quantiles differ by this share of the range on average. The views
# see slightly different things, so smaller differences are not due to exposure.
_EXPOSURE_MISMATCH = 0.03
# A lower mean gradient, as a share of the range, is sheen or rounding and not texture.
_MIN_GRADIENT = 0.003


class Views(NamedTuple):
    """The two views as float32 (channels, y, x), with values near [0, 1] and none missing."""

    left: np.ndarray
    right: np.ndarray
    known: np.ndarray  # where the left view has data
    known_right: np.ndarray


def _layout(view: Source, name: str) -> Layout:
    """Return the roles of a view's axes. Named axes beside the plane and colours are a batch."""
    channel, shape = view.channel_axis, view.shape
    is_bare_colour = (
        len(shape) > 2 and shape[-1] <= MOST_COLOURS and not any(view.geometry.roles[-1:])
    )
    channel = len(shape) - 1 if channel is None and is_bare_colour else channel
    layout = with_batch(view, view.time_axis, channel)
    if (depth := view.geometry.axis_for("z")) in layout.spatial_axes:
        layout = dataclasses.replace(layout, batch_axes=(*layout.batch_axes, depth or 0))
    if len(layout.spatial_axes) != 2:
        raise ValueError(
            f"{name} has shape {shape}. Stereo needs one view, as (y, x) or (y, x, colours): "
            "pick one slice of a stack, move the colours to the end, or name the axes."
        )
    return layout


def pair_layout(left: Source, right: Source) -> Layout:
    """Return the layout of the disparity, or raise a ValueError if the views' shapes differ."""
    one, other = (
        layout.without(layout.channel_axis)
        for layout in (_layout(left, "left"), _layout(right, "right"))
    )
    if (one.spatial_shape, one.frames) != (other.spatial_shape, other.frames):
        raise ValueError(
            f"left and right must have the same shape, not {one.shape} and {other.shape}. "
            "Crop the views to the same size."
        )
    return one


def map_geometry(left: Source) -> Geometry:
    """Return the geometry of the disparity, which lies on the left view's pixels."""
    return left.geometry.for_scalar_map(_layout(left, "left").channel_axis)


def frame_of(view: Source, frame: int) -> Source:
    """Return one frame of a view, as (y, x) or (y, x, colours)."""
    layout = _layout(view, "view")
    data = view.data[layout.frame_index(frame)]
    channel = layout.without(*layout.frame_axes).channel_axis
    return Source(data if channel is None else np.moveaxis(data, channel, -1))


def read_view(source: Source, name: str) -> np.ndarray:
    """Read a view as (channels, y, x), without any alpha and with NaN where it is missing."""
    report("reading")
    image = np.moveaxis(np.atleast_3d(read_floats(source.data)), -1, 0)
    image = image[: 3 if len(image) >= 3 else 1]
    if np.isnan(sum(image)).all():
        raise EmptyFrameError(f"{name} has no finite pixel.")
    return image


def _filled(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each missing pixel the value of the nearest known one, and return which are known."""
    missing = np.isnan(sum(image))  # far quicker than `any` across interleaved colours
    return (nearest_values(image, ~missing) if missing.any() else image), ~missing


def nearest_values(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Give each pixel of an (..., y, x) image the value of the nearest pixel in `mask`."""
    from scipy.ndimage import distance_transform_edt

    y, x = distance_transform_edt(~mask, return_distances=False, return_indices=True)
    return np.asarray(image[..., y, x])


def _quantiles(image: np.ndarray) -> np.ndarray:
    """Return the image's `_QUANTILES`, or even steps over its range if they are all equal."""
    stride = max(1, round((image[0].size / _SAMPLED_PIXELS) ** 0.5))
    levels: np.ndarray = np.quantile(image[:, ::stride, ::stride], _QUANTILES)
    return levels if levels[-1] > levels[0] else np.linspace(image.min(), image.max(), len(levels))


def prepare_views(left: np.ndarray, right: np.ndarray, mosaic: bool | None) -> tuple[Views, bool]:
    """Scale both views so that the left spans about 0 to 1, and return whether they were mosaics.

    If only one has colours, both become grey. If their exposures differ, the right view's histogram
    is matched to the left one's.
    """
    (first, known), (second, known_right) = _filled(left), _filled(right)
    mosaic = is_mosaic(first, second) if mosaic is None else mosaic
    if mosaic:
        first, second = without_mosaic(first), without_mosaic(second)
    if len(first) != len(second):
        first, second = first.mean(axis=0, keepdims=True), second.mean(axis=0, keepdims=True)
    levels, other = _quantiles(first), _quantiles(second)
    span = (levels[-1] - levels[0]) or 1.0
    if np.abs(levels - other).mean() > _EXPOSURE_MISMATCH * span:
        second = np.interp(second, other, levels)
    first, second = (np.clip((view - levels[0]) / span, -1, 2) for view in (first, second))
    first, second = (view.astype(np.float32, order="C") for view in (first, second))
    return Views(first, second, known, known_right), mosaic


def texture_mask(differences: np.ndarray) -> np.ndarray:
    """Return where a view has texture along x, given its `colour_differences`."""
    from scipy.ndimage import uniform_filter

    return np.asarray(uniform_filter(differences[0], 5) > _MIN_GRADIENT)


def colour_differences(image: np.ndarray) -> np.ndarray:
    """Return how much the colour changes from each pixel to the next along x and y, as (2, y, x).

    It is the largest absolute difference in any channel of the (channels, y, x) image, after a
    light smoothing.
    """
    from scipy.ndimage import correlate1d

    smooth = np.pad(image, ((0, 0), (0, 1), (0, 1)), "edge")
    for axis in (2, 1):
        smooth = correlate1d(smooth, [0.2, 0.6, 0.2], axis, mode="nearest")
    here, neighbours = smooth[:, :-1, :-1], (smooth[:, :-1, 1:], smooth[:, 1:, :-1])
    return np.stack([np.abs(neighbour - here).max(axis=0) for neighbour in neighbours])
