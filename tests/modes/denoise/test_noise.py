"""Denoising under the noise that detectors and resampling make."""

import shutil

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle
from support import ROOT, psnr, rmse

import napari_liftbreg as lb
from napari_liftbreg._runtime.monitor import Listener, listening

CLEAN = data.camera()[40:232, 120:312] / 255
DISC = np.hypot(*np.indices((128, 128)) - 64) < 30


def white(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def photons(mean):
    return np.random.default_rng(0).poisson(mean)


def smeared(clean, sigma):
    noise = ndimage.gaussian_filter(white(clean.shape), sigma)
    return clean, clean + 0.06 * noise / noise.std()


def enlarged(order):
    small = CLEAN[::2, ::2]
    pair = small, small + 0.1 * white(small.shape)
    return [ndimage.zoom(one, 2, order=order, grid_mode=True, mode="nearest") for one in pair]


KINDS = {
    "few photons": lambda: (CLEAN, photons(2 * CLEAN) / 2),
    "camera": lambda: (CLEAN, (2 * photons(40 * CLEAN) + 3 * white(CLEAN.shape)) / 80),
    "clipped": lambda: (CLEAN, (CLEAN + 0.1 * white(CLEAN.shape)).clip(0, 1)),
    "interpolated": lambda: enlarged(1),
    "repeated pixels": lambda: enlarged(0),
    "smeared along rows": lambda: smeared(CLEAN, (0, 1.5)),
    "smeared along columns": lambda: smeared(CLEAN, (1.5, 0)),
}


class Notes(Listener):
    def __init__(self):
        self.text = ""

    def note(self, message):
        self.text += message


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_noise_keeps_up_with_tv_tuned_on_the_truth(kind):
    clean, noisy = KINDS[kind]()
    weights = np.std(noisy - clean) * np.geomspace(0.4, 4, 10)
    tuned = max(psnr(denoise_tv_chambolle(noisy, weight), clean) for weight in weights)
    space = lb.denoise(noisy)
    assert psnr(space.result, clean) > tuned - 0.1
    assert space.settings["noise"] == pytest.approx(np.std(noisy - clean), rel=0.2)
    assert space.result.mean() == pytest.approx(noisy.mean(), rel=0.005)
    np.testing.assert_allclose(space.filter(np.ones(len(space)), residual=1), noisy, atol=1e-4)


@pytest.mark.parametrize("dark", [0.01, 1])
def test_dim_and_bright_regions_keep_their_level(dark):
    noisy = photons(dark + 20 * DISC).astype(np.uint16)
    result = lb.denoise(noisy).result
    assert rmse(result, dark + 20 * DISC) < 0.4 * rmse(noisy, dark + 20 * DISC)
    for region in (ndimage.binary_erosion(one, iterations=4) for one in (DISC, ~DISC)):
        assert result[region].mean() == pytest.approx(noisy[region].mean(), rel=0.02, abs=0.01)


@pytest.mark.parametrize("kind", ["camera", "interpolated"])
@pytest.mark.parametrize(("factor", "offset"), [(4095, 1000), (-3, 1)])
def test_units_do_not_matter_to_the_model(kind, factor, offset):
    _, noisy = KINDS[kind]()
    moved = (lb.denoise(factor * noisy + offset).result - offset) / factor
    assert rmse(moved, lb.denoise(noisy).result) < 1e-3


def test_what_was_measured_is_said():
    with listening(notes := Notes()):
        lb.denoise(100 + 2 * photons(40 * CLEAN))
        lb.denoise(KINDS["smeared along rows"]()[1])
    gain = float(notes.text.partition("gain of ")[2].partition(")")[0])
    assert gain == pytest.approx(2, rel=0.15)
    assert "along x" in notes.text
    assert "along y" not in notes.text


def test_a_known_camera_is_followed():
    counts = 100 + 2 * photons(40 * CLEAN)
    given, measured = lb.denoise(counts, gain=2, offset=100), lb.denoise(counts)
    assert given.settings["noise"] == pytest.approx(np.sqrt(160 * CLEAN.mean()), rel=0.1)
    assert rmse(given.result, 100 + 80 * CLEAN) < 1.05 * rmse(measured.result, 100 + 80 * CLEAN)
    with pytest.raises(ValueError, match="without gain"):
        lb.denoise(counts, offset=100)


@pytest.mark.filterwarnings("ignore:Little could be removed")
@pytest.mark.parametrize("name", ["camera", "brick", "coins"])
def test_texture_is_not_taken_for_noise(name):
    clean = getattr(data, name)() / 255
    assert psnr(lb.denoise(clean).result, clean) > 45


def test_doubts_are_said():
    with pytest.warns(lb.LiftBregWarning, match="Little could be removed"):
        lb.denoise(ndimage.gaussian_filter(CLEAN, 1))
    uneven = np.where(np.arange(192) // 32 % 2, 0.02, 0.12) * white(CLEAN.shape)
    with pytest.warns(lb.LiftBregWarning, match="does not fit"):
        lb.denoise(CLEAN + uneven)


def test_the_refinement_brings_back_texture_and_leaves_the_iterates():
    clean = data.brick()[:192, :192] / 255
    noisy = clean + 0.05 * white(clean.shape)
    plain, refined = lb.denoise(noisy, refine=False), lb.denoise(noisy)
    np.testing.assert_array_equal(plain.iterates, refined.iterates)
    assert psnr(refined.result, clean) > psnr(plain.result, clean) + 1
    steps = plain.iterates.reshape(len(plain), -1).T.astype(float)
    assert (
        rmse(steps @ np.linalg.lstsq(steps, plain.result.ravel())[0], plain.result.ravel()) < 1e-5
    )


def test_colours_are_denoised_together_and_stains_apart():
    clean = data.astronaut()[40:232, 130:322] / 255
    noisy = clean + 0.1 * white(clean.shape)
    together, apart = (lb.denoise(noisy, channel_axis=-1, color=c).result for c in (None, False))
    assert psnr(together, clean) > psnr(apart, clean) + 1
    tiled = lb.denoise(noisy, channel_axis=-1, tile=96).result
    assert rmse(tiled, together) < 0.003

    stains = np.dstack([DISC, 0 * DISC, np.roll(DISC, 40, 1)]) + 0.2 * white((128, 128, 3))
    changed = np.dstack([stains[::-1, ::-1, 0], stains[..., 1:]])
    one, other = (lb.denoise(image, channel_axis=-1).result for image in (stains, changed))
    assert rmse(one[..., 1:], other[..., 1:]) < 0.003


def test_a_volume_whose_slices_share_noise():
    clean, noisy = smeared(np.tile(CLEAN[:64, 64:128], (24, 1, 1)), (1, 0.8, 0.8))
    with listening(notes := Notes()):
        result = lb.denoise(noisy, channel_axis=None, correlated=True).result
    assert "along z" in notes.text
    tuned = max(psnr(denoise_tv_chambolle(noisy, weight), clean) for weight in (0.05, 0.1, 0.2))
    assert psnr(result, clean) > tuned


def test_tiles_follow_the_same_model():
    _, noisy = KINDS["camera"]()
    assert rmse(lb.denoise(noisy, tile=64).result, lb.denoise(noisy).result) < 0.002


@pytest.mark.parametrize(("version", "settings"), [(1, {}), (2, {"keep": "result", "tol": 1e-5})])
def test_a_half_done_store_is_finished_as_it_was_begun(tmp_path, version, settings):
    kept = ROOT / "tests" / "stores" / f"version-{version}-half-done"
    path = shutil.copytree(kept.with_suffix(".zarr"), tmp_path / "run.zarr")
    with np.load(kept.with_suffix(".npz")) as then:
        for _ in ("half done", "finished"):
            space = lb.denoise(then["series"], time_axis=0, store=path, **settings)
            np.testing.assert_allclose(space.result, then["result"], atol=0.02)


@pytest.mark.parametrize("name", ["Confocal_FISH_2", "TwoPhoton_MICE_4", "WideField_BPAE_G_2"])
def test_real_microscopes_beside_a_blur(reference_data, name):
    raw, truth = (iio.imread(reference_data / "fmd" / one / f"{name}.png") for one in ("raw", "gt"))
    assert rmse(lb.denoise(raw).result, truth) < rmse(
        ndimage.gaussian_filter(1.0 * raw, 1.2), truth
    )
