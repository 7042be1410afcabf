"""On defaults, the difference images are those of steps that are solved far more exactly."""

import numpy as np
import pytest
from skimage import data
from support import pair_of, small_motorcycle, texture

import napari_liftbreg as lb
from napari_liftbreg._modes.focus.sample import defocused

Y, X = np.indices((80, 96))


def pair():
    return [view[60:180, 100:280] for view in small_motorcycle()[:2]]


def focal_stack():
    heights = 2 + X / 24 + 3 * (np.hypot(Y - 40, X - 40) < 16)
    stack = defocused(255 * texture(Y.shape), heights, 11)
    return [stack + np.random.default_rng(0).normal(0, 3, stack.shape)]


def photons():
    return [np.random.default_rng(0).poisson(data.coins()[:128, :160] / 8)]


@pytest.mark.parametrize(
    ("mode", "inputs", "tol"),
    [(lb.stereo, pair, 0.004), (lb.focus, focal_stack, 0.002), (lb.denoise, photons, 3e-5)],
)
@pytest.mark.slow
def test_the_differences_are_the_converged_ones(mode, inputs, tol):
    usual, exact = mode(*inputs()), mode(*inputs(), tol=tol)
    assert usual.converged.all() and exact.converged.all() and len(usual) >= 6
    errors = np.abs(usual.differences - exact.differences).mean(axis=(1, 2))
    sizes = np.abs(exact.differences).mean(axis=(1, 2))
    assert errors.sum() < 0.15 * sizes.sum()
    assert np.all((errors < 0.5 * sizes) | (sizes < 0.01 * sizes.sum()))


def test_a_wall_just_beside_a_label_comes_to_rest():
    disparity = np.where((abs(Y - 40) < 10) & (abs(X - 50) < 10), 12, 5)
    space = lb.stereo(*pair_of(disparity)[:2], disparity=(2, 15), steps=2, max_iterations=500)
    assert space.converged.all()
    assert np.median(space.iterates[1]) == pytest.approx(5, abs=0.1)


def test_a_given_tol_is_a_gap_and_only_a_loose_one_drops_the_drift():
    usual, loose, tight = (lb.stereo(*pair(), tol=tol, steps=3) for tol in (None, 0.5, 0.1))
    assert loose.gaps.max() <= 0.5 and tight.gaps.max() <= 0.1
    assert loose.settings["drift"] is None and tight.settings["drift"] == usual.settings["drift"]
    assert loose.iterations.sum() < usual.iterations.sum() / 2


def test_a_step_that_still_drifts_is_not_converged():
    with pytest.warns(lb.LiftBregWarning, match="moved by more than drift=0.0001"):
        space = lb.stereo(*pair(), weight=2, steps=1, tol=0.9, drift=1e-4, max_iterations=60)
    assert space.gaps[0] <= 0.9 and not space.converged[0]
