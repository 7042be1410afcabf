"""Choosing the blend of iterates and of filters by Stein's unbiased risk estimate (SURE).

For an estimate u(f) of N pixels f that hold Gaussian noise of variance 1, the mean squared error is
estimated without the clean image by

    SURE(u) = |u(f) − f|² / N + 2 div u(f) / N − 1

The divergence, or degrees of freedom, is measured by solving a second time with a small random
probe b added (Monte Carlo SURE: Ramani, Blu and Unser, IEEE Trans. Image Process. 17, 2008):

    div u(f) ≈ ⟨b, u(f + ε b) − u(f)⟩ / ε

For correlated or signal-dependent noise, b gets the noise's covariance. SURE of a blend Σ w_i u_i
is quadratic in the weights w, so the best blend is a small quadratic programme.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._runtime.parallel import parallel_map
from ..._solvers.backends import make_backend
from ..._solvers.problem import Problem
from ..._solvers.solver import make_solver
from .noise.model import Noise, local_brightness
from .refine import DEFAULT_SHARES, FILTERS, ROUGH_OVERLAP, apply_filter, can_refine
from .settings import DenoiseSettings
from .statistics import Channel
from .terms import denoising_problem

# ε, the size of the probe as a multiple of the noise.
_PROBE_SIZE = 0.3
# The solver's tolerance on the sample. A tighter one does not change the shares.
_TOL = 3e-3
# The low-frequency power of correlated noise is extrapolated, and too low an estimate costs far
# more than too high a one. That part of the probe's variance is therefore raised by this share.
_CORRELATED_MARGIN = 0.14
# Steps are candidates if their flow time times the noise level lies in this range. All that appears
# earlier is signal.
_TIME_WINDOW = 0.12, 6.0
# The candidates are limited, because every subset of them is tried.
_MAX_CANDIDATES = 6
# If at most this share of the rows and columns differ from the one before, the image was enlarged
# by repeating pixels.
_MAX_DISTINCT_LINES = 0.8
# The sample is clipped to so many times the noise, within which float32 still resolves the probe.
_MAX_VALUE = 1e4
# A filter with a smaller share is not worth its time, and is dropped.
_MIN_FILTER_SHARE = 0.05


class Blend(NamedTuple):
    """The weights from which one channel's result is combined."""

    shares: np.ndarray  # of each iterate
    step: int  # the index of the best single iterate
    refinement: tuple[float, ...] = DEFAULT_SHARES  # the shares of the guide and the filters


def _bregman_iterates(problem: Problem, settings: DenoiseSettings, times: np.ndarray) -> np.ndarray:
    """Return the iterates at the given flow times, each flattened into one row."""
    solver = make_solver(problem, settings.tv == "isotropic", make_backend("numba"))
    iterates = np.empty((len(times), math.prod(problem.shape)), np.float32)
    for k, time_step in enumerate(np.diff(times, prepend=0)):
        if k:
            solver.update_subgradient(transformed=False)
        iterates[k] = solver.solve(time_step, _TOL, 500).image.ravel()
    return iterates


