"""The blends of iterates and of filters that are best by Stein's unbiased risk estimate.

The estimate needs each iterate's degrees of freedom. They are measured by running the
sample twice, the second time with a little added noise (Ramani, Blu and Unser).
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
from .refine import (
    FILTERS,
    ROUGH_OVERLAP,
    USUAL_SHARES,
    can_refine,
    filtered,
)
from .settings import DenoiseSettings
from .statistics import Channel
from .terms import denoising_problem

_PROBE = 0.3  # of the noise
_TOL = 3e-3  # a tighter one does not change the shares
# The coarse part of shared noise is extrapolated, and too little of it costs far more than too
# much. So that part counts this much more.
_SHARED_MARGIN = 0.14
# Steps in this range of time · noise take part. All that came earlier is signal.
_WINDOW = 0.12, 6.0
_MOST_ITERATES = 6  # every subset of them is tried
_MOST_NEW_LINES = 0.8  # with fewer rows and columns that differ from the last, pixels are repeated
_LEAST_SHARE = 0.05  # a filter with less is not worth its time


class Blend(NamedTuple):
    shares: np.ndarray  # of each iterate
    step: int  # the best single one
    refinement: tuple[float, ...] = USUAL_SHARES


def _iterates(problem: Problem, settings: DenoiseSettings, times: np.ndarray) -> np.ndarray:
    solver = make_solver(problem, settings.tv == "isotropic", make_backend("numba"))
    iterates = np.empty((len(times), math.prod(problem.shape)), np.float32)
    for k, time_step in enumerate(np.diff(times, prepend=0)):
        if k:
            solver.update_subgradient(transformed=False)
        iterates[k] = solver.solve(time_step, _TOL, 500).image.ravel()
    return iterates


def _least_on_simplex(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Minimise wᵀ gram w + 2 linearᵀ w over shares w, by trying every support."""
    count = len(linear)
    # The last unknown is the multiplier of Σ w = 1. An unused share has the equation w = 0.
    used = (np.arange(1, 2**count)[:, None] | 1 << count) >> np.arange(count + 1) & 1 > 0
    system = np.pad(gram + 1e-6 * np.eye(count), (0, 1), constant_values=1)
    system[-1, -1] = 0
    systems = np.where(used[:, :, None] & used[:, None, :], system, np.eye(count + 1))
    shares = np.linalg.solve(systems, (used * np.append(-linear, 1))[..., None])[:, :-1, 0]
    risks = np.sum((shares @ gram + 2 * linear) * shares, axis=1)
    return np.asarray(shares[np.where(shares.min(axis=1) >= 0, risks, np.inf).argmin()])


def _with_repeats(probe: np.ndarray, patches: np.ndarray) -> np.ndarray | None:
    """The probe with rows and columns repeated as the sample's are, if it was enlarged so."""
    if min(patches.shape[2:]) < 2:
        return None
    is_new = [
        np.asarray(np.diff(patches, axis=k, prepend=np.inf).any(axis=(1, 5 - k))) for k in (2, 3)
    ]
    varied = is_new[0][:, 1:].any(axis=1)
    if not varied.any() or np.mean([new[varied].mean() for new in is_new]) > _MOST_NEW_LINES:
        return None
    pieces = zip(np.split(probe, len(patches), -1), is_new[0], is_new[1], strict=True)
    repeated = [one[:, rows.cumsum() - 1][..., lines.cumsum() - 1] for one, rows, lines in pieces]
    return np.concatenate(repeated, -1)


def _probe(patches: np.ndarray, model: Noise, variance: np.ndarray) -> np.ndarray:
    """Noise as the model has it, in units of its level, for the patches side by side."""
    probe = np.random.default_rng(0).choice([-1.0, 1.0], variance.shape)
    if not model.is_white:
        from scipy.fft import idctn

        repeated = _with_repeats(probe, patches)
        shaped = idctn(probe * np.sqrt(model.power(probe.shape)), norm="ortho")
        probe = shaped if repeated is None else repeated
        variance = variance * (1 + _SHARED_MARGIN * (1 - (model.level / model.coarse_level) ** 2))
    return np.asarray(probe * np.sqrt(variance))


