"""The programs that we are measured against."""

import math

import cv2
import numpy as np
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
