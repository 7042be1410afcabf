"""Seeded property tests of the method's parts."""

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import napari_liftbreg as lb
from napari_liftbreg._lifting.envelopes import convex_hulls
from napari_liftbreg._lifting.labels import lift, project
from napari_liftbreg._runtime.compiling import kernel
from napari_liftbreg._runtime.padding import as_padded, as_vectors, padded_zeros
from napari_liftbreg._runtime.team import launch
from napari_liftbreg._solvers.numba_backend import lifted, sweeper
from napari_liftbreg._solvers.numba_backend.sampled_cost import hull_table
from napari_liftbreg._solvers.numba_backend.schedule import schedule_for
from napari_liftbreg._solvers.numba_backend.total_variation import tv_residual
from napari_liftbreg._solvers.preconditioner import Pyramid
from napari_liftbreg._solvers.problem import AnalyticCost
from napari_liftbreg._solvers.torch_backend.multilevel import TorchPyramid
from napari_liftbreg._solvers.variables import TVVariables, add_gradient_adjoint

generators = st.integers(0, 2**32).map(np.random.default_rng)
shapes = st.tuples(st.integers(1, 4), st.integers(1, 9), st.integers(1, 9))
spacings = st.tuples(*[st.sampled_from([1.0, 1.3, 4.0])] * 3)


def increasing(random, count):
    marks = np.cumsum(random.uniform(0.1, 1, count))
    return (marks - marks[0]) / np.ptp(marks)


@kernel
def project_line(team, cost, ratio, line):
    line[0, 0], line[1, 0] = lifted.project(cost, 0, 0, 0, line[0, 0], line[1, 0], ratio)


@kernel
def write_residuals(team, tv, rows, out):
    for row in range(len(out)):
        for x in range(out.shape[1]):
            out[row, x] = tv_residual(tv, 0, rows[row], x)


def for_kernels(fields):
    padded = (as_padded(one) if np.ndim(one) >= 3 else one for one in fields)
    return sweeper.for_kernels(type(fields)(*padded))


@given(generators, st.integers(2, 14), st.integers(2, 6))
def test_envelopes_are_the_lowest_chords(random, samples, count):
    values, labels = increasing(random, samples), increasing(random, count)
    cost = random.random((samples, 1, 1, 1)).astype(np.float32)
    hulls, floor = convex_hulls(cost, values, labels)
    for i in range(count - 1):
        nodes = slice(*hulls.starts[i : i + 2])
        x = np.interp(hulls.positions[nodes], [-0.5, 0.5], labels[i : i + 2])
        y = np.interp(x, values, cost.ravel())
        chords = [
            np.interp(x, x[[a, b]], y[[a, b]], np.inf, np.inf)
            for b in range(len(x))
            for a in range(b)
        ]
        np.testing.assert_allclose(
            hulls.table[0, 0, nodes, 0] + floor, np.min(chords, 0), atol=2e-5
        )


def assert_projects_below(random, places, costs, hulls=None, analytic=None):
    height, slope, ratio = random.normal(0.3, 1), random.normal(0, 2), random.uniform(0.3, 1)
    line = as_padded(np.float32([[[height], [slope]]]))
    cost = hull_table(hulls, ratio) if hulls else for_kernels(analytic)
    launch(project_line, 1, cost, np.float32(ratio), as_vectors(line))
    allowed, found = line.ravel()

    def distance(new):
        return max(height - np.min(costs - new * places), 0) ** 2 + (new - slope) ** 2 / ratio

    assert allowed == pytest.approx(np.min(costs - found * places), abs=1e-3)
    assert distance(found) <= minimize_scalar(distance, bounds=(-20, 20)).fun + 1e-3


@given(generators, st.integers(2, 14))
def test_projection_below_a_sampled_cost(random, samples):
    values, cost = increasing(random, samples), random.random(samples).astype(np.float32)
    hulls, floor = convex_hulls(cost.reshape(-1, 1, 1, 1), values, np.array([0.0, 1.0]))
    assert_projects_below(random, values - 0.5, cost - floor, hulls=hulls)


