"""The sample pair, which ships in scikit-image's wheel."""

from typing import Any

import numpy as np
from skimage import data


def motorcycle() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    """Return the layer data of Middlebury's Motorcycle pair and of its true disparity."""
    left, right, truth = data.stereo_motorcycle()
    truth = np.where(np.isfinite(truth), truth, np.nan).astype(np.float32)
    limits = [float(np.nanmin(truth)), float(np.nanmax(truth))]
    depth_style = {"colormap": "turbo", "contrast_limits": limits, "visible": False}
    return [
        (truth, {"name": "Motorcycle ground truth", **depth_style}, "image"),
        (right, {"name": "Motorcycle right", "rgb": True, "visible": False}, "image"),
        (left, {"name": "Motorcycle left", "rgb": True}, "image"),
    ]
