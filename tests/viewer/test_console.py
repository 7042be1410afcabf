import numpy as np
import pytest

import napari_liftbreg as lb
from napari_liftbreg._files.pfm import write_pfm


def test_stream_returns_at_once_with_a_handle(user, viewer, noisy, turnstile):
    run = lb.stream("denoise", viewer.add_image(noisy), steps=4)
    user.until_steps(2)
    with pytest.raises(TimeoutError):
        run.wait(0.05)
    run.pause()
    assert (run.state, len(run.space)) == ("paused", 2)
    run.cancel()
    assert len(run.wait()) == 2
    turnstile.open()
    assert len(run.more(3).wait()) == 5
    assert lb.from_layer(user.layer("differences")) is run.space
    assert run.state == "finished"


def test_wait_raises_what_went_wrong(viewer):
    with pytest.raises(TypeError, match="no setting 'wieght'"):
        lb.stream("denoise", np.eye(4), wieght=1)
    with pytest.raises(ValueError, match="no finite pixel"):
        lb.stream("denoise", np.full((4, 4), np.nan), viewer=viewer).wait()


def test_show_and_from_layer(viewer, noisy):
    source = viewer.add_image(noisy, scale=(2, 2))
    space = lb.denoise(source)
    layers = lb.show(space)
    assert all(lb.from_layer(layer) is space for layer in layers)
    assert {tuple(layer.scale[-2:]) for layer in layers} == {(2, 2)}
    with pytest.raises(ValueError, match="not from a run"):
        lb.from_layer(source)


@pytest.mark.slow
def test_saved_runs_and_pfm_files_open(user, viewer, noisy, tmp_path):
    space = lb.denoise(viewer.add_image(noisy, translate=(3, 4), units=("mm", "mm")))
    space.save(tmp_path / "run.zarr")
    write_pfm(tmp_path / "map.pfm", space.result)
    viewer.layers.clear()
    viewer.open(tmp_path / "run.zarr", plugin="napari-liftbreg")
    np.testing.assert_array_equal(lb.from_layer(user.layer("iterates")).iterates, space.iterates)
    assert tuple(user.layer("iterates").translate) == (1, 3, 4)
    viewer.layers.clear()
    (layer,) = viewer.open(tmp_path / "map.pfm", plugin="napari-liftbreg")
    np.testing.assert_array_equal(layer.data, space.result)
