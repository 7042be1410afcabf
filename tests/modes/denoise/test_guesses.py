"""Denoising's automatic choices, on the inputs that could mislead them."""

import json
import warnings

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support import rmse

import napari_liftbreg as lb


def expose(photons, seed=0):
    """The truth and the picture of a camera with a gain of 1.5 and an offset of 200."""
    random = np.random.default_rng(seed)
    electrons = random.poisson(photons) + random.normal(0, 1.5, photons.shape)
    return 200 + 1.5 * photons, np.round(200 + 1.5 * electrons)


def puncta(density, blur, peak, side=160):
    points = np.random.default_rng(1).poisson(density, (side, side))
    light = ndimage.gaussian_filter(1.0 * points, blur)
    return 2 + peak * light / light.max()


def grain(shape, blur, seed=2):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
    return values / values.std()


def best_blur(image, truth):
    return min(rmse(ndimage.gaussian_filter(image, s), truth) for s in np.arange(0.3, 2, 0.1))


def line(space, topic):
    (found,) = (one for one in space.settings["report"] if one.startswith(topic))
    return found


@pytest.mark.parametrize("camera", [{}, {"gain": 1.5, "offset": 200}], ids=["measured", "given"])
@pytest.mark.parametrize("density", [0.03, 0.3, 5])
@pytest.mark.parametrize(("blur", "peak"), [(1.2, 300), (2, 1000)])
def test_a_crowded_specimen_is_not_taken_for_noise(density, blur, peak, camera):
    truth, image = expose(puncta(density, blur, peak))
    space = lb.denoise(image, keep="result", **camera)
    assert rmse(space.result, truth) < 1.1 * best_blur(image, truth)
    assert space.settings["noise"] == pytest.approx(rmse(image, truth), rel=0.15)


@pytest.mark.filterwarnings("ignore:One picture cannot tell the finest", "ignore:Little could be")
@pytest.mark.parametrize("light", ["ramp", "cell on a dark ground"])
@pytest.mark.parametrize("cutoff", [0.4, 0.5])
def test_nor_under_uneven_light_and_optics_that_reach_the_pixels(cutoff, light):
    emitters = np.random.default_rng(1).poisson(1, (192, 192))
    frequency = (np.hypot(*np.meshgrid(*[np.fft.fftfreq(192)] * 2)) / cutoff).clip(0, 1)
    transfer = np.arccos(frequency) - frequency * np.sqrt(1 - frequency**2)
    y, x = np.indices(emitters.shape)
    if light != "ramp":
        emitters *= np.hypot(y - 96, x - 96) < 75
    photons = np.fft.ifft2(np.fft.fft2(emitters) * transfer).real.clip(0)
    truth, image = expose(200 * photons * (1 + x / 192))
    assert rmse(lb.denoise(image, keep="result").result, truth) < 1.15 * best_blur(image, truth)


def test_interpolated_noise_on_a_plain_picture_is_removed():
    pair = expose(np.full((160, 160), 100.0))
    truth, image = (ndimage.shift(one, (0.4, 0.3), order=1, mode="mirror") for one in pair)
    assert rmse(lb.denoise(image).result, truth) < 0.3 * rmse(image, truth)


def test_a_demosaiced_sensors_noise_is_removed_from_a_plain_crop(reference_data):
    files = (reference_data / "fmd" / one / "WideField_BPAE_B_4.png" for one in ("raw", "gt"))
    image, truth = (iio.imread(path)[128:384, 128:384] for path in files)
    assert rmse(lb.denoise(image).result, truth) < 0.3 * rmse(image, truth)


@pytest.mark.filterwarnings("ignore:One picture cannot tell the finest")
@pytest.mark.parametrize(("period", "angle"), [(2.5, 0.2), (3, 0.2), (3, 0.64)])
def test_fine_fringes_are_not_taken_for_noise(period, angle):
    y, x = np.indices((128, 128))
    phase = 2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period
    truth, image = expose(50 + 30 * np.cos(phase))
    space = lb.denoise(image, keep="result")
    assert rmse(space.result, truth) < 0.6 * rmse(image, truth)
    assert "periodic" in line(space, "Coarse grain")


