"""The blend of iterates with the least expected error, by Stein's unbiased risk estimate.

The estimate needs each iterate's degrees of freedom. They are measured by running the
sample twice, the second time with a little added noise (Ramani, Blu and Unser).
"""

import dataclasses

import numpy as np

from ..._settings import DenoiseSettings
from ..._solvers.backends import make_backend
from ..._solvers.scheme import Scheme
from .statistics import Channel
from .terms import denoising_problem

_PROBE = 0.3  # of the noise
_TOL = 3e-3
# Steps in this range of time · noise take part. All that came earlier is signal.
_WINDOW = 0.12, 6.0
_MOST_ITERATES = 6


def _iterates(
    image: np.ndarray, channel: Channel, settings: DenoiseSettings, times: np.ndarray
) -> np.ndarray:
    problem = denoising_problem(image, channel, settings)
    scheme = Scheme(problem, settings.tv == "isotropic", make_backend("numba"))
    iterates = []
    for time_step in np.diff(times, prepend=0):
        iterates.append(scheme.solve(time_step, _TOL, 500).image.ravel())
        scheme.choose_subgradient(transformed=False)
    return np.array(iterates)


def _least_on_simplex(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Minimise wᵀ gram w + 2 linearᵀ w over shares w, by trying every support."""
    count, best, least = len(linear), np.zeros(len(linear)), np.inf
    for code in range(1, 2**count):
        used = np.flatnonzero(code >> np.arange(count) & 1)
        system = np.pad(
            gram[np.ix_(used, used)] + 1e-6 * np.eye(len(used)), (0, 1), constant_values=1
        )
        system[-1, -1] = 0
        shares = np.zeros(count)
        shares[used] = np.linalg.solve(system, np.append(-linear[used], 1))[:-1]
        risk = shares @ gram @ shares + 2 * linear @ shares
        if shares.min() >= 0 and risk < least:
            best, least = shares, risk
    return best


def best_blend(
    patches: np.ndarray, channel: Channel, settings: DenoiseSettings, times: np.ndarray
) -> tuple[np.ndarray, int]:
    """Each iterate's share in the result, and the best single iterate."""
    noise, pixel = channel.noise, min(settings.spacing or (1.0,))
    scaled = times * noise * pixel
    steps = np.flatnonzero((scaled >= _WINDOW[0]) & (scaled <= _WINDOW[1]))
    if not steps.size:
        steps = np.array([np.abs(np.log(scaled)).argmin()])
    if steps.size > _MOST_ITERATES:
        wanted = np.geomspace(scaled[steps[0]], scaled[steps[-1]], _MOST_ITERATES)
        steps = np.unique(np.abs(scaled[:, None] - wanted).argmin(axis=0))

    # In units of the noise and in one image, with the patches side by side.
    image = (
        np.concatenate(list(patches), axis=-1).clip(channel.low, channel.high) - channel.mean
    ) / noise
    known = np.isfinite(image).ravel()
    shares = np.zeros(len(times))
    if not known.any():
        shares[steps[-1]] = 1
        return shares, int(steps[-1])
    probe = np.random.default_rng(0).choice([-1.0, 1.0], image.shape)
    probe *= np.sign(np.nansum(probe * image)) or 1  # so that a negated image gets the same blend
    unit = Channel(0, channel.span / noise, 0, 0, 1)
    classical = dataclasses.replace(settings, labels=None)
    plain, shaken = (
        _iterates(data, unit, classical, times[steps] * noise)[:, known]
        for data in (image, image + _PROBE * probe)
    )
    misses = plain - image.ravel()[known]
    gram = np.einsum("ik,jk->ij", misses, misses) / known.sum()
    freedom = ((shaken - plain) * probe.ravel()[known]).mean(axis=1) / _PROBE
    shares[steps] = _least_on_simplex(gram, freedom)
    return shares, int(steps[np.argmin(np.diag(gram) + 2 * freedom)])
