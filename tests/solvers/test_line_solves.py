"""Anisotropic ROF at heavy weights, which Numba solves line by line."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data
from support import assert_same_space, rmse, texture

import napari_liftbreg as lb
from napari_liftbreg._runtime.compiling import kernel
from napari_liftbreg._runtime.cores import limited_threads
from napari_liftbreg._runtime.lanes import LANES
from napari_liftbreg._runtime.team import launch
from napari_liftbreg._solvers.numba_backend.active_set import LineBatch, solve_line_batch

LINES = {
    "noise": lambda random, shape: random.normal(size=shape),
    "ties": lambda random, shape: random.integers(0, 3, shape),
    "walks": lambda random, shape: 0.05 * random.normal(size=shape).cumsum(axis=0),
    "ramps": lambda random, shape: np.linspace(0, random.normal(size=shape[1]), shape[0]),
}


@kernel
def solve(team, lines, weight, scratch):
    solve_line_batch(lines, weight, 0.0, scratch)


@given(st.integers(0, 2**32), st.sampled_from(list(LINES)), st.integers(1, 300), st.integers(-1, 1))
def test_lines_meet_the_conditions_of_optimality_from_any_guess(seed, kind, size, lean):
    random = np.random.default_rng(seed)
    lines, weight = (
        LineBatch(*np.zeros((6, size, LANES), np.float32)),
        10 ** random.uniform(-1.5, 1),
    )
    lines.y[:] = LINES[kind](random, lines.y.shape)
    lines.q[:-1] = lean or random.integers(-1, 2, (size - 1, LANES))
    launch(solve, 1, lines, np.float32(weight), np.empty((5, 2 * size)))

    pull, rise = weight * np.diff(lines.q, axis=0, prepend=0), np.diff(lines.u, axis=0)
    np.testing.assert_allclose(lines.u - lines.y, pull, atol=2e-4 * (1 + weight))
    np.testing.assert_allclose(lines.q[:-1] * rise, np.abs(rise), atol=1e-4)
    assert np.abs(lines.q).max() <= 1


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (16, 32), (35, 50)])
def test_two_steps_against_cvxpy(shape):
    image, weight = np.linspace(0, 3, shape[1]) + 2 * texture(shape) * (np.c_[: shape[0]] > 9), 2
    space = lb.denoise(
        image, weight=weight, growth=1, steps=2, tv="anisotropic", spacing=(2, 1), tol=1e-6
    )
    target, u = image, cp.Variable(shape)
    tv = sum(cp.sum(cp.abs(cp.diff(u, 1, a))) / (2 - a) for a in (0, 1) if shape[a] > 1)
    for iterate in space.iterates:
        cp.Problem(cp.Minimize(cp.sum_squares(u - target) / 2 + weight * tv)).solve(cp.CLARABEL)
        assert rmse(iterate, u.value) < 1e-3
        target = target + image - u.value


def test_the_thread_count_does_not_matter():
    image, settings = texture((210, 190)), {"weight": 0.5, "steps": 3, "tv": "anisotropic"}
    with limited_threads(1):
        alone = lb.denoise(image, **settings)
    assert_same_space(alone, lb.denoise(image, **settings))


@pytest.mark.parametrize("axis", ["time_axis", "channel_axis"])
def test_frames_and_channels_come_out_as_they_do_alone(axis):
    images = np.stack([texture((40, 50), seed) for seed in range(3)])
    settings = {"weight": 0.5, "growth": 2, "steps": 3, "tv": "anisotropic", "tol": 1e-4}
    together = lb.denoise(images, **{axis: 0}, **settings).iterates
    for number, image in enumerate(images):
        assert rmse(together[:, number], lb.denoise(image, **settings).iterates) < 1e-3


def test_long_lines_reach_a_tolerance_below_their_own_rounding():
    image = data.camera() / 255 + np.random.default_rng(0).normal(0, 0.1, (512, 512))
    space = lb.denoise(image, weight=10, steps=1, tv="anisotropic", tol=1e-6, max_iterations=400)
    assert space.converged.all()