@pytest.mark.parametrize("peak", [60, 3000])
def test_a_crowded_specimen_as_fine_as_the_pixels_is_named_and_a_camera_settles_it(peak):
    truth, image = expose(puncta(0.3, 0.5, peak))
    with pytest.warns(lb.LiftBregWarning, match="cannot tell the finest"):
        lb.denoise(image, keep="result")
    with pytest.warns(lb.LiftBregWarning, match="offset settles it"):
        by_gain = lb.denoise(image, keep="result", gain=1.5)
    by_both = lb.denoise(image, keep="result", gain=1.5, offset=200)
    assert rmse(by_gain.result, truth) < 1.1 * rmse(image, truth)
    assert rmse(by_both.result, truth) < 1.01 * rmse(image, truth)


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
@pytest.mark.parametrize("camera", [{}, {"gain": 1.5, "offset": 200}], ids=["measured", "given"])
@pytest.mark.parametrize(("order", "blur"), [(1, 0.9), (1, 1.1), (3, 0.8)])
def test_a_bright_crowded_specimen_that_was_registered_is_kept(camera, order, blur):
    exposed = expose(puncta(3, blur, 4000))
    truth, image = (ndimage.shift(one, (0.45, 0.5), order=order, mode="reflect") for one in exposed)
    assert rmse(lb.denoise(image, keep="result", **camera).result, truth) < 1.15 * rmse(
        image, truth
    )


@pytest.mark.parametrize("lowest", [-np.inf, 0], ids=["whole", "clipped"])
def test_strong_read_noise_is_still_found_with_a_given_camera(lowest):
    random, photons = np.random.default_rng(0), puncta(0.01, 2, 40)
    image = (random.poisson(photons) + random.normal(0, 10, photons.shape)).clip(lowest)
    result = lb.denoise(image, keep="result", gain=1, offset=0).result
    assert np.std(result - photons) < 0.45 * np.std(image - photons)


def test_a_gain_that_may_be_too_low_is_reported():
    space = lb.denoise(expose(puncta(0.01, 2, 80, side=96))[1], gain=0.2, keep="result")
    assert "too low" in line(space, "Gain")


def test_a_run_that_ends_too_early_says_so():
    space = lb.denoise(expose(puncta(0.01, 2, 80, side=64))[1], steps=2)
    assert "too smooth" in line(space, "Steps")


@pytest.mark.parametrize(
    "camera",
    [
        {"gain": 30, "offset": 200},
        {"gain": 1.5, "offset": 2000},
        {"gain": 1.5, "offset": 260},
        {"gain": 8},
    ],
)
def test_a_wrong_camera_is_named(camera):
    with pytest.warns(lb.LiftBregWarning, match="gain and offset do not fit"):
        lb.denoise(expose(puncta(0.01, 2, 80, side=96))[1], **camera)


def test_many_hot_pixels_are_named_and_spoil_little():
    truth, image = expose(puncta(0.004, 2, 80))
    is_hot = np.random.default_rng(4).random(image.shape) < 0.015
    with pytest.warns(lb.LiftBregWarning, match="far beyond all their neighbours"):
        result = lb.denoise(np.where(is_hot, 4095, image)).result
    assert rmse(result[~is_hot], truth[~is_hot]) < 1.1 * rmse(lb.denoise(image).result, truth)


def test_a_lawn_as_fine_as_the_pixels_is_named():
    _, image = expose(6.0 * data.camera()[320:, 320:])
    with pytest.warns(lb.LiftBregWarning):
        lb.denoise(image)


def test_a_robust_term_warns_of_fine_texture():
    with pytest.warns(lb.LiftBregWarning, match="fine structure everywhere"):
        lb.denoise(expose(puncta(0.3, 1, 1000, side=64))[1], data_term="absolute")


def test_grain_that_could_be_either_is_kept_with_a_warning_and_can_be_settled():
    picture = data.camera()[40:232, 120:312] * 4.0 + 100
    coarse = 25 * grain(picture.shape, 1.3)
    image = picture + coarse + 5 * grain(picture.shape, 0, seed=3)
    with pytest.warns(lb.LiftBregWarning, match="cannot tell.*correlated=True"):
        kept = lb.denoise(image)
    assert rmse(kept.result, picture + coarse) < 5
    assert "kept as specimen" in line(kept, "Coarse grain")
    assert rmse(lb.denoise(image, correlated=True).result, picture) < 0.8 * rmse(image, picture)
    np.testing.assert_allclose(lb.denoise(image, correlated=False).result, kept.result)
    assert rmse(lb.denoise(image, gain=0.02, offset=0).result, picture + coarse) < 5


def test_a_given_camera_settles_that_grain_is_noise():
    truth, image = (ndimage.gaussian_filter(one, 1) for one in expose(np.full((160, 160), 100.0)))
    space = lb.denoise(image, gain=1.5, offset=200)
    assert rmse(space.result, truth) < 0.4 * rmse(image, truth)
    assert space.settings["noise"] == pytest.approx(rmse(image, truth), rel=0.25)


