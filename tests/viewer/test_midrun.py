"""Whatever the user does in mid-run. The `viewer` fixture checks that no thread is left."""

import gc
import weakref

import numpy as np
import pytest
from support import square_scene

import napari_liftbreg as lb

pytestmark = pytest.mark.slow


def set_3d(viewer):
    viewer.dims.ndisplay = 3


def rename_all(viewer):
    for k, layer in enumerate(viewer.layers):
        layer.name = f"other {k}"


def change_input(viewer):
    viewer.layers["noisy"].data[:] = 0
    viewer.layers["noisy"].data = np.zeros((5, 6))


@pytest.mark.parametrize(
    "action",
    [
        lambda viewer: viewer.layers.remove("noisy"),
        lambda viewer: viewer.layers.remove("noisy differences"),
        lambda viewer: viewer.layers.remove("noisy iterates"),
        lambda viewer: viewer.dims.roll(),
        lambda viewer: viewer.add_image(np.zeros((2, 3, 8, 9))),
        rename_all,
        change_input,
        set_3d,
    ],
    ids=["input", "differences", "iterates", "roll", "more axes", "rename", "data", "3-D"],
)
def test_the_run_goes_on_unharmed(user, viewer, midway, turnstile, noisy, action):
    image = noisy.copy()
    action(viewer)
    left = [role for role in ("iterates", "differences") if user.layer(role)]
    turnstile.open()
    user.wait(midway)
    space = lb.from_layer(user.layer("result"))
    np.testing.assert_array_equal(space.iterates, lb.denoise(image, steps=5).iterates)
    for role in ("iterates", "differences"):
        assert len(user.layer(role).data) == 5 if role in left else user.layer(role) is None
    assert user.messages == []


def test_deleting_all_layers_stops_the_run(user, viewer, midway):
    handle = midway._work.drivers[0]
    viewer.layers.clear()
    user.wait(midway)
    assert handle.state == "cancelled"
    assert len(viewer.layers) == 0
    assert len(user.messages) == 1
    assert not user.button(midway, "More steps").isEnabled()


def test_removing_the_dock_stops_the_run(user, viewer, midway):
    handle = midway._work.drivers[0]
    viewer.window.remove_dock_widget(midway.native)
    user.until(lambda: handle.state == "cancelled")
    assert len(user.layer("iterates").data) == 2


def test_pressing_run_twice_starts_one_run(user, viewer, midway, turnstile):
    user.click(midway, "Run")
    midway._controls.run.clicked.emit(False)
    turnstile.open()
    user.wait(midway)
    assert len(viewer.layers) == 4


def test_denoising_and_stereo_at_once(user, viewer, midway, turnstile, noisy):
    left, right, _ = square_scene()
    stereo, (denoising,) = user.open("Stereo"), midway._work.drivers
    stereo._left.value, stereo._right.value = [viewer.add_image(view) for view in (left, right)]
    user.click(stereo, "Run")
    (matching,) = stereo._work.drivers
    turnstile.open()
    user.wait(midway)
    user.wait(stereo)
    np.testing.assert_array_equal(denoising.space.result, lb.denoise(noisy, steps=5).result)
    np.testing.assert_array_equal(matching.space.result, lb.stereo(left, right).result)


@pytest.mark.parametrize("error", [RuntimeError("boom"), MemoryError("boom"), KeyError("boom")])
def test_an_error_in_the_solver(user, midway, turnstile, error):
    turnstile.error = error
    user.wait(midway)
    (message,) = user.messages
    assert "boom" in message
    assert "2 steps kept" in user.status(midway)
    assert not user.button(midway, "Cancel").isEnabled()
    turnstile.open()
    user.click(midway, "More steps")
    user.wait(midway)
    assert len(user.layer("iterates").data) == 5


def test_many_runs_whose_layers_are_deleted_leave_nothing(user, viewer, noisy, qtbot):
    viewer.add_image(noisy)
    widget, stacks = user.open("Denoise"), []
    user.open("Inspect")
    for _ in range(6):
        user.run(widget, steps="2")
        stacks += [weakref.ref(user.layer(role).data.base) for role in ("iterates", "differences")]
        stacks.append(weakref.ref(widget._work.drivers[0].worker))
        del viewer.layers[1:]
    qtbot.wait(200)
    gc.collect()
    assert [stack for stack in stacks if stack() is not None] == []


def test_the_stack_grows_in_place(user, midway, turnstile):
    before = user.layer("iterates").data
    turnstile.open()
    user.wait(midway)
    assert np.shares_memory(before, user.layer("iterates").data)
