"""The blend of iterates with the least expected error, by Stein's unbiased risk estimate.

The estimate needs each iterate's degrees of freedom. They are measured by running the
sample twice, the second time with a little added noise (Ramani, Blu and Unser).
"""

import dataclasses

import numpy as np

from ..._settings import DenoiseSettings
from ..._side_by_side import side_by_side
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
    iterates = np.empty((len(times), image.size), np.float32)
    for k, time_step in enumerate(np.diff(times, prepend=0)):
        if k:
            scheme.choose_subgradient(transformed=False)
        iterates[k] = scheme.solve(time_step, _TOL, 500).image.ravel()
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
    probe *= known.reshape(image.shape)

    def respond(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        iterates = _iterates(data, unit, classical, times[steps] * noise)
        return iterates, np.einsum("ik,k->i", iterates, probe.ravel())

    runs = side_by_side(lambda: respond(image), lambda: respond(image + _PROBE * probe))
    (plain, response), (_, shaken_response) = runs
    misses, count = plain - image.ravel(), known.sum()
    np.copyto(misses, 0, where=~known)
    gram = np.einsum("ik,jk->ij", misses, misses) / count
    freedom = (shaken_response - response) / (count * _PROBE)
    shares[steps] = _least_on_simplex(gram, freedom)
    return shares, int(steps[np.argmin(np.diag(gram) + 2 * freedom)])
