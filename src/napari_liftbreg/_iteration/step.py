"""The image and the figures of a single Bregman step."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Step:
    """One Bregman step. The fields are those of `ScaleSpace`, in the singular."""

    number: int
    image: np.ndarray = field(repr=False)
    time: float
    gap: float
    converged: bool
    iterations: int
    spectrum: float
    data_energy: float
    tv_energy: float
    non_integral: float
