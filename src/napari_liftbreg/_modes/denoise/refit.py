"""The result of a robust term: its iterates tell the outliers, and ROF smooths the rest."""

import dataclasses

import numpy as np

from ..._solvers.backends import make_backend
from ..._solvers.solver import make_solver
from .settings import DenoiseSettings
from .statistics import Channel
from .terms import denoising_problem

_INLIER_REACH, _WEIGHT = 2.5, 0.7  # times the noise
_TOL, _MOST_SWEEPS = 3e-3, 300  # a light step, which converges long before the limit


def mended(estimate: np.ndarray, image: np.ndarray, channel: Channel) -> np.ndarray:
    """The image with the estimate in place of its outliers. Both are (z, y, x)."""
    from scipy.ndimage import median_filter

    # An outlier within the cutoff of its surroundings enters the iterates as a speck.
    estimate = median_filter(estimate.astype(np.float32), (1, 3, 3))
    return np.where(np.abs(image - estimate) <= _INLIER_REACH * channel.noise, image, estimate)


def smoothed(inliers: np.ndarray, channel: Channel, settings: DenoiseSettings) -> np.ndarray:
    classical = dataclasses.replace(settings, data_term="quadratic", labels=None)
    problem = denoising_problem(inliers, channel, classical)
    solver = make_solver(problem, settings.tv == "isotropic", make_backend(settings.backend))
    time_step = 1 / (_WEIGHT * channel.noise * min(settings.spacing or (1.0,)))
    return solver.solve(time_step, _TOL, _MOST_SWEEPS).image
