"""The lifted step against cvxpy, in a form that shares nothing with the solver's.

Each pixel holds a probability for each value. Its lifted image and its cost are the means.
"""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import napari_liftbreg as lb
from napari_liftbreg._iteration.run import Run
from napari_liftbreg._modes.cost_volume.job import cost_volume_job
from napari_liftbreg._modes.cost_volume.settings import SolveSettings

SHAPE = (5, 6)
VALUES = np.linspace(-1, 3, 13)
UNEVEN = (-1, -0.3, 1.1, 1.6, 3)
WEIGHT, GROWTH = 0.35, 1.5


def derivatives():
    def forward(size):
        return np.vstack([np.diff(np.eye(size), axis=0), np.zeros(size)])

    height, width = SHAPE
    return sparse.kron(forward(height), sparse.eye_array(width)), sparse.kron(
        sparse.eye_array(height), forward(width)
    )


def lifted_tv(u, labels, tv):
    order, terms = 2 if tv == "isotropic" else 1, []
    for i, width in enumerate(np.diff(labels)):
        gradient = cp.vstack([derivative @ u[i] for derivative in derivatives()])
        terms.append(width * cp.sum(cp.norm(gradient, order, axis=0)))
    return sum(terms)


def least_energy(cost, values, labels, tv, time_step, p=0):
    labels, nodes = np.array(labels, float), np.union1d(values, labels)
    costs = np.transpose(
        [np.interp(nodes, values, pixel) for pixel in cost.reshape(len(cost), -1).T]
    )
    shares = cp.Variable(costs.shape, nonneg=True)
    u = np.clip((nodes - labels[:-1, None]) / np.diff(labels)[:, None], 0, 1) @ shares
    energy = time_step * cp.sum(cp.multiply(costs, shares)) + lifted_tv(u, labels, tv)
    objective = cp.Minimize(energy - cp.sum(cp.multiply(p, u)))
    return cp.Problem(objective, [cp.sum(shares, axis=0) == 1]).solve(cp.CLARABEL)


def assert_is_subgradient(p, u, labels, tv):
    """For a norm, that means ⟨p, u⟩ = TV(u), and ⟨p, v⟩ ≤ TV(v) for every v."""
    assert np.sum(p * u) == pytest.approx(lifted_tv(u, labels, tv).value, abs=3e-3)
    v = cp.Variable(u.shape)
    excess = cp.Maximize(cp.sum(cp.multiply(p, v)) - lifted_tv(v, labels, tv))
    assert cp.Problem(excess, [cp.abs(v) <= 1]).solve(cp.CLARABEL) < 1e-4


def steps_with_subgradients(cost, labels, tv, subgradient="raw"):
    """Each step, with its lifted image and the subgradient that it was solved for."""
    settings = SolveSettings(WEIGHT, GROWTH, 4, tv, labels, subgradient, 1e-6, 200_000)
    run = Run(cost_volume_job, [cost, VALUES], settings, lb.ScaleSpace)
    for step in run.steps():
        state = run._iterations[0].solver.fine.state.tv
        u, p = (field.reshape(len(field), -1).astype(float) for field in (state.u, state.p))
        yield step, u, p * np.diff(labels).mean()


@pytest.mark.parametrize("tv", ["isotropic", "anisotropic"])
@pytest.mark.parametrize(("seed", "labels"), [(0, UNEVEN), (1, UNEVEN), (2, (-1, 3))])
def test_energies_and_subgradients_of_random_costs(tv, seed, labels):
    cost, before = np.random.default_rng(seed).random((len(VALUES), *SHAPE)), None
    for step, u, p in steps_with_subgradients(cost, labels, tv):
        time_step = GROWTH ** (step.number - 1) / WEIGHT
        ours = time_step * step.data_energy + step.tv_energy - np.sum(p * u)
        assert ours == pytest.approx(least_energy(cost, VALUES, labels, tv, time_step, p), rel=1e-4)
        if before is not None:
            assert_is_subgradient(p, before, labels, tv)
        before = u


@pytest.mark.parametrize("on_labels", [False, True])
def test_transformed_subgradients_of_integral_solutions(on_labels):
    random = np.random.default_rng(3)
    target = random.choice(UNEVEN, SHAPE) if on_labels else random.uniform(-0.8, 2.8, SHAPE)
    cost, before = 0.4 * np.abs(VALUES[:, None, None] - target), None
    for step, u, p in steps_with_subgradients(cost, UNEVEN, "anisotropic", "transformed"):
        if before is not None:
            assert_is_subgradient(p, before, UNEVEN, "anisotropic")
        if step.non_integral:
            break
        before = u
    assert step.number > 1


def test_the_transform_stays_feasible_where_pixels_are_not_integral():
    cost = np.random.default_rng(0).random((len(VALUES), *SHAPE))
    (first, *_), (_, _, p), *_ = steps_with_subgradients(cost, UNEVEN, "isotropic", "transformed")
    assert 0 < first.non_integral <= 1
    assert_is_subgradient(p, np.zeros_like(p), UNEVEN, "isotropic")


@pytest.mark.parametrize("term", ["quadratic", "truncated", "absolute"])
def test_exact_data_terms_against_their_dense_samples(term):
    image, values = np.random.default_rng(4).uniform(-1, 3, SHAPE).round(2), np.linspace(-1, 3, 401)
    miss = np.abs(values[:, None, None] - image)
    cost = {"quadratic": miss**2 / 2, "truncated": miss.clip(max=0.6) ** 2 / 2, "absolute": miss}
    space = lb.denoise(
        image, data_term=term, cutoff=0.6, labels=UNEVEN, weight=0.1, steps=1, tol=1e-6
    )
    expected = least_energy(cost[term], values, UNEVEN, "isotropic", 10)
    assert 10 * space.data_energies[0] + space.tv_energies[0] == pytest.approx(expected, rel=2e-4)


def test_the_gap_bounds_the_distance_from_the_optimum():
    cost = np.random.default_rng(5).random((len(VALUES), *SHAPE))
    cost -= cost.min(axis=0)
    space = lb.solve(cost, VALUES, labels=UNEVEN, weight=WEIGHT, steps=1, tol=0.05)
    ours = space.data_energies[0] / WEIGHT + space.tv_energies[0]
    excess = ours - least_energy(cost, VALUES, UNEVEN, "isotropic", 1 / WEIGHT)
    assert 0 <= excess / ours <= space.gaps[0] + 1e-5
