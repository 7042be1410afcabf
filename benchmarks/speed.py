"""Time beside the peers, at equal accuracy."""

import functools
from collections.abc import Callable

import numpy as np
import prox_tv
from skimage import data

import napari_liftbreg as lb

from .inputs import MOTORCYCLE_DISPARITIES, picture, with_noise
from .measure import header, line, race, rmse, seconds
from .peers import chambolle, sgbm

ERROR = 1e-3
MOST_PEER_ITERATIONS = 5000  # a peer stopped here is short of ERROR, and the ratio a lower bound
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
    header("TV", "weight", "peer, ms", "ours, ms", "times as fast", "target")
    cases = [("isotropic", 0.1, 40), ("isotropic", 1, 40)]
    cases += [("anisotropic", 0.1, 3), ("anisotropic", 1, 1), ("anisotropic", 10, 1)]
    for tv, weight, target in cases:
        peer, step = _peer(weight, tv), _ours(weight, tv)
        if (tv, weight) == ("isotropic", 1):
            theirs, ours = seconds(peer), *race(step)
        else:
            theirs, ours = race(peer, step, rounds=7)
        stopped = tv == "isotropic" and _chambolle_iterations(weight) == MOST_PEER_ITERATIONS
        ratio = f"{'over ' * stopped}{theirs / ours:.1f}"
        line(tv, f"{weight:g}", round(1e3 * theirs), round(1e3 * ours), ratio, target)


def default_denoising() -> None:
    space = lb.denoise(NOISY)
    theirs, ours = race(_peer(0.1, "isotropic"), lambda: lb.denoise(NOISY))
    exact = lb.denoise(NOISY, tol=space.settings["tol"] / 30)
    header("figure", "measured", "target")
    line(f"{len(space)} steps in {ours:.2f} s, over one peer solve", ours / theirs, "≤ 1")
    worst = max(map(rmse, space.iterates, exact.iterates))
    line("worst step's RMSE from tol / 30, % of the range", 100 * worst / np.ptp(NOISY), "≤ 0.3")


def default_stereo() -> None:
    left, right, _ = data.stereo_motorcycle()
    space = lb.stereo(left, right)
    theirs, first, ours = race(
        lambda: sgbm(left, right, MOTORCYCLE_DISPARITIES),
        lambda: next(lb.iterate("stereo", left, right)),
        lambda: lb.stereo(left, right),
        rounds=3,
    )
    exact = lb.stereo(left, right, tol=space.settings["tol"] / 30)
    header("figure", "measured", "target")
    line(f"{len(space)} steps in {ours:.1f} s, over SGBM's {theirs:.2f} s", ours / theirs, "≤ 50")
    line(f"the first iterate in {first:.1f} s, over SGBM", first / theirs, "≤ 8")
    line(
        "mean distance from tol / 30, px", float(abs(space.iterates - exact.iterates).mean()), "≤ 1"
    )
