"""How far a disparity map is from the ground truth, in Middlebury's terms."""

from typing import Any, NamedTuple

import numpy as np

from ..._images.source import read_floats
from ..._runtime.monitor import warn

# KITTI stores disparities as whole numbers, in units of 1/256 px.
_KITTI_SCALE = 256.0
# If half the pixels are over 1 px off and the medians differ by this factor, the truth is more
# likely in other units than the result so wrong.
_SUSPECT_RATIO = 1.5


class Accuracy(NamedTuple):
    """The error figures of a disparity map, over the pixels whose truth is known."""

    bad_1: float  # per cent of pixels that are more than 1 px off
    bad_2: float
    bad_3: float
    mean_error: float

    def __str__(self) -> str:
        return (
            f"{self.bad_2:.1f} % of pixels are over 2 px off, {self.bad_1:.1f} % over 1 px; "
            f"the mean error is {self.mean_error:.2f} px"
        )


def true_disparity(data: Any, scale: float | None) -> np.ndarray:
    """Read a ground truth in pixels, with NaN where it is unknown.

    Files of whole numbers mark unknown pixels with 0. `scale` is the stored value for one pixel.
    Without it, whole numbers beyond the image's width are taken to be in KITTI's scale.
    """
    truth = read_floats(data, np.float32)
    if data.dtype.kind in "iu" and (data.dtype.kind == "u" or scale is not None):
        truth[truth == 0] = np.nan
    # No disparity is wider than the image, so such a truth must have been scaled.
    if scale is None and np.fmax.reduce(truth, None) >= truth.shape[-1]:
        if data.dtype.kind not in "iu":
            raise ValueError(
                "The ground truth has values beyond the image's width, so it is not in pixels. "
                f"Give truth_scale: KITTI's is {_KITTI_SCALE:g}."
            )
        truth[truth == 0], scale = np.nan, _KITTI_SCALE
    return truth / np.float32(scale or 1)


def accuracy(disparity: np.ndarray, truth: np.ndarray) -> Accuracy | None:
    """Compare a disparity map with the truth.

    The result is None if no pixel's truth is known. It is also None, with a warning, if the truth
    seems to be in other units.
    """
    known = np.isfinite(disparity - truth)
    if not known.any():
        return None
    estimated, true = disparity[known], truth[known]
    errors = np.abs(estimated - true)
    ratio = np.median(np.abs(true)) / max(np.median(np.abs(estimated)), 1e-6)
    if np.median(errors) > 1 and not 1 / _SUSPECT_RATIO < ratio < _SUSPECT_RATIO:
        warn(
            f"The ground truth is {ratio:.3g} times the result, so no error figures are given. "
            "If it is stored scaled, give truth_scale; if 0 means unknown, give that as 1."
        )
        return None
    return Accuracy(*(100 * float(np.mean(errors > px)) for px in (1, 2, 3)), float(errors.mean()))  # type: ignore[call-arg]
