"""Finding the layer, against the heights from which the stacks were drawn."""

import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from support import rmse

import napari_liftbreg as lb
from benchmarks.surfaces import CASES, area_error, simulated
from benchmarks.tissues import TROUBLES, drawn_tissue
from napari_liftbreg._modes.surface.sample import at_height, cell_sheet, epithelium
from napari_liftbreg._modes.surface.thin_plate import fit_thin_plate

STACK, HEIGHTS = drawn_tissue(1)
SHAPE, COUNT = HEIGHTS.shape, len(STACK)
Y, X = np.indices(SHAPE)


def counted(light, seed=0):
    return np.random.default_rng(seed).poisson(light + 0.3)


def sheet(heights, cell=14, photons=15, seed=0):
    junctions = cell_sheet(np.random.default_rng(seed), SHAPE, cell, 1)[0]
    return at_height(photons * junctions, heights, COUNT, 1.3)


def line(space, start):
    (found,) = [one for one in space.settings["report"] if one.startswith(start)]
    return found


@pytest.fixture(scope="module")
def usual():
    return lb.surface(STACK)


@pytest.mark.parametrize("trouble", TROUBLES)
def test_the_layer_is_found_among_what_else_is_bright(trouble):
    stack, heights = drawn_tissue(2, trouble)
    assert rmse(lb.surface(stack).result, heights) < 0.35


@pytest.mark.parametrize(("cell", "sigma"), [(7, 1.3), (45, 1.3), (14, 0.7), (14, 3.5)])
def test_the_scales_come_from_the_data(cell, sigma):
    stack, heights = drawn_tissue(3, "none", cell, sigma)
    space = lb.surface(stack)
    assert space.settings["cell_size"] == pytest.approx(cell, rel=0.25)
    assert space.settings["layer_thickness"] == pytest.approx(2.355 * sigma, rel=0.25)
    assert rmse(space.result, heights) < 0.25 * max(sigma, 1)


def test_large_cells_beside_small_ones_are_bridged_over_their_cytoplasm():
    light = np.where(X < 63, sheet(HEIGHTS, 9, 60), sheet(HEIGHTS, 36, 60))
    stack = counted(light + at_height(np.full(SHAPE, 8), HEIGHTS + 4, COUNT, 2))
    assert rmse(lb.surface(stack).result, HEIGHTS) < 0.35


def test_a_layer_without_cells_is_found_by_its_brightness():
    space = lb.surface(counted(at_height(np.full(SHAPE, 10), HEIGHTS, COUNT, 1.3)))
    assert space.settings["pattern"] is False and rmse(space.result, HEIGHTS) < 0.2


def test_a_layer_with_a_tenth_of_the_others_brightness_can_be_picked():
    stack = counted(sheet(HEIGHTS - 4, photons=400) + sheet(HEIGHTS + 5, 20, 40, 1))
    assert rmse(lb.surface(stack, layer="lower").result, HEIGHTS + 5) < 0.3


def test_given_scales_are_used_and_not_reported():
    space = lb.surface(STACK, cell_size=20, layer_thickness=5)
    assert (space.settings["cell_size"], space.settings["thickness"]) == (20, 5)
    assert not [one for one in space.settings["report"] if one.startswith(("Cell", "Layer's"))]


def test_the_steps_lead_from_a_plane_to_the_relief(usual):
    errors = [rmse(iterate, HEIGHTS) for iterate in usual.iterates]
    assert usual.iterates[0].std() < 0.3 * HEIGHTS.std() and min(errors) < 0.5
    assert usual.converged.all()


def test_the_settings_repeat_the_steps(usual):
    again = lb.surface(STACK, **{k: v for k, v in usual.settings.items() if k != "mode"})
    np.testing.assert_array_equal(again.iterates, usual.iterates)


