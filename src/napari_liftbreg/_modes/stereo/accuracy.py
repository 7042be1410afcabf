"""How far a disparity map is from the ground truth, in Middlebury's terms."""

from typing import NamedTuple

import numpy as np


class Accuracy(NamedTuple):
    """Over the pixels whose error is finite."""

    bad_1: float  # per cent of pixels that are more than 1 px off
    bad_2: float
    mean_error: float

    def __str__(self) -> str:
        return (
            f"{self.bad_2:.1f} % of pixels are over 2 px off, {self.bad_1:.1f} % over 1 px; "
            f"the mean error is {self.mean_error:.2f} px"
        )


def accuracy(error: np.ndarray) -> Accuracy:
    size = np.abs(error[np.isfinite(error)])
    return Accuracy(
        100 * float(np.mean(size > 1)), 100 * float(np.mean(size > 2)), float(size.mean())
    )
