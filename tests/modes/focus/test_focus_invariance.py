"""What should not matter to `focus` does not, on seeded stacks that are still or drift."""

from typing import NamedTuple

import numpy as np
import pytest
from focal_scenes import COUNT, INNER, counted, drifting, eight_bit, surface

import napari_liftbreg as lb


class Case(NamedTuple):
    stack: np.ndarray
    space: lb.FocusSpace

    def assert_same(self, other, undo=lambda image: image, slices=0.03, share=0.02):
        """The choices are the same, and the mean changes are below so many slices and this share of
        the picture's contrast."""
        for name in ("align", "exposure"):
            assert other.settings[name] == self.space.settings[name]
        assert np.abs(undo(other.result) - self.space.result)[INNER].mean() < slices
        change = np.abs(undo(other.fused) - self.space.fused)[INNER].mean()
        assert change < share * self.space.fused.std()


@pytest.fixture(scope="module", params=["still", "drifting", "fluorescent"])
def case(request):
    seed = len(request.param)
    light = surface(seed)[2]
    stack = {
        "still": eight_bit(light, seed),
        "drifting": eight_bit(drifting(light), seed),
        "fluorescent": counted(light**3 / 3000, seed=seed),
    }[request.param]
    space = lb.focus(stack)
    assert space.settings["align"] == (request.param == "drifting")
    return Case(stack, space)


@pytest.mark.parametrize(
    "turn", [lambda a: a[..., ::-1], lambda a: a[..., ::-1, :], lambda a: a.swapaxes(-1, -2)]
)
@pytest.mark.slow
def test_flips_and_transposition(case, turn):
    case.assert_same(lb.focus(turn(case.stack)), turn)


@pytest.mark.parametrize(("gain", "offset"), [(1e-4, 0), (257, 3000), (0.5, -400)])
@pytest.mark.slow
def test_gain_and_offset(case, gain, offset):
    other = lb.focus(gain * case.stack.astype(float) + offset)
    assert np.abs(other.result - case.space.result).mean() < 0.003
    np.testing.assert_allclose((other.fused - offset) / gain, case.space.fused, rtol=0.005)


@pytest.mark.parametrize("dtype", ["int32", "float32", ">f8"])
@pytest.mark.slow
def test_type(case, dtype):
    other = lb.focus(case.stack.astype(dtype))
    np.testing.assert_array_equal(other.result, case.space.result)
    np.testing.assert_array_equal(other.fused, case.space.fused)


@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.slow
def test_margins(case, value):
    padded = np.pad(1.0 * case.stack, ((0, 0), (30, 5), (0, 50)), constant_values=value)
    other = lb.focus(padded)
    case.assert_same(other, lambda image: image[30:-5, :-50])
    np.testing.assert_array_equal(other.fused[:20], padded[0, :20])


@pytest.mark.parametrize("position", [-1, COUNT])
def test_a_blank_slice_at_an_end(case, position):
    stack = np.concatenate([case.stack, 0 * case.stack[:1]])
    case.assert_same(lb.focus(stack, z=[*range(COUNT), position]), slices=1e-3, share=1e-3)


def test_a_repeated_slice(case):
    stack = np.concatenate([case.stack, case.stack[-1:]])
    case.assert_same(lb.focus(stack, z=[*range(COUNT), COUNT - 0.99]))


@pytest.mark.slow
def test_the_order_of_the_slices(case):
    order = np.random.default_rng(0).permutation(COUNT)
    case.assert_same(lb.focus(case.stack[order], z=order), slices=1e-3, share=1e-3)
    backwards = lb.focus(case.stack[::-1])
    assert np.abs(COUNT - 1 - backwards.result - case.space.result)[INNER].mean() < 0.03
