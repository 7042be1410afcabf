"""Time beside the peers, at equal accuracy."""

import functools
from collections.abc import Callable

import cv2
import numpy as np
import prox_tv
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_liftbreg as lb

from .inputs import MOTORCYCLE_DISPARITIES, picture, with_noise
from .measure import header, line, race, rmse
from .peers import chambolle, sgbm

ERROR = 1e-3
MOST_PEER_ITERATIONS = 5000
NOISY = with_noise(picture("camera"), 0.1).astype(np.float32)  # the peer is fastest on these


def _step(weight: float, tv: str, tol: float) -> np.ndarray:
    return lb.denoise(NOISY, weight=weight, steps=1, tv=tv, tol=tol, max_iterations=10**5).result


@functools.cache
def _converged(weight: float, tv: str) -> np.ndarray:
    return _step(weight, tv, 1e-6)


def _least_effort(solve: Callable[[int], np.ndarray], reference: np.ndarray) -> int:
    """The smallest effort, to within 3 %, that brings the error down to ERROR."""
    low, high = 0, 1
    while rmse(solve(high), reference) > ERROR:
        low, high = high, 2 * high
    while high - low > max(1, 0.03 * high):
        middle = (low + high) // 2
        low, high = (middle, high) if rmse(solve(middle), reference) > ERROR else (low, middle)
    return high


@functools.cache
def _chambolle_iterations(weight: float) -> int:
    """A solve can take minutes, so this follows the error's power law and does not bisect."""
    reference, before, count, power = _converged(weight, "isotropic"), None, 100, 1.0
    while not 0.95 * ERROR < (error := rmse(chambolle(NOISY, weight, count), reference)) < ERROR:
        if count == MOST_PEER_ITERATIONS and error > ERROR:
            break
        if before is not None:
            power = max(np.log(before[1] / error) / np.log(count / before[0]), 0.7)
        before, count = (count, error), round(count * (error / (0.975 * ERROR)) ** (1 / power))
        count = min(count, MOST_PEER_ITERATIONS)
    return count


@functools.cache
def _peer(weight: float, tv: str) -> Callable[[], np.ndarray]:
    if tv == "isotropic":
        return functools.partial(chambolle, NOISY, weight, _chambolle_iterations(weight))

    exact = np.asfortranarray(NOISY, float)  # as prox_tv works, so that it converts nothing

    def solve(iterations: int) -> np.ndarray:
        return prox_tv.tv1_2d(exact, weight, n_threads=2, max_iters=iterations)

    return functools.partial(solve, _least_effort(solve, _converged(weight, tv)))


def _ours(weight: float, tv: str) -> Callable[[], np.ndarray]:
    def solve(effort: int) -> np.ndarray:
        return _step(weight, tv, 0.1 / 1.25**effort)

    return functools.partial(solve, _least_effort(solve, _converged(weight, tv)))


def rof_steps() -> None:
    header("TV", "weight", "peer, ms", "ours, ms", "times as fast")
    cases = [("isotropic", 0.1), *(("anisotropic", weight) for weight in (0.1, 1, 10))]
    for tv, weight in cases:
        peer, step = _peer(weight, tv), _ours(weight, tv)
        theirs, ours = race(peer, step, rounds=7)
        line(tv, f"{weight:g}", round(1e3 * theirs), round(1e3 * ours), theirs / ours)


def default_denoising() -> None:
    space = lb.denoise(NOISY)
    converged, usual, ours = race(
        _peer(0.1, "isotropic"),
        lambda: denoise_tv_chambolle(NOISY, weight=0.1),
        lambda: lb.denoise(NOISY),
    )
    span = float(np.ptp(NOISY))
    header("figure", "measured")
    line(f"{len(space)} steps in {ours:.2f} s, over one converged peer solve", ours / converged)
    line("the same, over the peer's call with its default stop", ours / usual)
    miss = rmse(denoise_tv_chambolle(NOISY, weight=0.1), _converged(0.1, "isotropic"))
    line("that call's RMSE from the converged solution, % of the range", 100 * miss / span)


def short_way() -> None:
    image = with_noise(np.tile(picture("camera"), (4, 4)), 0.1).astype(np.float32)
    full, short = race(
        lambda: lb.denoise(image), lambda: lb.denoise(image, keep="result"), rounds=2
    )
    miss = rmse(lb.denoise(image, keep="result").result, lb.denoise(image).result)
    header("2048 × 2048", "measured")
    line(f'keep="result" in {short:.1f} s, times as fast as all steps', full / short)
    line("its RMSE from the full run's result, % of the range", 100 * miss)


def _stereo_race(factor: int) -> None:
    views = data.stereo_motorcycle()[:2]
    left, right = (
        cv2.resize(one, None, fx=factor, fy=factor, interpolation=cv2.INTER_CUBIC) for one in views
    )
    theirs, *ours = race(
        lambda: sgbm(left, right, factor * MOTORCYCLE_DISPARITIES),
        lambda: lb.stereo(left, right),
        lambda: next(lb.iterate("stereo", left, right)),
        lambda: lb.stereo(left, right, keep="result"),
        rounds=6 - 2 * factor,
    )
    line(f"{left.shape[1]} × {left.shape[0]}", theirs, ours[0], *(one / theirs for one in ours))


def default_stereo() -> None:
    header("pair", "SGBM, s", "ours, s", "over SGBM", "first iterate", 'keep="result"')
    for factor in (1, 2):
        _stereo_race(factor)