@pytest.mark.parametrize(
    ("change", "undo"),
    [
        (lambda stack: 7 * stack + 1000, None),
        (lambda stack: stack * np.float32(1e-6), None),
        (lambda stack: stack.astype("u1"), None),
        (lambda stack: stack.transpose(0, 2, 1), np.transpose),
        (lambda stack: stack[:, ::-1], np.flipud),
        (lambda stack: stack[::-1], lambda heights: COUNT - 1 - heights),
    ],
    ids=["gain and offset", "tiny values", "type", "transposed", "flipped", "upside down"],
)
def test_what_should_not_matter_does_not(usual, change, undo):
    assert rmse((undo or np.asarray)(lb.surface(change(STACK)).result), usual.result) < 0.05


def test_slices_may_be_in_any_order_and_unevenly_spaced():
    numbers = np.random.default_rng(0).permutation(np.delete(np.arange(COUNT), [3, 14, 19, 30]))
    space = lb.surface(STACK[numbers], z=5 + 0.5 * numbers)
    assert rmse(space.result, 5 + 0.5 * HEIGHTS) < 0.15


def test_the_zeros_of_deskewing_are_no_layer():
    stack = (STACK + 100) * (np.arange(COUNT)[:, None, None] > X / 15)
    assert rmse(lb.surface(stack).result, HEIGHTS) < 0.2


def test_missing_values_and_a_blank_slice_have_no_say():
    stack = STACK + 100.0
    stack[np.random.default_rng(0).random(stack.shape) < 0.02], stack[15] = np.nan, 0
    stack[:, :9] = np.nan
    with pytest.warns(lb.LiftBregWarning, match="blank in slice 15"):
        space = lb.surface(stack)
    assert rmse(space.result[9:], HEIGHTS[9:]) < 0.35 and np.isnan(space.projected[:9]).all()


def test_a_hole_has_no_confidence_and_is_bridged():
    distance = np.hypot(Y - 60, X - 70)
    space = lb.surface(counted(sheet(HEIGHTS) * (distance > 24)))
    assert space.confidence[distance < 14].max() < 0.2
    assert space.confidence[distance > 34].min() > 0.5
    assert rmse(space.result, HEIGHTS) < 0.4


def test_a_small_specimen_in_a_dark_field():
    inside = np.hypot(Y - 60, X - 70) < 30
    space = lb.surface(counted(sheet(HEIGHTS) * inside))
    assert rmse(space.result[inside], HEIGHTS[inside]) < 0.3


def test_the_user_picks_one_of_two_layers():
    stack = counted(sheet(HEIGHTS - 6, 25, 30) + sheet(HEIGHTS + 3, seed=1))
    for layer, shift, other in (("upper", -6, "lower"), ("lower", 3, "upper")):
        space = lb.surface(stack, layer=layer)
        assert rmse(space.result, HEIGHTS + shift) < 0.3
        assert "Two layers were found" in line(space, f"Layer: the {layer} one")
        assert f'layer="{other}"' in line(space, "Layer:")


@pytest.mark.parametrize("seed", range(2))
def test_a_layer_goes_on_where_the_one_above_it_ends(seed):
    heights = 14 + 10 * np.square(np.hypot(Y - 40, X - 40) / 120)
    stack = counted(sheet(heights, 9, 40, seed) + sheet(heights - 7, 25, 40, 2) * (X + Y < 110))
    space = lb.surface(stack)
    assert "Two layers" in line(space, "Layer: the lower") and rmse(space.result, heights) < 0.2


@pytest.mark.slow
def test_the_sample_is_lifted_out_whole():
    space = lb.surface(epithelium()[0][0])
    assert space.confidence.mean() > 0.95 and np.abs(np.diff(space.result)).max() < 0.4


