"""Starting from the problem at a quarter of the size."""

import numpy as np
import pytest
from support import small_motorcycle

import napari_liftbreg as lb
from napari_liftbreg._solvers import coarse_start
from napari_liftbreg._solvers.variables import add_gradient_adjoint


def divergence(q):
    return add_gradient_adjoint(np.zeros_like(q[:, 0]), q, (1, 1, 1))


@pytest.mark.parametrize("spare", [(0, 0), (1, 3), (3, 2)])
def test_an_enlarged_flow_spreads_its_divergence_over_each_block(spare):
    small = np.random.default_rng(0).normal(size=(2, 2, 1, 5, 6)).astype(np.float32)
    small[:, 0, ..., -1] = small[:, 1, ..., -1, :] = 0
    q = np.zeros((2, 2, 1, 20 + spare[0], 24 + spare[1]), np.float32)
    coarse_start.add_enlarged([small[:, 0], small[:, 1]], [q[:, 0], q[:, 1]], np.asarray)
    expected = np.kron(divergence(small), np.ones((4, 4))) / 4
    np.testing.assert_allclose(divergence(q)[..., :20, :24], expected, atol=1e-5)
    np.testing.assert_allclose(q[:, 0, ..., -1], 0, atol=1e-6)
    np.testing.assert_allclose(q[:, 1, ..., -1, :], 0, atol=1e-6)


@pytest.mark.slow
def test_the_start_saves_sweeps_and_leads_to_the_same_iterates(monkeypatch):
    left, right, _ = small_motorcycle()
    guided = lb.stereo(left, right)
    monkeypatch.setattr(coarse_start, "is_worth_coarsening", lambda problem: False)
    plain = lb.stereo(left, right)
    assert guided.iterations.sum() < 0.9 * plain.iterations.sum()
    assert np.abs(guided.iterates - plain.iterates).mean(axis=(1, 2)).max() < 1
