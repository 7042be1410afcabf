"""The programs that we are measured against."""

import math

import cv2
import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter, median_filter, uniform_filter
from skimage.restoration import denoise_tv_chambolle

from napari_liftbreg._images.resampling import block_means, upsample
from napari_liftbreg._modes.stereo.refine import fill_from_background


def chambolle(image: np.ndarray, weight: float, iterations: int) -> np.ndarray:
    return denoise_tv_chambolle(image, weight=weight, eps=0, max_num_iter=iterations)


def sgbm(left: np.ndarray, right: np.ndarray, disparities: int) -> np.ndarray:
    """OpenCV's semi-global matcher in its full mode, with padding and filled holes."""
    count = 16 * math.ceil(disparities / 16)
    matcher = cv2.StereoSGBM_create(
        minDisparity=0,
        numDisparities=count,
        blockSize=3,
        P1=216,
        P2=864,
        disp12MaxDiff=1,
        preFilterCap=63,
        uniquenessRatio=10,
        speckleWindowSize=100,
        speckleRange=2,
        mode=cv2.STEREO_SGBM_MODE_HH,
    )
    left, right = (np.dstack([view] * 3) if view.ndim == 2 else view for view in (left, right))
    wide = (
        cv2.copyMakeBorder(view, 0, 0, count, 0, cv2.BORDER_REPLICATE) for view in (left, right)
    )
    disparity = matcher.compute(*wide)[:, count:].astype(np.float32) / 16
    return fill_from_background(disparity, disparity >= 0)


def sharpness(stack: np.ndarray, window: float) -> np.ndarray:
    """Second differences along both axes, summed over the colours and blurred."""
    images = (np.atleast_3d(image).astype(np.float32) for image in stack)
    bends = (
        sum(np.abs(correlate1d(one, [1, -2, 1], axis)) for axis in (0, 1)).sum(2) for one in images
    )
    return np.stack([gaussian_filter(bend, window) for bend in bends])


def focus_baseline(stack: np.ndarray) -> np.ndarray:
    """The sharpest slice, a parabola through its neighbours, and a 9 × 9 median."""
    sharp = sharpness(stack, 3)
    peak = sharp.argmax(axis=0).clip(1, len(stack) - 2)
    before, here, after = (np.take_along_axis(sharp, peak[None] + k, 0)[0] for k in (-1, 0, 1))
    offset = (after - before) / np.maximum(2 * (2 * here - before - after), 1e-9)
    return median_filter(peak + offset.clip(-1, 1), 9)


def local_z_projector(stack: np.ndarray, cell: float = 22) -> tuple[np.ndarray, np.ndarray]:
    """The height and the maximum of three slices, by LocalZProjector's algorithm on OpenCV.

    It bins by 2, takes the peak of the variance in 6 pixels along z, and then a median of 38 pixels
    and a Gaussian of 6. That is its best single setting for cells of 22 pixels, scaled to `cell`.
    """
    shape, scale = stack.shape[:0:-1], cell / 22
    window, median = (2 * round(half * scale) + 1 for half in (1, 9))
    variances = []
    for plane in stack:
        small = cv2.resize(plane.astype("f4"), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        mean, square = (cv2.blur(one, (max(window, 3),) * 2) for one in (small, small * small))
        variances.append(square - mean * mean)
    height = cv2.medianBlur(np.argmax(variances, axis=0).astype("u1"), median)
    height = cv2.resize(cv2.GaussianBlur(height.astype("f4"), (0, 0), 3 * scale), shape)
    band = ((np.rint(height).astype(int) + k).clip(0, len(stack) - 1) for k in (-1, 0, 1))
    return height, np.max([np.take_along_axis(stack, one[None], 0)[0] for one in band], axis=0)


def local_z_projector_on_scipy(stack: np.ndarray) -> np.ndarray:
    """The height of `local_z_projector` as it is usually written, whose median is far slower."""
    small = [block_means(plane.astype("f4"), 2, 2) for plane in stack]
    variances = [uniform_filter(one * one, 3) - uniform_filter(one, 3) ** 2 for one in small]
    height = median_filter(np.argmax(variances, axis=0).astype("u1"), 19)
    return upsample(gaussian_filter(height.astype("f4"), 3), 2, stack.shape[1:])