def _minimize_on_simplex(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Minimise wᵀ gram w + 2 linearᵀ w over w ≥ 0 with Σ w = 1.

    The Lagrange conditions are solved for every possible support of w, and the best solution
    without a negative entry is returned.
    """
    count = len(linear)
    # The last unknown is the multiplier of Σ w = 1. An unused share has the equation w = 0.
    used = (np.arange(1, 2**count)[:, None] | 1 << count) >> np.arange(count + 1) & 1 > 0
    system = np.pad(gram + 1e-6 * np.eye(count), (0, 1), constant_values=1)
    system[-1, -1] = 0
    systems = np.where(used[:, :, None] & used[:, None, :], system, np.eye(count + 1))
    shares = np.linalg.solve(systems, (used * np.append(-linear, 1))[..., None])[:, :-1, 0]
    risks = np.sum((shares @ gram + 2 * linear) * shares, axis=1)
    return np.asarray(shares[np.where(shares.min(axis=1) >= 0, risks, np.inf).argmin()])


def _with_repeated_lines(probe: np.ndarray, patches: np.ndarray) -> np.ndarray | None:
    """Repeat the probe's rows and columns wherever the sample repeats its own.

    The result is None unless the sample was enlarged by repeating pixels.
    """
    if min(patches.shape[2:]) < 2:
        return None
    is_new = [
        np.asarray(np.diff(patches, axis=k, prepend=np.inf).any(axis=(1, 5 - k))) for k in (2, 3)
    ]
    varied = is_new[0][:, 1:].any(axis=1)
    if not varied.any() or np.mean([new[varied].mean() for new in is_new]) > _MAX_DISTINCT_LINES:
        return None
    pieces = zip(np.split(probe, len(patches), -1), is_new[0], is_new[1], strict=True)
    repeated = [
        one[:, rows.cumsum() - 1][..., columns.cumsum() - 1] for one, rows, columns in pieces
    ]
    return np.concatenate(repeated, -1)


def _probe_noise(patches: np.ndarray, model: Noise, variance: np.ndarray) -> np.ndarray:
    """Draw the probe b for the patches side by side, in units of the noise's level.

    It consists of random signs with a fixed seed, given the model's spectrum and the local
    `variance`.
    """
    probe = np.random.default_rng(0).choice([-1.0, 1.0], variance.shape)
    if not model.is_white:
        from scipy.fft import idctn

        repeated = _with_repeated_lines(probe, patches)
        shaped = idctn(probe * np.sqrt(model.power(probe.shape)), norm="ortho")
        probe = shaped if repeated is None else repeated
        variance = variance * (1 + _CORRELATED_MARGIN * model.correlated_share)
    return np.asarray(probe * np.sqrt(variance))


def _candidate_steps(scaled_times: np.ndarray) -> np.ndarray:
    """Return the indices of the steps to blend, given each one's flow time · noise level.

    These are the steps in `_TIME_WINDOW`, thinned evenly on a logarithmic scale if they are too
    many. If there is none, it is the step whose scaled time is nearest to 1.
    """
    steps = np.flatnonzero((scaled_times >= _TIME_WINDOW[0]) & (scaled_times <= _TIME_WINDOW[1]))
    if not steps.size:
        return np.array([np.abs(np.log(scaled_times)).argmin()])
    if steps.size > _MAX_CANDIDATES:
        wanted = np.geomspace(scaled_times[steps[0]], scaled_times[steps[-1]], _MAX_CANDIDATES)
        return np.unique(np.abs(scaled_times[:, None] - wanted).argmin(axis=0))
    return steps


def _sure_weights(
    image: np.ndarray, probe: np.ndarray, estimates: np.ndarray, perturbed: np.ndarray
) -> tuple[np.ndarray, int]:
    """Return the convex weights that minimise SURE, and the index of the best single estimate.

    Each row of `estimates` is one estimate u_i(f), and the same row of `perturbed` is u_i(f + ε b).
    Missing pixels are left out. With G_ij = ⟨u_i − f, u_j − f⟩ / N and d_i = div u_i / N,

        SURE(Σ w_i u_i) = wᵀ G w + 2 dᵀ w − 1
    """
    known = np.isfinite(image).ravel()
    residuals = estimates - image.ravel().astype(np.float32)
    np.copyto(residuals, 0, where=~known)
    gram = np.einsum("ik,jk->ij", residuals, residuals, dtype=float) / known.sum()
    response = np.einsum("ik,k->i", perturbed - estimates, probe.ravel())
    divergence = response / (known.sum() * _PROBE_SIZE)
    return _minimize_on_simplex(gram, divergence), int(np.argmin(np.diag(gram) + 2 * divergence))


def best_blend(
    patches: np.ndarray,
    reference: np.ndarray,
    channel: Channel,
    model: Noise,
    settings: DenoiseSettings,
    times: np.ndarray,
) -> Blend:
    """Choose one channel's blend of iterates, and then that of the Wiener filters, on its sample.

    `patches` is (patches, z, y, x), and `times` are the flow times of all steps. `reference` is the
    sample of the channel on whose brightness the noise depends.
    """
    steps = _candidate_steps(times * channel.noise * min(settings.spacing or (1.0,)))
    shares, noise, (count, slices, *plane) = np.zeros(len(times)), model.level, patches.shape

    # In units of the noise and in one image, with the patches side by side.
    image = ((np.concatenate(patches, -1) - channel.mean) / noise).clip(-_MAX_VALUE, _MAX_VALUE)
    known = np.isfinite(image)
    if not known.any():
        shares[steps[-1]] = 1
        return Blend(shares, int(steps[-1]))
    brightness = None if model.is_uniform else np.concatenate(local_brightness(reference), -1)
    variance = np.ones(image.shape) if brightness is None else model.variance(brightness)
    probe_variance = variance
    if brightness is not None and reference is patches:
        # The Poisson form of the estimate counts a pixel by its own photons, not by their mean.
        excess = np.nan_to_num(image * noise + channel.mean - brightness)
        probe_variance = np.maximum(variance + model.gain / noise**2 * excess, 0)
    probe = _probe_noise(patches, model, probe_variance) * known
    tv_weights = model.tv_weights(brightness)
    probe *= np.sign(np.nansum(probe * image)) or 1  # so that a negated image gets the same blend
    unit = Channel(0, channel.span / noise, 0, 0, 1)
    classical, perturbed = dataclasses.replace(settings, labels=None), image + _PROBE_SIZE * probe

    def solve(data: np.ndarray) -> np.ndarray:
        problem = denoising_problem(data, unit, classical, tv_weights)
        return _bregman_iterates(problem, classical, times[steps] * noise)

    runs = parallel_map(solve, (image, perturbed))
    shares[steps], best = _sure_weights(image, probe, *runs)
    if not settings.refine or not can_refine(patches.shape):
        return Blend(shares, int(steps[best]))

    def stack_patches(values: np.ndarray) -> np.ndarray:
        """Rearrange the patches along z, so that no block lies across a seam in the plane."""
        apart = np.moveaxis(values.reshape(slices, plane[0], count, plane[1]), 2, 0)
        return apart.reshape(-1, *plane)

    def filter_outputs(data: np.ndarray, iterates: np.ndarray) -> np.ndarray:
        """Return the blend of the iterates and each filter's output, one in each row."""
        guide = stack_patches(np.einsum("i,ik->k", shares[steps].astype(np.float32), iterates))
        data, local = stack_patches(data), stack_patches(variance)
        others = [
            apply_filter(data, guide, local, model, f, slices, ROUGH_OVERLAP) for f in FILTERS
        ]
        return np.reshape([guide, *others], (len(others) + 1, -1))

    candidates = parallel_map(
        lambda pair: filter_outputs(*pair), zip((image, perturbed), runs, strict=True)
    )
    refinement, _ = _sure_weights(stack_patches(image), stack_patches(probe), *candidates)
    refinement *= refinement >= _MIN_FILTER_SHARE
    return Blend(shares, int(steps[best]), tuple((refinement / refinement.sum()).tolist()))