@pytest.mark.filterwarnings("ignore:Little could be removed")
def test_stained_tissue_is_not_taken_for_a_colour_cameras_noise():
    tissue = data.immunohistochemistry()
    assert rmse(lb.denoise(tissue, channel_axis=-1, keep="result").result, tissue) < 1


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
@pytest.mark.parametrize("kind", ["tissue", "two stains", "bleed-through"])
def test_crowded_colours_under_white_noise_are_kept(kind):
    rng = np.random.default_rng(0)
    first, second = (ndimage.gaussian_filter(1.0 * (rng.random((192, 192)) < 0.2), 1) for _ in "ab")
    nuclei = 1.0 * (ndimage.gaussian_filter(rng.normal(size=first.shape), 8) > 0.01)
    truth = {
        "tissue": data.immunohistochemistry()[::2, ::2] * 1.0,
        "two stains": 240
        * np.exp(-np.dstack([nuclei, first]) @ [[0.5, 0.6, 0.2], [0.2, 1.3, 0.4]]),
        "bleed-through": np.dstack([first, second, nuclei])
        @ [[9, 7, 3], [3, 5, 0], [4, 4, 8]]
        * 12,
    }[kind]
    noisy = truth + rng.normal(0, 2, truth.shape)
    assert rmse(lb.denoise(noisy, channel_axis=-1, keep="result").result, truth) < 2


@pytest.mark.parametrize(("ground", "photons"), [(0.0, 0.3), (0.15, 1.0)])
def test_an_emccds_photons_are_not_kept_as_hot_pixels(ground, photons):
    rng, cell = np.random.default_rng(0), data.cell()[300:492, 330:522] / 255
    truth = photons * (cell * (cell > 3 * ground) + ground / 5)
    noisy = rng.gamma(rng.poisson(truth) + 1e-9) + rng.normal(0, 0.15, truth.shape)
    found, without = (lb.denoise(noisy, keep="result", hot_pixels=one) for one in (True, False))
    assert rmse(found.result, truth) < 1.1 * rmse(without.result, truth)


def test_a_bright_object_does_not_make_noise_of_the_puncta_around_it():
    disc = ndimage.gaussian_filter(1.0 * (np.hypot(*(np.indices((160, 160)) - 80)) < 15), 2)
    truth, noisy = expose(puncta(0.04, 0.7, 2000) + 8000 * disc)
    with pytest.warns(lb.LiftBregWarning):
        assert rmse(lb.denoise(noisy, keep="result").result, truth) < 1.2 * rmse(noisy, truth)


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
def test_a_white_object_does_not_make_a_cameras_noise_of_three_crowded_stains():
    rng, disc = np.random.default_rng(0), np.hypot(*(np.indices((128, 128)) - 64)) < 10
    stains = ndimage.gaussian_filter(1.0 * rng.poisson(0.2, (128, 128, 3)), (0.8, 0.8, 0))
    truth = 1000 * stains + 4000 * ndimage.gaussian_filter(1.0 * disc, 1)[..., None]
    noisy = rng.poisson(truth)
    result = lb.denoise(noisy, channel_axis=-1, keep="result").result
    assert rmse(result, truth) < 1.2 * rmse(noisy, truth)


def test_a_bright_crowded_specimen_is_warned_of_as_more_than_little_gain():
    with pytest.warns(lb.LiftBregWarning, match="One picture cannot tell"):
        lb.denoise(expose(puncta(0.2, 0.8, 30_000))[1], keep="result")


def test_a_margin_that_repeats_the_edge_has_no_say():
    noisy = expose(data.coins()[:96, :96] / 8)[1]
    padded = np.pad(noisy, ((12, 0), (2, 7)), "edge")
    alone, result = (lb.denoise(one, keep="result").result for one in (noisy, padded))
    np.testing.assert_allclose(result[12:, 2:-7], alone, atol=1e-3)
    np.testing.assert_array_equal(result[:12], padded[:12])


@pytest.mark.parametrize(("blur", "peak"), [(0.5, 300), (0.6, 300), (0.6, 3000), (0.7, 5000)])
def test_bright_sharp_puncta_are_changed_little(blur, peak):
    truth, image = expose(puncta(0.2, blur, peak))
    with pytest.warns(lb.LiftBregWarning, match="as sharp as the pixels"):
        assert rmse(lb.denoise(image, keep="result").result, truth) < 1.06 * rmse(image, truth)


