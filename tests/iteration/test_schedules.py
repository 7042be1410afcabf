"""The automatic schedule, and the step that it recommends."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import pair_of, texture

import napari_liftbreg as lb
from napari_liftbreg._iteration.stopping import choose_step
from napari_liftbreg._iteration.validation import CrossValidation
from napari_liftbreg._runtime.decisions import recording

VALUES = np.linspace(0, 1, 9)
HALVES = np.where(np.indices((24, 32))[1] < 15, 0.25, 0.75)
NOISE = np.random.default_rng(0).normal(size=(9, 24, 32))
COST = np.minimum(abs(np.subtract.outer(VALUES, HALVES)), 0.3) + 0.1 * NOISE
PAIR = pair_of((8 * HALVES.T.repeat(2, 1)).astype(int))
RUNS = {
    "denoise": lambda **given: lb.denoise(HALVES + 0.1 * NOISE[0], **given),
    "solve": lambda **given: lb.solve(COST, VALUES, **given),
    "constant steps": lambda **given: lb.solve(COST, VALUES, growth=1, **given),
    "stereo": lambda **given: lb.stereo(*PAIR, **given),
    "paper": lambda **given: lb.stereo(*PAIR, preset="paper", **given),
    "focus": lambda **given: lb.focus(
        np.array([gaussian_filter(texture((32, 32)), abs(k - 2)) for k in range(5)]), **given
    ),
}


@pytest.mark.parametrize("mode", RUNS)
def test_more_steps_are_finer_and_end_at_the_same_time(mode):
    usual, fine = RUNS[mode](steps=30), RUNS[mode](steps=64)
    assert len(fine) == 64
    assert fine.times[-1] == pytest.approx(usual.times[-1], rel=1e-6)
    assert fine.times[-1] - fine.times[-2] < 0.6 * (usual.times[-1] - usual.times[-2])


def test_more_steps_at_a_given_growth_continue_the_run():
    short, long = (RUNS["solve"](growth=1.5, steps=steps) for steps in (10, 35))
    np.testing.assert_array_equal(long.iterates[:10], short.iterates)


@pytest.mark.parametrize("mode", ["solve", "stereo", "focus"])
def test_the_schedule_and_the_chosen_step_are_reported(mode):
    space = RUNS[mode]()
    lines = dict(line.split(": ", 1) for line in space.settings["report"])
    assert f"weight {space.settings['weight']:.4g}" in lines["Schedule"]
    assert f"step {space.chosen + 1} of {len(space)}" in lines["Result"]
    assert ("stopped early" in lines["Result"]) == (mode == "solve")


@pytest.mark.parametrize(("enters", "chosen"), [(1, 2), (2, 2), (4, 4)])
def test_a_planned_step_gives_way_if_the_scene_enters_later(enters, chosen):
    iterates = [HALVES if step >= enters else 0 * HALVES + 0.75 for step in range(6)]
    with recording() as lines:
        assert (
            choose_step(iterates, 2.0 ** np.arange(6), 4, CrossValidation(COST, VALUES)) == chosen
        )
    assert ("better than step 3" in lines[0]) == (chosen != 2)