@given(generators, st.sampled_from([0.1, 0.5, 1e6]), st.booleans())
def test_projection_below_an_exact_cost(random, cutoff, absolute):
    pixel, places = np.float32(random.uniform(-0.5, 1.5)), np.linspace(-0.5, 0.5, 20_001)
    miss = np.abs(places + 0.5 - pixel)
    one = np.ones((1, 1, 1), np.float32)
    analytic = AnalyticCost(pixel * one, one, np.float32([0, 1]), np.float32(cutoff), absolute)
    costs = miss if absolute else miss.clip(max=cutoff) ** 2 / 2
    assert_projects_below(random, places, costs, analytic=analytic)


@given(generators, st.integers(2, 8))
def test_projecting_undoes_lifting(random, count):
    labels, value = increasing(random, count), random.random()
    assert project(lift(value, labels)[:, None], labels)[0] == pytest.approx(value)


def gradient(u, spacing):
    """Forward differences along x, y and z, with 0 at the end."""
    axes = (-1, -2, -3)
    return np.stack([np.diff(u, axis=a, append=u.take([-1], a)) / spacing[a] for a in axes])


@given(generators, shapes, spacings)
def test_divergence_is_the_gradients_adjoint(random, shape, spacing):
    u = random.normal(size=shape)
    q = gradient(random.normal(size=shape), spacing).astype(np.float32)
    q *= random.normal(size=q.shape)
    zeros, inverse_spacing = (
        np.zeros((1, *shape), np.float32),
        tuple(np.float32(1) / np.float32(spacing[::-1])),
    )
    tv = TVVariables(zeros, q[None], zeros, np.ones(1, np.float32), zeros[0], inverse_spacing, True)
    compiled = padded_zeros(shape)
    rows = schedule_for(Pyramid(shape, spacing, False), 1, 1).rows
    launch(write_residuals, 1, for_kernels(tv), rows, as_vectors(compiled))
    for pulled in (compiled, add_gradient_adjoint(zeros.copy(), tv.q, inverse_spacing)[0]):
        assert np.sum(pulled * u) == pytest.approx(np.sum(q * gradient(u, spacing)), abs=1e-3)


@given(
    st.tuples(st.integers(1, 4), st.integers(1, 14), st.integers(1, 14)), spacings, st.floats(-6, 1)
)
@example((1, 32, 32), (1, 1, 1), -6)
@example((1, 31, 37), (1, 1, 1), -2)
@example((1, 17, 64), (1, 1.4, 1), -6)
@example((9, 10, 12), (1, 1, 1), -6)
@example((4, 16, 17), (3, 1, 1), -3)
@pytest.mark.slow
def test_the_preconditioner_never_oversteps(shape, spacing, exponent):
    """The iteration converges if T (shift + ∇ᵀ∇) has no eigenvalue above 1.

    A cautious pyramid takes shorter steps than this one.
    """
    pyramid, shift, size = Pyramid(shape, spacing, False), 10**exponent, np.prod(shape)
    basis = np.eye(size).reshape(size, *shape)
    levels, gains = TorchPyramid(pyramid, "cpu"), pyramid.gains(shift, 1.0)
    gains = torch.tensor(
        np.pad(gains, (0, len(pyramid.shapes) + 1 - len(gains))), dtype=torch.float64
    )
    levels._matrices = [(axis, down.double(), up.double()) for axis, down, up in levels._matrices]
    step = levels.apply(torch.tensor(basis), levels.gains(gains)).numpy()
    slopes = gradient(basis, spacing).swapaxes(0, 1).reshape(size, -1)
    product = step.reshape(size, size) @ (shift * np.eye(size) + slopes @ slopes.T)
    eigenvalues = np.linalg.eigvals(product).real
    assert eigenvalues.min() > 0
    assert eigenvalues.max() < 1 + 1e-5


@given(generators, st.booleans(), st.sampled_from(["isotropic", "anisotropic"]), st.floats(1, 2))
def test_the_data_energy_falls_from_step_to_step(random, lifted, tv, growth):
    settings = {"weight": 1, "growth": growth, "steps": 5, "tv": tv, "tol": 1e-4}
    if lifted:
        space = lb.solve(random.random((9, 7, 8)), np.arange(9) / 4, labels=4, **settings)
    else:
        space = lb.denoise(random.random((7, 8)), **settings)
    assert np.diff(space.data_energies).max() < 1e-3 * space.data_energies[0]