@pytest.mark.parametrize("shift", [-7, 7])
@pytest.mark.parametrize("is_rim", [False, True])
def test_a_dome_is_whole_beside_a_layer_that_covers_part_of_it(shift, is_rim):
    radius = np.hypot(Y - 63, X - 63) / 63
    heights, other = 10 + 7 * radius**2, radius > 0.95 if is_rim else radius < 0.55
    stack = counted(sheet(heights, 11, 30) + sheet(heights + shift, 13, 30, 2) * other)
    assert rmse(lb.surface(stack).result, heights) < 0.25


def test_much_debris_is_no_second_layer():
    space = lb.surface(STACK + loose_objects(30, (1, 3, 3)))
    assert "No second layer" in line(space, "Layer:") and rmse(space.result, HEIGHTS) < 0.35


def test_a_wavy_sheet_is_a_layer():
    heights = 18 + 4 * np.sin(X / 10)
    assert rmse(lb.surface(counted(sheet(heights, 13, 30))).result, heights) < 0.35


def test_two_complete_layers_are_not_chosen_between_in_silence():
    with pytest.warns(lb.LiftBregWarning, match="two layers that are about equally complete"):
        lb.surface(counted(sheet(HEIGHTS - 6) + sheet(HEIGHTS + 3, seed=1)))


def test_of_two_whole_layers_neither_is_preferred_in_silence():
    other = sheet(HEIGHTS - 8, photons=60, seed=1)
    with pytest.warns(lb.LiftBregWarning, match="two layers that are about equally complete"):
        lb.surface(counted(sheet(HEIGHTS, photons=60) + other))


def test_two_tissues_that_do_not_overlap_are_not_joined_in_silence():
    is_left = SHAPE[1] / 2 > X
    light = sheet(HEIGHTS + 4) * is_left + sheet(HEIGHTS - 6, seed=1) * ~is_left
    with pytest.warns(lb.LiftBregWarning, match="steps through empty space"):
        lb.surface(counted(4 * light))


def test_the_search_can_be_limited_to_some_slices():
    space = lb.surface(counted(sheet(8 + X / 60, photons=60) + sheet(24 + X / 60)), slices=(18, 35))
    assert rmse(space.result, 24 + X / 60) < 0.2 and space.iterates.min() >= 18
    assert "No second layer" in line(space, "Layer:")


def test_a_layer_that_leaves_the_stack_gets_a_warning():
    with pytest.warns(lb.LiftBregWarning, match="runs into an end of the stack"):
        space = lb.surface(counted(sheet(X / 10 - 4)))
    assert space.confidence[:, :20].max() < 0.2


def loose_objects(count, sigma):
    points = np.zeros(STACK.shape)
    points[tuple(np.random.default_rng(0).integers(0, STACK.shape, (count, 3)).T)] = 1
    light = ndimage.gaussian_filter(points, sigma)
    return counted(80 * light / light.max())


@pytest.mark.parametrize(
    "stack",
    [
        counted(np.full(STACK.shape, 5)),
        np.full(STACK.shape, 7),
        counted(np.tile(STACK.max(axis=0), (COUNT, 1, 1))),
        counted(at_height(np.full(SHAPE, 40), 18, COUNT, 8)),
        loose_objects(400, 1.5),
        loose_objects(150, (2, 4, 4)),
    ],
    ids=["noise", "one value", "the same in all slices", "a glow", "beads", "nuclei in a volume"],
)
def test_a_stack_without_a_layer_gets_a_warning(stack):
    with pytest.warns(lb.LiftBregWarning) as caught:
        space = lb.surface(stack)
    assert any(str(one.message).startswith("No layer was found") for one in caught)
    assert np.isfinite(space.result).all()
    assert np.mean(space.confidence > 0.5) < 0.1


@pytest.mark.parametrize("grain", [0.05, 0.1, 0.2])
def test_a_bright_grainy_film_does_not_win(grain):
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 1.5)
    film = at_height(80 * (1 + grain * texture / texture.std()).clip(0), 4, COUNT, 1.3)
    assert rmse(lb.surface(counted(sheet(HEIGHTS, photons=40) + film)).result, HEIGHTS) < 0.3


