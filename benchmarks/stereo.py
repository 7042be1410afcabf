"""Disparity maps on defaults, beside OpenCV's SGBM."""

import warnings
from unittest import mock

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.stats import mannwhitneyu

import napari_liftbreg as lb
from napari_liftbreg._modes.stereo import result

from .inputs import Scene, scenes
from .measure import header, line
from .peers import sgbm

# The error in pixels that counts as bad, and whether occluded pixels count too.
MEASURES = {"kitti": [(3, False)], "eth3d": [(1, False)], "middlebury": [(2, False), (2, True)]}


def _bad(disparity: np.ndarray, scene: Scene, limit: int, everywhere: bool) -> float:
    counted = np.isfinite(scene.truth) if everywhere else scene.visible
    return 100 * float(np.mean(np.abs(disparity - scene.truth)[counted] > limit))


def _maps(scene: Scene) -> tuple[list[np.ndarray], float]:
    """The maps of the table, and the share of the truth that is within the range."""
    with mock.patch.object(result, "refine_disparity", wraps=result.refine_disparity) as refined:
        space = lb.stereo(scene.left, scene.right)
    _, matches, *clues = refined.call_args.args
    without_tv = result.refine_disparity(matches.left, matches, *clues)
    (low, high), known = space.settings["disparity"], scene.truth[np.isfinite(scene.truth)]
    peer = sgbm(scene.left, scene.right, scene.disparities)
    held = 100 * float(np.mean((known >= low) & (known <= high)))
    short = lb.stereo(scene.left, scene.right, keep="result").result
    return [peer, without_tv, space.iterates[space.chosen], short, space.result], held


def accuracy_on_scenes() -> None:
    """The constants were chosen on every other scene, from the first."""
    columns = "SGBM", "without TV", "raw iterate", 'keep="result"', "result"
    header("bad pixels, %", "scenes", *columns, "over SGBM", "least in range, %")
    for name, measures in MEASURES.items():
        runs = [(scene, *_maps(scene)) for scene in scenes(name)]
        for limit, everywhere in measures:
            title = f"{name}, bad-{limit}" + ", with occluded" * everywhere
            for half, part in (("tuned on", runs[::2]), ("held out", runs[1::2]), ("all", runs)):
                table = [[_bad(one, s, limit, everywhere) for one in maps] for s, maps, _ in part]
                mean = np.mean(table, axis=0)
                line(title, half, *mean, mean[-1] / mean[0], min(held for *_, held in part))


def _confidence_figures(scene: Scene, limit: int) -> list[float]:
    """The figures of `confidence_on_scenes` for one scene, over all pixels with a truth."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lb.LiftBregWarning)
        space = lb.stereo(scene.left, scene.right)
    known = np.isfinite(scene.truth)
    confidence, is_bad = space.confidence[known], np.abs(space.result - scene.truth)[known] > limit
    good, bad, is_sure = confidence[~is_bad], confidence[is_bad], confidence > 0.5
    area = mannwhitneyu(good, bad).statistic / (len(good) * len(bad))
    shares = is_sure.mean(), is_bad[is_sure].mean(), is_bad[~is_sure].mean()
    return [*(100 * share for share in shares), area, len(caught)]


def confidence_on_scenes() -> None:
    """The area under the ROC curve is the chance that a good pixel is surer than a bad one."""
    columns = "over 0.5, %", "bad among them, %", "bad among the rest, %", "area under ROC"
    header("confidence", "scenes", *columns, "warnings")
    for name, ((limit, _), *_) in MEASURES.items():
        table = np.array([_confidence_figures(scene, limit) for scene in scenes(name)])
        for half, part in (("tuned on", table[::2]), ("held out", table[1::2])):
            line(f"{name}, bad-{limit}", half, *part[:, :-1].mean(axis=0), int(part[:, -1].sum()))


def _displaced(view: np.ndarray, kind: str) -> np.ndarray:
    y, x = np.indices(view.shape[:2], float)
    shifts = {"none": 0, "offset": 1, "slope": 2 * x / x.max() - 1, "stretch": 2 * y / y.max() - 1}
    places = y + 3 * shifts[kind], x
    colours = np.moveaxis(view, -1, 0).astype(float)
    return np.dstack([map_coordinates(one, places, order=3, mode="nearest") for one in colours])


def row_errors() -> None:
    header("Middlebury, right view displaced by up to 3 px", "bad-2 %", "over the usual")
    means = {}
    for kind in ("none", "offset", "slope", "stretch"):
        runs = ((s, lb.stereo(s.left, _displaced(s.right, kind))) for s in scenes("middlebury"))
        means[kind] = np.mean([_bad(space.result, scene, 2, False) for scene, space in runs])
        line(kind, means[kind], means[kind] / means["none"])
