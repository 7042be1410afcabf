"""The image and the figures of a single Bregman step."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Step:
    """The image and the figures of one Bregman step, as `iterate` yields them.

    `ScaleSpace` holds the same figures for all steps, as arrays.

    Attributes
    ----------
    number : int
        The number k of the step, counted from 1.
    image : ndarray of float32
        The iterate u_k, in the data's units.
    time : float
        The flow time at the end of the step, t_k = Σ_(j≤k) growth^(j-1) / weight.
    gap : float
        The relative duality gap at which the solver stopped; the largest, if there are several
        frames or channels.
    converged : bool
        Whether the step was solved within `max_iterations`, to its `tol` and any `drift`.
    iterations : int
        The number of the solver's iterations; likewise the largest.
    spectrum : float
        The mean of |u_k − u_(k-1)|, which measures how much appeared in this step.
    data_energy, tv_energy : float
        Σ ρ(x, u_k(x)) and TV(u_k); for a lifted run, their convex relaxations.
    non_integral : float
        The share of pixels whose lifted solution has mass in more than one label interval.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> image = np.tile([0, 0, 0, 0, 8, 8, 8, 8], (4, 1))
    >>> step = next(lb.iterate("denoise", image, weight=8))
    >>> step.number, step.time, step.converged, step.image.shape
    (1, 0.125, True, (4, 8))
    """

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