def yolk(edge, granule, fading, seed=0):
    """The light of a mass of granules below an edge, which fades over so many slices."""
    field = np.random.default_rng(seed).normal(size=STACK.shape)
    field = ndimage.gaussian_filter(field, (1.3, granule, granule))
    depth = np.arange(COUNT)[:, None, None] - edge
    return np.exp(0.6 * field / field.std() - depth.clip(0) / fading) / (1 + np.exp(-2 * depth))


@pytest.mark.parametrize(("granule", "fading", "order"), [(2, 10, 1), (4, 30, -1), (3, 1000, 1)])
def test_the_edge_of_granular_yolk_is_no_layer(granule, fading, order):
    with pytest.warns(lb.LiftBregWarning, match="No layer was found"):
        space = lb.surface(counted(30 * yolk(HEIGHTS - 4, granule, fading))[::order])
    assert not space.confidence.any()


@pytest.mark.parametrize("count", [500, 1000])
def test_the_top_of_a_thick_tissue_of_nuclei_is_no_layer(count):
    depth = np.arange(COUNT)[:, None, None] - (HEIGHTS - 6)
    light = loose_objects(count, (1.5, 3, 3)) * (depth > 0) * np.exp(-depth.clip(0) / 15)
    with pytest.warns(lb.LiftBregWarning) as caught:
        lb.surface(counted(light))
    assert any(str(one.message).startswith("No layer was found") for one in caught)


@pytest.mark.parametrize("keep", ["steps", "result"])
def test_a_sheet_is_lifted_from_brighter_granular_yolk(keep):
    stack = counted(sheet(HEIGHTS - 7, photons=20) + 30 * yolk(HEIGHTS - 1, 2, 12))
    space = lb.surface(np.stack([stack, stack]), time_axis=0, keep=keep)
    assert rmse(space.result, HEIGHTS - 7) < 0.3
    assert 'layer="lower"' in line(space, "Granular mass")


def test_a_hole_above_granular_yolk_has_no_confidence():
    distance = np.hypot(Y - 60, X - 70)
    light = sheet(HEIGHTS - 7, photons=30) * (distance > 30) + 25 * yolk(HEIGHTS - 1, 2.5, 30)
    space = lb.surface(counted(light))
    assert rmse(space.result[distance > 36], HEIGHTS[distance > 36] - 7) < 0.4
    assert np.mean(space.confidence[distance < 20] > 0.5) < 0.1


@pytest.mark.filterwarnings("ignore:No layer was found. what is bright does not lie")
@pytest.mark.parametrize("count", [20, 40, 80])
def test_debris_is_no_granular_mass(count):
    space = lb.surface(counted(sheet(HEIGHTS, 28, 25)) + loose_objects(count, (1.5, 4, 4)))
    assert np.median(np.abs(space.result - HEIGHTS)) < 0.5


def test_a_whole_sheet_above_brighter_loose_granules_is_a_layer():
    granules = loose_objects(500, (1.3, 3, 3)) * (np.arange(COUNT)[:, None, None] > HEIGHTS + 1)
    space = lb.surface(counted(sheet(HEIGHTS - 7)) + granules, layer="upper")
    assert rmse(space.result, HEIGHTS - 7) < 0.3 and space.confidence.mean() > 0.8


@pytest.mark.parametrize(("seed", "count", "radius"), [(1, 40, 8), (2, 25, 8), (11, 40, 6)])
def test_a_few_large_nuclei_in_a_small_picture_are_no_layer(seed, count, radius):
    rng, (z, y, x) = np.random.default_rng(seed), np.indices((36, 128, 128))
    light = sum(
        rng.uniform(0.6, 1) * ((3 * (z - a)) ** 2 + (y - b) ** 2 + (x - c) ** 2 < radius**2)
        for a, b, c in rng.uniform(0, 1, (count, 3)) * z.shape
    )
    with pytest.warns(lb.LiftBregWarning) as caught:
        lb.surface(rng.poisson(40 * ndimage.gaussian_filter(light, 1) + 1))
    assert any(str(one.message).startswith("No layer was found") for one in caught)


