"""The result for a robust data term: its iterates find the outliers, and ROF smooths the rest."""

import dataclasses

import numpy as np

from ..._solvers.backends import make_backend
from ..._solvers.solver import make_solver
from .settings import DenoiseSettings
from .statistics import Channel
from .terms import denoising_problem

# Both are multiples of the noise level: the furthest that an inlier lies from the estimate, and the
# weight of the ROF step.
_INLIER_THRESHOLD, _WEIGHT = 2.5, 0.7
# At so small a weight, the ROF step converges long before this limit.
_TOL, _MAX_ITERATIONS = 3e-3, 300


def replace_outliers(estimate: np.ndarray, image: np.ndarray, channel: Channel) -> np.ndarray:
    """Return the image with the estimate's values at its outliers. Both are (z, y, x)."""
    from scipy.ndimage import median_filter

    # An outlier within the cutoff of its surroundings enters the iterates as a speck.
    estimate = median_filter(estimate.astype(np.float32), (1, 3, 3))
    return np.where(np.abs(image - estimate) <= _INLIER_THRESHOLD * channel.noise, image, estimate)


def smooth_inliers(inliers: np.ndarray, channel: Channel, settings: DenoiseSettings) -> np.ndarray:
    """Remove the remaining noise from an image without outliers, by one ROF step."""
    classical = dataclasses.replace(settings, data_term="quadratic", labels=None)
    problem = denoising_problem(inliers, channel, classical)
    solver = make_solver(problem, settings.tv == "isotropic", make_backend(settings.backend))
    time_step = 1 / (_WEIGHT * channel.noise * min(settings.spacing or (1.0,)))
    return solver.solve(time_step, _TOL, _MAX_ITERATIONS).image