@pytest.mark.parametrize("camera", [{}, {"gain": 1.5, "offset": 200}], ids=["measured", "given"])
def test_one_very_bright_object_does_not_keep_the_rest_noisy(camera):
    distance = np.hypot(*np.indices((256, 256)) - 60)
    bead = 20_000 * ndimage.gaussian_filter(1.0 * (distance < 7), 1.2)
    truth, image = expose(puncta(0.3, 1.3, 25, side=256) + bead)
    result, rest = lb.denoise(image, **camera).result, distance > 30
    assert rmse(result[rest], truth[rest]) < 0.6 * rmse(image[rest], truth[rest])


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
@pytest.mark.parametrize("shape", [(200, 200), (16, 64, 64)], ids=["image", "volume"])
@pytest.mark.parametrize("ground", [0, 0.1])
def test_the_light_of_few_photons_is_conserved(shape, ground):
    random = np.random.default_rng(0)
    spots = ndimage.gaussian_filter(1.0 * (random.random(shape) < 0.001), 1.3)
    counts = random.poisson(ground + 4 * spots / spots.max())
    result = lb.denoise(counts, channel_axis=None).result
    assert result.mean() == pytest.approx(counts.mean(), rel=0.005)


def test_faint_hot_pixels_get_a_warning():
    rng, truth = np.random.default_rng(0), data.cell()[300:460, 330:490] / 5 + 3
    noisy = rng.poisson(truth) + 55 * (rng.random(truth.shape) < 0.003)
    with pytest.warns(lb.LiftBregWarning, match="are specks that the noise found does not explain"):
        lb.denoise(noisy, keep="result")


@pytest.mark.filterwarnings("ignore:One picture cannot tell .* It is removed as noise")
@pytest.mark.parametrize("name", ["d800_iso3200_2", "d800_iso6400_3"])
def test_a_cameras_jpeg_is_denoised(reference_data, name):
    files = (reference_data / "photographs" / f"{name}_{kind}.png" for kind in ("real", "mean"))
    image, truth = (iio.imread(path)[128:384, 128:384] for path in files)
    result = lb.denoise(image, channel_axis=-1, keep="result").result
    assert rmse(result, truth) < 0.78 * rmse(image, truth)


def sharp_beads(seed):
    points = np.zeros((256, 256))
    points[tuple(np.random.default_rng(seed).integers(8, 248, (2, 8)))] = 1
    light = ndimage.gaussian_filter(points, 1.1)
    return expose(0.5 + 300 * light / light.max(), seed)


@pytest.mark.parametrize("camera", [{}, {"gain": 1.5, "offset": 200}], ids=["measured", "given"])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_sharp_beads_are_not_lowered_on_the_short_way(seed, camera):
    truth, image = sharp_beads(seed)
    result, is_bead = lb.denoise(image, keep="result", **camera).result, truth > 245
    most = 0.9 if camera else 1.02
    assert rmse(result[is_bead], truth[is_bead]) < most * rmse(image[is_bead], truth[is_bead])


def test_sharp_detail_in_a_wide_field_is_kept_and_the_other_choice_is_named():
    truth, place = np.zeros((256, 256)), np.s_[90:138, 90:138]
    truth[place] = 4.0 * data.grass()[100:196, 100:196].reshape(48, 2, 48, 2).mean((1, 3))
    image = truth + np.random.default_rng(3).normal(0, 3, truth.shape)
    space = lb.denoise(image, keep="result")
    assert rmse(space.result[place], truth[place]) < 1.05 * rmse(image[place], truth[place])
    assert line(space, "Brightest parts").endswith("Overrule with gain and offset.")


def test_a_small_specimen_in_a_wide_field_gets_the_noise_of_its_own_brightness():
    photons, place = np.full((900, 1100), 1.0), np.s_[40:100, 850:910]
    photons[place] += puncta(0.1, 2, 600, side=60)
    truth, image = expose(photons)
    space = lb.denoise(image, keep="result")
    assert rmse(space.result[place], truth[place]) < 1.1 * best_blur(image[place], truth[place])
    gain = float(line(space, "Noise").partition("gain of ")[2].partition(")")[0])
    assert gain == pytest.approx(1.5, rel=0.2)


@pytest.mark.parametrize("sign", [1, -1], ids=["bright", "dark"])
@pytest.mark.parametrize("shape", [(200, 200), (40, 100, 100)], ids=["image", "volume"])
def test_faint_spots_keep_their_light(shape, sign):
    centres = tuple(slice(10, None, 20) for _ in shape)
    spots = np.zeros(shape)
    spots[centres] = 1
    spots = ndimage.gaussian_filter(spots, 1.3)
    spots *= sign * (3 if len(shape) == 2 else 2) / spots.max()
    result = lb.denoise(spots + grain(shape, 0), channel_axis=None).result
    light, whole = (ndimage.uniform_filter(one, 7)[centres].mean() for one in (result, spots))
    assert 0.8 < light / whole < 1.15
    assert rmse(result, spots) < 0.2


