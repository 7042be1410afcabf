"""Surface projection on defaults, beside LocalZProjector's algorithm."""

import functools
import json
import warnings

import numpy as np

import napari_liftbreg as lb

from .inputs import reference_folder
from .measure import header, in_new_process, line, peak_memory, race, rmse
from .peers import local_z_projector, local_z_projector_on_scipy
from .tissues import TROUBLES, drawn_tissue

CASES = ("clean", "dim", "debris", "fold", "second", "all", "sheet")
PIXELS_PER_SLICE = 3


def simulated(name: str) -> tuple[np.ndarray, np.ndarray]:
    with np.load(reference_folder("surface") / "simulated" / f"{name}.npz") as scene:
        return scene["stack"], scene["height"]


def area_error(area: np.ndarray, heights: np.ndarray) -> float:
    """The mean relative error of the local area, in per cent."""
    true = np.sqrt(1 + sum((PIXELS_PER_SLICE * slope) ** 2 for slope in np.gradient(heights)))
    return 100 * float(np.mean(np.abs(area / true - 1)))


def _quietly(stack: np.ndarray, **settings: object) -> tuple[lb.SurfaceSpace, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lb.LiftBregWarning)
        return lb.surface(stack, pixel_size=1 / PIXELS_PER_SLICE, **settings), bool(caught)


def heights() -> None:
    """Most constants were chosen on the scenes that end in 0, but the others were seen too."""
    tuned = json.loads((reference_folder("surface") / "simulated" / "baseline.json").read_text())
    header("case", "scenes", "tuned baseline", "ours", "over the baseline", "area error, %")
    for number, half in enumerate(("first", "second")):
        ratios = []
        for case in CASES:
            stack, truth = simulated(f"{case}_{number}")
            space, _ = _quietly(stack, layer="lower" if case == "sheet" else None)
            error, theirs = rmse(space.result, truth), tuned[f"{case}_{number}"]
            ratios.append(error / theirs)
            line(case, half, theirs, error, ratios[-1], area_error(space.area, truth))
        line("geometric mean, without sheet", half, "", "", np.exp(np.log(ratios[:-1]).mean()), "")


def other_tissues() -> None:
    """No constant was chosen on these seeds. The baseline is told the cell size."""
    header("trouble", "stacks", "baseline", "ours", "our worst", "warned")
    rng = np.random.default_rng(1000)
    for trouble in TROUBLES:
        rows = []
        for seed in rng.integers(1000, 10**6, 12):
            cell, sigma, photons = np.exp(rng.uniform(*np.log([(7, 0.7, 2), (70, 3.5, 200)])))
            stack, truth = drawn_tissue(int(seed), trouble, cell, sigma, photons)
            space, has_warned = _quietly(stack)
            maps = local_z_projector(stack, cell)[0], space.result
            rows.append([*(rmse(one, truth) / sigma for one in maps), has_warned])
        table = np.array(rows)
        medians = np.median(table[:, :2], axis=0)
        line(trouble, len(table), *medians, table[:, 1].max(), int(table[:, 2].sum()))


def _large_stack() -> np.ndarray:
    return np.pad(simulated("second_1")[0], ((0, 0), (0, 1792), (0, 1792)), "symmetric")


def _added_gigabytes() -> float:
    stack = _large_stack()
    with peak_memory() as sizes:
        _quietly(stack)
    return (sizes[1] - sizes[0]) / 1e9


def time_and_memory() -> None:
    stack = _large_stack()
    _quietly(stack[:, :256, :256])
    rivals = local_z_projector, local_z_projector_on_scipy, _quietly
    theirs, usual, ours = race(*(functools.partial(one, stack) for one in rivals), rounds=3)
    header("48 × 2048 × 2048", "measured")
    line(f"{ours:.1f} s, over the baseline's {theirs:.1f} s on OpenCV", ours / theirs)
    line(f"the same, over its {usual:.1f} s on SciPy", ours / usual)
    line("peak GB beside the input", in_new_process(_added_gigabytes))
