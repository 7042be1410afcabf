"""Disparity maps on defaults, beside OpenCV's SGBM."""

import os

import numpy as np

import napari_liftbreg as lb
from napari_liftbreg._modes.stereo.accuracy import accuracy

from .inputs import Scene, scenes
from .measure import header, line
from .peers import sgbm


def _figures(disparity: np.ndarray, scene: Scene) -> list[float]:
    visible = accuracy(disparity[scene.visible], scene.truth[scene.visible])
    everywhere = accuracy(disparity, scene.truth)
    return [visible.bad_2, everywhere.bad_2, everywhere.bad_1, everywhere.mean_error]


def middlebury() -> None:
    if "LIFTBREG_DATA" not in os.environ:
        print("Skipped: LIFTBREG_DATA must name a folder that holds middlebury/.")
        return
    print("Each cell: bad-2 % on visible pixels / on all, bad-1 % on all, mean error in px.\n")
    header("scene", "SGBM", "result", "last raw iterate")

    def show(name: str, figures: np.ndarray) -> None:
        line(name, *("{:.2f} / {:.2f}, {:.1f}, {:.2f}".format(*four) for four in figures))

    table = []
    for scene in scenes():
        space = lb.stereo(scene.left, scene.right, disparity=(0, scene.disparities))
        maps = sgbm(scene.left, scene.right, scene.disparities), space.result, space.iterates[-1]
        table.append(np.array([_figures(one, scene) for one in maps]))
        show(scene.name, table[-1])
    mean = np.mean(table, axis=0)
    show("mean", mean)
    print("\nMean bad-2 over SGBM's: {:.2f} / {:.2f} (target 0.9).".format(*mean[1] / mean[0]))
