"""The programs that we are measured against."""

import math

import cv2
import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter, median_filter
from skimage.restoration import denoise_tv_chambolle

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
