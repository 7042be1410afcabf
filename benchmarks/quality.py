"""Results on defaults, beside the usual tools."""

import os

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar
from skimage.restoration import denoise_tv_chambolle

import napari_liftbreg as lb
from napari_liftbreg._problems.stereo.accuracy import accuracy

from .inputs import PICTURES, Scene, picture, scenes, with_noise
from .measure import header, line, rmse
from .peers import sgbm


def _psnr(image: np.ndarray, clean: np.ndarray) -> float:
    return float(-20 * np.log10(rmse(image, clean)))


def _figures(disparity: np.ndarray, scene: Scene) -> list[float]:
    error = disparity - scene.truth
    visible, everywhere = accuracy(error[scene.visible]), accuracy(error)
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


def _tuned_chambolle(noisy: np.ndarray, clean: np.ndarray) -> float:
    def loss(weight: float) -> float:
        return -_psnr(denoise_tv_chambolle(noisy, weight=weight), clean)

    return -float(minimize_scalar(loss, bounds=(0.01, 0.3), options={"xatol": 1e-3}).fun)


def gaussian_noise() -> None:
    header("PSNR, dB", "noise", "tuned denoise_tv_chambolle", "ours, untuned")
    table = []
    for name in PICTURES:
        for sigma in (0.05, 0.1):
            clean = picture(name)
            noisy = with_noise(clean, sigma)
            table.append([_tuned_chambolle(noisy, clean), _psnr(lb.denoise(noisy).result, clean)])
            line(name, sigma, *table[-1])
    line("mean", "", *np.mean(table, axis=0))


def outliers() -> None:
    header("PSNR, dB", "median 3 × 3", "median 5 × 5", "truncated", "absolute")
    for name in PICTURES:
        clean = picture(name)
        noisy = with_noise(clean, 0.05, impulses=0.25)
        results = [median_filter(noisy, size) for size in (3, 5)]
        results += [lb.denoise(noisy, data_term=term).result for term in ("truncated", "absolute")]
        line(name, *(_psnr(result, clean) for result in results))