def test_side_walls_under_the_junctions_are_no_granular_mass():
    walls = sum(sheet(HEIGHTS + depth, photons=4) for depth in range(1, 18))
    assert rmse(lb.surface(counted(sheet(HEIGHTS, photons=30) + walls)).result, HEIGHTS) < 0.6


def test_focus_points_here():
    with pytest.warns(lb.LiftBregWarning, match="sheet of cells.*Surface projection"):
        lb.focus(STACK, tol=0.1)


@pytest.mark.parametrize(
    ("stack", "settings", "message"),
    [
        (STACK[0], {}, "a surface projection needs at least 3"),
        (STACK[:, :5], {}, "at least 8 a side"),
        (STACK * np.nan, {}, "no finite value"),
        (STACK, {"channel": 1}, "there is no channel_axis"),
        (STACK[..., None].repeat(2, -1), {"channel": 2}, "has 0 to 1"),
        (STACK, {"slices": (10, COUNT)}, "from 0 to 35"),
        (STACK, {"layer": "top"}, "'upper', 'lower'"),
        (STACK, {"thickness": 0.5}, "counted in slices"),
    ],
)
def test_bad_input_is_refused(stack, settings, message):
    with pytest.raises(ValueError, match=message):
        lb.surface(stack, **settings)


def test_the_thin_plate_solves_its_least_squares_problem():
    rng, shape = np.random.default_rng(0), (9, 12)
    heights, weights = rng.normal(size=shape), rng.random(shape) ** 3
    units = np.eye(heights.size).reshape(-1, *shape)
    bends = np.diff(units, 2, 1), np.diff(units, 2, 2), 2**0.5 * np.diff(np.diff(units, 1, 1), 1, 2)
    rows = [np.diag(weights.ravel() ** 0.5), *(one.reshape(heights.size, -1).T for one in bends)]
    wanted = np.zeros(sum(map(len, rows)))
    wanted[: heights.size] = (weights**0.5 * heights).ravel()
    exact = np.linalg.lstsq(np.vstack(rows), wanted)[0].reshape(shape)
    np.testing.assert_allclose(fit_thin_plate(heights, weights, 1, heights), exact, atol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The stack has two layers")
def test_the_simulated_scenes_beat_the_tuned_baseline(reference_data):
    tuned = json.loads((reference_data / "surface/simulated/baseline.json").read_text())
    ratios = []
    for name in (f"{case}_{number}" for case in CASES for number in (0, 1)):
        stack, truth = simulated(name)
        space = lb.surface(stack, pixel_size=1 / 3, layer="lower" if "sheet" in name else None)
        if "sheet" in name:
            assert rmse(space.result, truth) < 0.4
        else:
            ratios.append(rmse(space.result, truth) / tuned[name])
        if name.startswith(("clean", "dim")):
            assert area_error(space.area, truth) < 1
    assert np.exp(np.log(ratios).mean()) < 0.7 and max(ratios) < 1.2


@pytest.mark.slow
def test_the_real_wing_disc_is_lifted_from_under_its_peripodial_layer(reference_data):
    path = reference_data / "surface/real/wing-disc.tif"
    space, disc = lb.surface(path), tifffile.imread(path)[14:].max(axis=0)
    assert "Two layers" in line(space, "Layer: the lower one")
    assert np.corrcoef(space.projected.ravel(), disc.ravel())[0, 1] > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("name", ["membrane-debris", "ependyma"])
def test_real_tissue_is_no_granular_mass(reference_data, name):
    (path,) = (reference_data / "surface/real").glob(f"{name}*")
    assert np.mean(lb.surface(path).confidence > 0.5) > 0.6
