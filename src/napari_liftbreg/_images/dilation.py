"""Dilation by a square."""

import numpy as np


def grown(image: np.ndarray, reach: int) -> np.ndarray:
    """Dilate masks or images along their last two axes, by so many pixels in each direction.

    `scipy.ndimage.maximum_filter` takes about five times as long, which would add a tenth to focus.
    """
    out = image.copy()
    for view in (out, out.swapaxes(-1, -2)):
        done = 0
        while done < reach:
            step = min(done + 1, reach - done)
            before = view.copy(order="K")
            np.maximum(view[..., step:], before[..., :-step], out=view[..., step:])
            np.maximum(view[..., :-step], before[..., step:], out=view[..., :-step])
            done += step
    return out
