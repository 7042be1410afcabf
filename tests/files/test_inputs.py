"""Every function takes a path for an image, and works on the input as it was at the start."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from PIL import Image
from support import focal_stack, square_scene

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._files.reading import common
from napari_liftbreg._iteration.request import Request
from napari_liftbreg._modes import mode_named

LEFT, RIGHT, TRUTH = square_scene()
INPUTS = {
    "denoise": [TRUTH + np.random.default_rng(0).normal(size=TRUTH.shape)],
    "stereo": [LEFT, RIGHT],
    "focus": [focal_stack()],
    "solve": [np.abs(np.arange(3)[:, None, None] - 2 * LEFT), np.arange(3)],
}


@pytest.mark.parametrize("mode", INPUTS)
def test_a_path_in_place_of_an_image(mode):
    paths = [f"{k}.npy" if one.ndim > 1 else one for k, one in enumerate(INPUTS[mode])]
    for k, image in enumerate(INPUTS[mode]):
        np.save(f"{k}.npy", image)
    expected = getattr(lb, mode)(*INPUTS[mode], steps=1)
    np.testing.assert_array_equal(getattr(lb, mode)(*paths, steps=1).result, expected.result)
    step = next(lb.iterate(mode, Path(paths[0]), *paths[1:], steps=1))
    np.testing.assert_array_equal(step.image, expected.iterates[0])
    with pytest.raises(FileNotFoundError, match=r"lost\.tif"):
        getattr(lb, mode)("lost.tif", *paths[1:])


def test_the_views_of_an_mpo_and_a_truth_from_a_file():
    left, right = (Image.fromarray((255 * one).astype("u1")) for one in (LEFT, RIGHT))
    left.save("a.mpo", save_all=True, append_images=[right], quality=95)
    tifffile.imwrite("truth.tif", TRUTH.astype("f4"))
    space = lb.stereo("a.mpo/0", "a.mpo/1", steps=2)
    assert main(["stereo", "a.mpo", "--steps", "2", "-o", "b.npy"]) == 0
    np.testing.assert_array_equal(space.result, np.load("b.npy"))
    layers = lb.show(space, ViewerModel(), truth="truth.tif")
    (error,) = (layer for layer in layers if layer.name.endswith("error"))
    np.testing.assert_allclose(np.squeeze(error.data), space.result - TRUTH, atol=1e-5)


def test_a_file_is_not_replaced_by_one_of_its_images(capsys):
    tifffile.imwrite("a.tif", LEFT)
    assert main(["denoise", "a.tif/0", "-o", "a.tif", "--overwrite"]) == 1
    assert "also an input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mode", "settings"), [*((mode, {}) for mode in INPUTS), ("denoise", {"tile": 32})]
)
def test_a_stream_works_on_the_input_as_it_was(mode, settings):
    inputs = [one.copy() for one in INPUTS[mode]]
    run = lb.stream(mode, *inputs, viewer=ViewerModel(), steps=2, **settings)
    for one in inputs:
        one[...] = 0
    space, expected = run.wait(), getattr(lb, mode)(*INPUTS[mode], steps=2, **settings)
    np.testing.assert_array_equal(space.result, expected.result)
    np.testing.assert_array_equal(getattr(space, "fused", 0), getattr(expected, "fused", 0))


def focus_while_changing(is_lazy):
    stack = focal_stack()
    given = da.from_array(stack, name=False).map_blocks(lambda _: stack) if is_lazy else stack
    run = Request.from_call(mode_named("focus"), [given], {"steps": 1}).start()
    list(run.steps())
    stack //= 2
    return run.space()


@pytest.mark.parametrize("is_lazy", [False, True])
def test_focus_fuses_the_stack_that_it_measured(is_lazy):
    expected = lb.focus(focal_stack(), steps=1).fused
    np.testing.assert_array_equal(focus_while_changing(is_lazy).fused, expected)


def test_a_change_to_a_stack_too_large_to_copy_is_noticed(monkeypatch):
    monkeypatch.setattr(common, "_MAX_EAGER_BYTES", 0)
    with pytest.warns(lb.LiftBregWarning, match="has changed during the run"):
        focus_while_changing(is_lazy=True)