@pytest.mark.parametrize("value", [0, 3000, 1e6])
def test_hot_and_dead_pixels_stay_and_spoil_nothing(value):
    truth, image = expose(puncta(0.004, 2, 80))
    is_hot = np.random.default_rng(4).random(image.shape) < 0.002
    space = lb.denoise(np.where(is_hot, value, image))
    errors = (rmse(one.result[~is_hot], truth[~is_hot]) for one in (space, lb.denoise(image)))
    assert 20 * np.log10(np.divide(*errors)) < 0.3
    assert np.mean(space.result[is_hot] == value) > 0.95
    assert "left as they are" in line(space, "Hot pixels")


@pytest.mark.parametrize("ground", [0, 0.002, 0.05])
def test_zeros_among_few_photons_are_measurements(ground):
    photons = ground + 2 * np.exp(-np.sum((np.indices((160, 160)) - 80) ** 2, axis=0) / 800)
    counts = np.random.default_rng(0).poisson(photons)
    space = lb.denoise(counts)
    assert "none found" in line(space, "Padding")
    assert rmse(space.result, photons) < 0.25 * rmse(counts, photons)


@pytest.mark.filterwarnings("ignore:Little could be removed")
def test_the_ground_of_a_drawing_is_no_padding():
    disc = 1.0 * (np.hypot(*np.indices((64, 64)) - 32) < 12)
    np.testing.assert_array_equal(
        lb.denoise(disc).iterates, lb.denoise(disc, padding=False).iterates
    )


@pytest.mark.parametrize("term", ["truncated", "absolute"])
def test_a_robust_term_warns_of_few_photons(term):
    counts = np.random.default_rng(0).poisson(0.2, (64, 64))
    with pytest.warns(lb.LiftBregWarning, match="few photons"):
        lb.denoise(counts, data_term=term)


def test_the_report_is_saved_and_the_settings_can_be_given_again(tmp_path):
    _, image = expose(puncta(0.01, 2, 80, side=64))
    space = lb.denoise(image)
    report = space.settings["report"]
    assert [one.partition(":")[0] for one in report] == [
        "Padding",
        "Noise",
        "Coarse grain",
        "Steps",
    ]
    assert all("Overrule with" in one for one in report)
    space.save(tmp_path / "saved.zarr")
    assert lb.load(tmp_path / "saved.zarr").settings["report"] == report
    for _ in ("new", "finished"):
        assert lb.denoise(image, store=tmp_path / "blocks.zarr").settings["report"] == report
    settings = json.loads(json.dumps(space.settings))
    del settings["mode"]
    assert lb.denoise(image, **settings).times.tolist() == space.times.tolist()


@pytest.mark.parametrize("how", [{"tile": 32}, {"keep": "result"}, {"weight": 1, "tile": 32}, {}])
def test_an_image_without_a_finite_pixel_is_refused_in_blocks_too(how):
    with pytest.raises(ValueError, match="no finite pixel"):
        lb.denoise(da.full((64, 64), np.nan), **how)


def test_a_value_range_without_labels_changes_nothing():
    _, image = expose(puncta(0.01, 2, 80, side=64))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ranged = lb.denoise(image, value_range=(0, 65535))
    np.testing.assert_array_equal(ranged.result, lb.denoise(image).result)


def test_a_value_range_that_cuts_the_image_off_is_named():
    image = np.random.default_rng(0).uniform(0, 200, (8, 8)).repeat(4, 0).repeat(4, 1)
    with pytest.warns(lb.LiftBregWarning, match="outside value_range"):
        lb.denoise(image, data_term="absolute", value_range=(50, 100))


@pytest.mark.parametrize("photons", [300, 3000])
def test_crowded_tissue_on_a_clear_picture_is_kept_in_doubt(photons):
    from skimage.data import immunohistochemistry

    tissue = immunohistochemistry()[::2, ::2, 1]
    truth = photons * (tissue / tissue.mean())
    image = np.random.default_rng(0).poisson(truth)
    with pytest.warns(lb.LiftBregWarning, match="kept as specimen"):
        result = lb.denoise(image, keep="result").result
    assert rmse(result, truth) < 1.1 * rmse(image, truth)