def _steps_to_try(scaled_times: np.ndarray) -> np.ndarray:
    steps = np.flatnonzero((scaled_times >= _WINDOW[0]) & (scaled_times <= _WINDOW[1]))
    if not steps.size:
        return np.array([np.abs(np.log(scaled_times)).argmin()])
    if steps.size > _MOST_ITERATES:
        wanted = np.geomspace(scaled_times[steps[0]], scaled_times[steps[-1]], _MOST_ITERATES)
        return np.unique(np.abs(scaled_times[:, None] - wanted).argmin(axis=0))
    return steps


def _judged(
    image: np.ndarray, probe: np.ndarray, plain: np.ndarray, shaken: np.ndarray
) -> tuple[np.ndarray, int]:
    """The best shares of several estimates, and the best one alone. They lie in the rows."""
    known = np.isfinite(image).ravel()
    misses = plain - image.ravel().astype(np.float32)
    np.copyto(misses, 0, where=~known)
    gram = np.einsum("ik,jk->ij", misses, misses, dtype=float) / known.sum()
    freedom = np.einsum("ik,k->i", shaken - plain, probe.ravel()) / (known.sum() * _PROBE)
    return _least_on_simplex(gram, freedom), int(np.argmin(np.diag(gram) + 2 * freedom))


def best_blend(
    patches: np.ndarray,
    lead: np.ndarray,
    channel: Channel,
    model: Noise,
    settings: DenoiseSettings,
    times: np.ndarray,
) -> Blend:
    """`lead` is the sample of the channel whose brightness the noise follows."""
    steps = _steps_to_try(times * channel.noise * min(settings.spacing or (1.0,)))
    shares, noise, (count, slices, *plane) = np.zeros(len(times)), model.level, patches.shape

    # In units of the noise and in one image, with the patches side by side.
    image = (np.concatenate(patches, -1).clip(channel.low, channel.high) - channel.mean) / noise
    known = np.isfinite(image)
    if not known.any():
        shares[steps[-1]] = 1
        return Blend(shares, int(steps[-1]))
    brightness = None if model.is_even else np.concatenate(local_brightness(lead), -1)
    variance = own = np.ones(image.shape) if brightness is None else model.variance(brightness)
    if brightness is not None and lead is patches:
        # The Poisson form of the estimate counts a pixel by its own photons, not by their mean.
        excess = np.nan_to_num(image * noise + channel.mean - brightness)
        own = np.maximum(variance + model.gain / noise**2 * excess, 0)
    probe, edges = _probe(patches, model, own) * known, model.tv_weights(brightness)
    probe *= np.sign(np.nansum(probe * image)) or 1  # so that a negated image gets the same blend
    unit = Channel(0, channel.span / noise, 0, 0, 1)
    classical, shaken = dataclasses.replace(settings, labels=None), image + _PROBE * probe

    def solved(data: np.ndarray) -> np.ndarray:
        problem = denoising_problem(data, unit, classical, edges)
        return _iterates(problem, classical, times[steps] * noise)

    runs = parallel_map(solved, (image, shaken))
    shares[steps], best = _judged(image, probe, *runs)
    if not settings.refine or not can_refine(patches.shape):
        return Blend(shares, int(steps[best]))

    def stack_patches(values: np.ndarray) -> np.ndarray:
        """The patches behind each other, so that no block lies across a seam in the plane."""
        apart = np.moveaxis(values.reshape(slices, plane[0], count, plane[1]), 2, 0)
        return apart.reshape(-1, *plane)

    def refinements(data: np.ndarray, iterates: np.ndarray) -> np.ndarray:
        guide = stack_patches(np.einsum("i,ik->k", shares[steps].astype(np.float32), iterates))
        data, local = stack_patches(data), stack_patches(variance)
        others = [filtered(data, guide, local, model, f, slices, ROUGH_OVERLAP) for f in FILTERS]
        return np.reshape([guide, *others], (len(others) + 1, -1))

    tried = parallel_map(lambda pair: refinements(*pair), zip((image, shaken), runs, strict=True))
    refinement, _ = _judged(stack_patches(image), stack_patches(probe), *tried)
    refinement *= refinement >= _LEAST_SHARE
    return Blend(shares, int(steps[best]), tuple((refinement / refinement.sum()).tolist()))
