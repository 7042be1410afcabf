"""A time series gains from its neighbouring frames, and keeps what happens in it."""

import functools
import os
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support import rmse

import napari_liftbreg as lb
from napari_liftbreg._modes.denoise.blocks import second_pass
from napari_liftbreg._modes.denoise.movie import spans
from napari_liftbreg._modes.denoise.movie.drift import shift_frames
from napari_liftbreg._modes.denoise.movie.shrinkage import Rule, shrink_movie
from napari_liftbreg._runtime.monitor import Listener, listening

Y, X = np.indices((64, 80))


def specimen(seed=0, shape=Y.shape, blur=1.5):
    """The photons of some threads and blobs, about 20 on average."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
    return 10 + 25 * (field / field.std()).clip(0)


def exposed(truth, seed=1):
    return np.random.default_rng(seed).poisson(truth).astype("f4")


def result_of(movie, **settings):
    return lb.denoise(movie, **{"time_axis": 0, "keep": "result"} | settings).result


def gain_in_db(movie, truth, **settings):
    """Return how much less error each frame has than if it is denoised alone."""
    both = (result_of(movie, temporal=one, **settings) for one in (False, None))
    alone, together = (np.square(one - truth).reshape(len(truth), -1).mean(1) for one in both)
    return 10 * np.log10(alone / together)


def line(space, topic):
    return next(one for one in space.settings["report"] if one.startswith(topic))


@functools.cache
def still():
    truth = np.array([specimen()] * 16)
    return truth, exposed(truth), result_of(exposed(truth))


@pytest.mark.parametrize("frames", [2, 5, 16, 70])
@pytest.mark.parametrize("side", [8, 16])
def test_the_transform_without_thresholds_gives_the_movie_back(frames, side):
    movie = np.random.default_rng(0).normal(size=(frames, 48, 64)).astype("f4")
    variances = np.ones((frames, 96 // side - 1, 128 // side - 1))
    rule = Rule(*np.full((2, side, side), 1e-12), *np.ones((2, side, side)))
    shrunk = shrink_movie(movie, movie if side == 16 else None, variances, rule)
    np.testing.assert_allclose(shrunk.frames[:, 8:-12, 8:-12], movie[:, 8:-12, 8:-12], atol=1e-3)


def test_shifts_are_undone_exactly_and_keep_the_noise():
    noise = np.random.default_rng(0).normal(size=(3, 20, 15)).astype("f4")
    shifts = np.array([[0.5, 0.5], [-3.3, 1.2], [2, -4]])
    shifted = shift_frames(noise.copy(), shifts)
    np.testing.assert_allclose(shifted.std(axis=(1, 2)), noise.std(axis=(1, 2)), rtol=1e-4)
    np.testing.assert_allclose(shifted[2], np.roll(noise[2], (2, -4), (0, 1)), atol=1e-4)
    np.testing.assert_allclose(shift_frames(shifted, -shifts), noise, atol=1e-4)


def test_a_still_scene_gains_and_the_iterates_stay():
    truth, movie, _ = still()
    together, alone = (lb.denoise(movie, time_axis=0, temporal=one) for one in (None, False))
    assert rmse(together.result, truth) < 0.5 * rmse(alone.result, truth)
    np.testing.assert_array_equal(together.iterates, alone.iterates)
    assert "neighbouring frames are used" in line(together, "Time")
    assert (together.settings["temporal"], alone.settings["temporal"]) == (True, False)


@pytest.mark.parametrize("settings", [{"temporal": False}, {"refine": False}, {"weight": 5}])
def test_these_settings_give_each_frame_alone(settings):
    truth, movie, _ = still()
    errors = result_of(movie, **settings) - truth
    errors -= errors.mean(axis=0)
    assert abs(np.corrcoef(errors[:-1].ravel(), errors[1:].ravel())[0, 1]) < 0.1


def test_a_flash_and_a_transient_keep_their_time():
    _, movie, plain = still()
    spots = [np.exp(-np.square(np.hypot(Y - 32, X - x) / 3)) for x in (20, 60)]
    since = np.arange(16) - 8
    light = np.multiply.outer(since == 0, spots[0])
    light += np.multiply.outer((since >= 0) * 0.7 ** since.clip(0), spots[1])
    change = result_of(movie + exposed(30 * light, 2)) - plain
    flash, transient = (np.sum(change * one, (1, 2)) / np.sum(30 * one**2) for one in spots)
    assert min(flash[8], transient[8]) > 0.75
    assert max(abs(flash[since != 0]).max(), abs(transient[:8]).max()) < 0.08


@pytest.mark.parametrize(
    ("sigma", "deviations", "least"), [(1.5, 3, 0.6), (0.8, 6, 0.6), (4, 1.2, 0.7)]
)
def test_small_flashes(sigma, deviations, least):
    truth, movie, plain = still()
    light = np.zeros(truth.shape)
    for k, (y, x) in enumerate(np.ndindex(3, 4)):
        distance = np.hypot(Y - 12 - 20 * y, X - 10 - 20 * x)
        peak = deviations * np.sqrt(truth[0].flat[distance.argmin()])
        light[k + 2] += peak * np.exp(-np.square(distance / sigma) / 2)
    change = result_of(movie + exposed(light, 2)) - plain
    assert np.sum(change * light) / np.sum(light**2) > least


def test_very_few_photons():
    truth = np.array([specimen(blur=4) / 1000] * 32)
    movie = exposed(truth)
    assert gain_in_db(movie, truth).mean() > 0.5
    assert result_of(movie).mean() == pytest.approx(movie.mean(), rel=0.005)


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
def test_the_moving_stripes_of_structured_light_are_no_noise():
    truth = np.array([specimen() * (1 + 0.8 * np.cos(1.5 * X + Y + 2.1 * t)) for t in range(9)])
    movie = exposed(truth)
    assert rmse(result_of(movie), truth) < 0.8 * rmse(movie, truth)


@pytest.mark.parametrize("speed", [0.3, 2])
def test_a_drifting_scene(speed):
    wide = specimen(shape=(128, 128))
    truth = np.array([ndimage.shift(wide, (-0.6 * speed * t, -0.8 * speed * t)) for t in range(16)])
    truth = truth[:, :64, :80].clip(0)
    assert gain_in_db(exposed(truth), truth).mean() > 3


def test_spots_that_stay_behind_in_a_drifting_scene():
    wide = specimen(shape=(128, 128))
    movie = exposed(np.array([wide[t : 64 + t, 2 * t : 80 + 2 * t] for t in range(16)]))
    spots = 16 * np.exp(-((Y % 32 - 16) ** 2 + (X % 26 - 13) ** 2) / 2) * np.ones((16, 1, 1))
    change = result_of(movie + exposed(spots, 2)) - result_of(movie)
    assert np.sum(change * spots) / np.sum(spots**2) > 0.6


@pytest.mark.parametrize(
    "seeds",
    [range(6), [0, 0, 0, 1, 2, 2, 2, 2], [0] * 6 + [3, 3] + [0] * 6],
    ids=["unrelated", "cuts", "two odd frames"],
)
def test_no_frame_is_worse_than_alone(seeds):
    truth = np.array([(1 + seed % 3) * specimen(seed, blur=1.5 + seed % 2) for seed in seeds])
    assert gain_in_db(exposed(truth), truth).min() > -0.1


def test_bleaching_and_flicker_stay():
    light = np.exp(-np.arange(16) / 20) * (1 + 0.05 * np.random.default_rng(3).normal(size=16))
    movie = exposed(np.multiply.outer(light, specimen()))
    np.testing.assert_allclose(result_of(movie).mean((1, 2)), movie.mean((1, 2)), rtol=1e-4)


def test_wells_and_channels_never_mix():
    import xarray as xr

    truth = np.array([[[specimen(2 * w + c)] * 6 for c in range(2)] for w in range(2)])
    movie, names = exposed(truth), ("well", "c", "t", "y", "x")
    first = lb.denoise(xr.DataArray(movie, dims=names), noise=4.5, keep="result").result
    order = ("t", "well", "y", "x", "c")
    turned = lb.denoise(xr.DataArray(movie, dims=names).transpose(*order), noise=4.5, keep="result")
    assert rmse(turned.result.transpose(1, 4, 0, 2, 3), first) < 0.1 * rmse(first, truth)
    assert rmse(first, truth) < 0.5 * rmse(movie, truth)
    wells = lb.denoise(xr.DataArray(still()[1], dims=("well", "y", "x")), keep="result")
    assert wells.settings["temporal"] is False


def test_a_series_of_volumes():
    truth = np.array([specimen(shape=(6, 40, 48))] * 8)
    assert gain_in_db(exposed(truth), truth, channel_axis=None).min() > 1


def test_frames_tell_a_specimen_as_fine_as_the_pixels_from_noise():
    points = np.random.default_rng(0).random(Y.shape) < 0.3
    truth = np.array([300 * ndimage.gaussian_filter(1.0 * points, 0.55)] * 8)
    movie = exposed(truth)
    space = lb.denoise(movie, time_axis=0)
    assert space.settings["noise"] == pytest.approx(rmse(movie, truth), rel=0.15)
    assert rmse(space.result, truth) < 0.55 * rmse(movie, truth)


def test_frames_tell_shared_noise_from_a_crowded_specimen():
    truth = still()[0]
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(0, 12, truth.shape), (0, 0.8, 0.8)
    )
    assert rmse(result_of(truth + noise), truth) < 0.45 * noise.std()


def test_a_frame_that_registration_has_smoothed_is_not_left_alone():
    truth = np.array([specimen(blur=5)] * 16)
    movie = exposed(truth).astype(float)
    for frames in (movie, truth):
        frames[7] = ndimage.shift(frames[7], 0.5, order=1, mode="mirror")
    assert rmse(result_of(movie)[7], truth[7]) < 0.47 * rmse(movie[7], truth[7])
    # Here the frame was out of place, and registration has brought it back.
    truth[7] = ndimage.shift(truth[5], -0.5, mode="mirror")
    movie = exposed(truth).astype(float)
    for frames in (movie, truth):
        frames[7] = ndimage.shift(frames[7], 0.5, order=1, mode="mirror")
    result = result_of(movie)
    assert rmse(result[7], truth[7]) < 1.5 * rmse(result[5], truth[5])


def test_a_fixed_pattern_is_found_and_smoothed():
    truth = np.array([specimen(blur=5)] * 16)
    movie = exposed(truth) + np.random.default_rng(5).normal(0, 3, Y.shape)
    with pytest.warns(lb.LiftBregWarning, match="fixed pattern"):
        space = lb.denoise(movie, time_axis=0, keep="result")
    assert "smoothed" in line(space, "Fixed pattern")
    assert rmse(space.result, truth) < rmse(result_of(movie, temporal=False), truth)


def test_a_very_strong_pattern_is_kept_with_a_warning_unless_it_is_called_noise():
    truth, rng = np.array([specimen(blur=5)] * 16), np.random.default_rng(5)
    movie = truth + rng.normal(0, 2, truth.shape) + rng.normal(0, 4, Y.shape)
    with pytest.warns(
        lb.LiftBregWarning, match=r"2\.[01] times as strong as the noise. It is kept"
    ):
        assert rmse(result_of(movie), truth) > 3
    for settings in ({"correlated": True}, {"noise": np.hypot(2, 4)}):
        with pytest.warns(lb.LiftBregWarning, match="smoothed as the sensor's fixed pattern"):
            assert rmse(result_of(movie, **settings), truth) < 1.5


@pytest.mark.parametrize("settings", [{"correlated": False}, {"gain": 1, "offset": 0}])
def test_what_looks_like_a_pattern_can_be_kept_as_specimen(settings):
    truth = np.array([np.random.default_rng(5).uniform(12, 28, Y.shape)] * 16)
    movie = exposed(truth)
    assert rmse(result_of(movie, **settings), truth) < 0.5 * rmse(movie, truth)


def test_a_bleached_frame_is_no_negative():
    picture = np.kron(np.random.default_rng(0).random((4, 5)), np.ones((16, 16)))
    truth = np.multiply.outer(1000 * np.exp(-np.arange(32) / 4), picture)
    assert gain_in_db(exposed(truth), truth)[-8:].min() > -0.3


def test_a_dim_smooth_scene_gains_too():
    truth = np.array([specimen(blur=12) / 8] * 24)
    assert gain_in_db(exposed(truth), truth).mean() > 2


def test_frames_that_share_their_noise_stay_alone():
    _, movie, _ = still()
    space = lb.denoise(ndimage.uniform_filter1d(movie, 3, axis=0), time_axis=0, keep="result")
    assert space.settings["temporal"] is False
    assert "share their noise" in line(space, "Time")


def test_blank_and_repeated_frames_have_no_say():
    truth, movie, plain = still()
    order = np.r_[:8, 7, 8:16]
    result = result_of(np.insert(movie[order], 3, 7, axis=0))
    assert np.all(result[3] == 7)
    assert rmse(np.delete(result, 3, axis=0), plain[order]) < 0.25 * rmse(plain, truth)


@pytest.mark.parametrize("temporal", [False, None])
def test_a_much_cleaner_frame_is_not_made_worse(temporal):
    truth, movie, _ = still()
    movie = movie.copy()
    movie[5] = truth[5] + 0.15 * (movie[5] - truth[5])
    assert rmse(result_of(movie, temporal=temporal)[5], truth[5]) < rmse(movie[5], truth[5])


def test_dropped_lines_are_filled_and_other_defects_stay():
    truth, movie, plain = still()
    movie = movie.copy()
    movie[4, 20], movie[9, 40:42], movie[:, 50], movie[:, 10, 30], movie[6, :5] = 0, 0, 0, 4000, 0
    result = result_of(movie)
    assert rmse(result[9, 40:42], truth[9, 40:42]) < 0.3 * truth.mean()
    assert np.all(result[:, 10, 30] == 4000)
    assert not result[:, 50].any()
    assert not result[6, :5].any()
    is_whole = np.all((movie > 0) & (movie < 4000), axis=0)
    assert rmse(result[:, is_whole], truth[:, is_whole]) < 1.12 * rmse(plain, truth)


@pytest.mark.parametrize(
    "turn",
    [lambda a: a[::-1], lambda a: a[:, ::-1], lambda a: a.swapaxes(1, 2), lambda a: 1000 - a],
    ids=["backwards", "flipped", "transposed", "negative"],
)
def test_what_should_not_matter(turn):
    truth, movie, plain = still()
    assert rmse(turn(result_of(turn(movie))), plain) < 0.25 * rmse(plain, truth)


@pytest.mark.slow
def test_spans_leave_no_seam(monkeypatch):
    truth = np.array([specimen()] * 48)
    whole = result_of(exposed(truth))
    for name, value in {"_CORE_FRAMES": 12, "_MARGIN_FRAMES": 14, "_SPAN_PIXELS": 150_000}.items():
        monkeypatch.setattr(spans, name, value)
    errors = result_of(exposed(truth)) - truth
    for others in ((1, 2), (0, 1)):
        ratios = errors.std(axis=others) / (whole - truth).std(axis=others)
        assert 1 < ratios.max() < 1.5


class StopAt(Listener):
    def progress(self, done, total, unit):
        if unit == "span" and done == 2:
            raise KeyboardInterrupt


@pytest.mark.slow
def test_a_store_gives_the_result_of_memory_and_goes_on_after_a_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(spans, "_SPAN_PIXELS", 50_000)
    movie, path, refined = still()[1], tmp_path / "out.zarr", []
    lazy, real = da.from_array(movie, (1, -1, -1)), second_pass.refine_span
    with pytest.raises(KeyboardInterrupt), listening(StopAt()):
        result_of(lazy, store=path)
    missing = len(second_pass.missing_spans(path))
    monkeypatch.setattr(second_pass, "refine_span", lambda *a: refined.append(real(*a)))
    np.testing.assert_array_equal(result_of(lazy, store=path), result_of(movie))
    assert 0 < len(refined) == missing
    assert not second_pass.has_unfinished(path)
    monkeypatch.setattr(second_pass, "available_memory", lambda: 0)
    np.testing.assert_array_equal(result_of(lazy), lb.load(path).result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"), [("calcium", 15.5), ("scmos", 11), ("brightfield", 9.5), ("mitosis", 9.4)]
)
def test_real_movies(name, least):
    path = Path(os.environ.get("LIFTBREG_DATA", "")) / "movies" / f"{name}.npz"
    if not path.exists():
        pytest.skip("LIFTBREG_DATA does not name a folder with movies/")
    movie = np.load(path)
    images = movie["noisy"], lb.denoise(movie["noisy"], time_axis=0).result
    before, after = (rmse(one, movie["twin"]) ** 2 - movie["floor"] for one in images)
    assert 10 * np.log10(before / after) > least


@pytest.mark.parametrize("shape", [(1, 96), (96, 1), (96, 96)], ids=["columns", "rows", "pixels"])
def test_a_faint_fixed_pattern_is_not_brought_out_by_averaging(shape):
    random, (y, x) = np.random.default_rng(0), np.indices((96, 96))
    truth = 10 + 15 * ndimage.gaussian_filter(1.0 * (np.hypot(y % 48 - 24, x % 48 - 24) < 10), 2)
    movie = random.poisson(truth, (24, 96, 96)) + random.normal(0, 0.9, shape)
    alone, together = (lb.denoise(movie, time_axis=0, temporal=one).result for one in (False, None))
    assert rmse(together, truth) < 0.9 * rmse(alone, truth)


@pytest.mark.parametrize("clean", [[0, 1], [5, 6, 7]])
def test_clean_frames_in_a_row_have_no_say_in_the_others(clean):
    truth, movie, _ = still()
    movie, rest = movie.astype(float), np.delete(np.arange(len(truth)), clean)
    movie[clean] = truth[clean] + 0.15 * (movie[clean] - truth[clean])
    result = result_of(movie)
    assert rmse(result[clean], truth[clean]) < rmse(movie[clean], truth[clean])
    assert rmse(result[rest], truth[rest]) < 1.1 * rmse(result_of(movie[rest]), truth[rest])


@pytest.mark.parametrize("name", ["gravel", "brick", "camera"])
def test_a_clean_textured_picture_among_noisy_ones_keeps_its_texture(name):
    truth = np.array([data.camera()[40 * k : 40 * k + 96, 200:296] for k in range(6)], float)
    truth[3], levels = getattr(data, name)()[100:196, 100:196], np.array([15, 15, 15, 2, 15, 15])
    series = truth + levels[:, None, None] * np.random.default_rng(0).normal(size=truth.shape)
    assert rmse(result_of(series)[3], truth[3]) < 1.03 * rmse(series[3], truth[3])


@pytest.mark.filterwarnings("ignore:One picture cannot tell the finest")
def test_frames_that_registration_smooths_less_and_less_do_not_pass_for_shared_noise():
    movie, shifts = still()[1][:12].astype(float), np.linspace(0.5, 0, 12)
    moved = [ndimage.shift(movie[k], shifts[k], order=1, mode="mirror") for k in range(12)]
    assert lb.denoise(np.array(moved), time_axis=0, keep="result").settings["temporal"]


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
@pytest.mark.parametrize("photons", [0.01, 0.1, 0.5])
def test_frames_of_few_photons_do_not_pass_for_clean_ones(photons):
    truth = np.array([specimen(blur=4)] * 8)
    truth *= photons / truth.mean()
    movie = exposed(truth)
    errors = [rmse(*pair) for pair in zip(result_of(movie, temporal=False), truth, strict=True)]
    assert max(errors) < 0.5 * rmse(movie, truth)


@pytest.mark.filterwarnings("ignore:The noise model does not fit")
@pytest.mark.parametrize("light", [np.geomspace(1, 0.15, 24), np.repeat([1, 0.25], [18, 6])])
def test_frames_that_a_correction_has_made_noisier_gain_as_much(light):
    truth, light = np.array([specimen(blur=3)] * 24), light[:, None, None]
    assert gain_in_db(exposed(truth * light) / light, truth)[-6:].min() > 4


@pytest.mark.parametrize("blur", [0.6, 0.8])
def test_a_burst_of_fine_spots_is_no_noisier_frame(blur):
    truth = np.array([specimen(blur=4)] * 12)
    points = np.random.default_rng(0).poisson(0.08, Y.shape)
    truth[6] += 60 * 2 * np.pi * blur**2 * ndimage.gaussian_filter(1.0 * points, blur)
    assert gain_in_db(exposed(truth), truth)[6] > -1.5
