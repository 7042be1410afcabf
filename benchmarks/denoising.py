"""Denoising on defaults, beside the usual tools."""

import warnings

import imageio.v3 as iio
import numpy as np
from scipy.ndimage import gaussian_filter, median_filter, uniform_filter
from scipy.optimize import minimize_scalar
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_liftbreg as lb

from . import specimens
from .inputs import DETECTORS, PICTURES, picture, reference_folder, with_noise
from .measure import header, line, rmse

BLUR = 1.2  # the one width that is best over all of FMD
BLURS = 0.0, *np.geomspace(0.35, 4, 15)  # the widths among which a blur is tuned
PEAKS = 1, 2, 3, 5, 10  # of spots, in deviations of the noise


def _psnr(image: np.ndarray, clean: np.ndarray) -> float:
    return float(-20 * np.log10(rmse(image, clean)))


def _tuned_chambolle(noisy: np.ndarray, clean: np.ndarray) -> float:
    def loss(logarithm: float) -> float:
        return -_psnr(denoise_tv_chambolle(noisy.astype("f4"), weight=np.exp(logarithm)), clean)

    return -float(minimize_scalar(loss, bounds=(-5, 1), options={"xatol": 0.02}).fun)


def microscopes() -> None:
    """The constants were chosen on each specimen's fields 1 and 3."""
    folder, rows = reference_folder("fmd"), {}
    for path in sorted((folder / "raw").glob("*.png")):
        raw, truth = (iio.imread(folder / kind / path.name) / 255 for kind in ("raw", "gt"))
        images = raw, gaussian_filter(raw, BLUR), lb.denoise(raw, refine=False).result
        figures = [_psnr(image, truth) for image in (*images, lb.denoise(raw).result)]
        figures.insert(2, _tuned_chambolle(raw, truth))
        half = "fields 1 and 3" if path.stem[-1] in "13" else "fields 2 and 4, held out"
        for group in (path.stem.partition("_")[0], half, "all"):
            rows.setdefault(group, []).append(figures)
    header("PSNR, dB", "images", "raw", f"blur, σ = {BLUR}", "tuned TV", "refine=False", "ours")
    for group in sorted(rows, key=lambda name: (name == "all", name)):
        line(group, len(rows[group]), *np.mean(rows[group], axis=0))


def detectors() -> None:
    header("dB above tuned TV", *PICTURES, "cell", "mean")
    for kind, expose in DETECTORS.items():
        pairs = [expose(picture(name), np.random.default_rng(0)) for name in (*PICTURES, "cell")]
        leads = [_psnr(lb.denoise(n).result, c) - _tuned_chambolle(n, c) for c, n in pairs]
        line(kind, *leads, float(np.mean(leads)))


def colour() -> None:
    clean = data.astronaut() / 255
    noisy = with_noise(clean, 0.1)
    results = [lb.denoise(noisy, channel_axis=-1, color=one).result for one in (False, None)]
    header("PSNR, dB", "color=False", "ours")
    line("astronaut, noise 0.1", *(_psnr(result, clean) for result in results))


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


def photographs() -> None:
    """The central 256 × 256 pixels of camera JPEGs, against the mean of 500 exposures."""
    rows = []
    for path in sorted(reference_folder("photographs").glob("*_real.png")):
        files = path, path.with_name(path.name.replace("real", "mean"))
        raw, truth = (iio.imread(one)[128:384, 128:384] / 255 for one in files)
        blurs = (gaussian_filter(raw, sigma, axes=(0, 1)) for sigma in BLURS)
        with warnings.catch_warnings(action="ignore", category=lb.LiftBregWarning):
            result = lb.denoise(raw, channel_axis=-1).result
        rows.append(
            [_psnr(raw, truth), max(_psnr(one, truth) for one in blurs), _psnr(result, truth)]
        )
    header("PSNR, dB", "raw", "tuned blur", "ours")
    line(f"{len(rows)} camera JPEGs", *np.mean(rows, axis=0))


def _drawn_case(seed: int) -> tuple[specimens.Case, float, float, bool]:
    """Return a case, the gains in dB of our result and of the best blur, and whether we warned."""
    case = specimens.draw(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lb.LiftBregWarning)
        result = lb.denoise(case.image).result
    raw = _psnr(case.image, case.truth)
    blurred = max(_psnr(gaussian_filter(case.image, sigma), case.truth) for sigma in BLURS)
    has_warned = any(one.category is lb.LiftBregWarning for one in caught)
    return case, _psnr(result, case.truth) - raw, blurred - raw, has_warned


def drawn_specimens() -> None:
    """The rules were chosen on the seeds below 2000."""
    rows: dict[str, list[tuple[float, float, bool]]] = {}
    for seed in range(2000, 2360):
        case, *figures = _drawn_case(seed)
        for group in ("all", case.specimen, f"by {case.detector}"):
            rows.setdefault(group, []).append(figures)
    header("", "cases", "gain, dB", "tuned blur's", "warned", "worse", "worse without a warning")
    for group in sorted(rows, key=lambda name: (name == "all", name.startswith("by "), name)):
        gains, blurs, warned = np.transpose(rows[group])
        counts = (int(np.sum(one)) for one in (warned, gains < 0, (gains < 0) & (warned == 0)))
        line(group, len(gains), gains.mean(), blurs.mean(), *counts)


def photometry() -> None:
    """The light in 7 × 7 pixels around spots of σ = 1.3, on a ground of 20 photons."""
    header("light kept at a peak of", *(f"{peak} deviations" for peak in PEAKS))
    centres, ground = np.s_[16::32, 16::32], 20
    spots = np.zeros((512, 512))
    spots[centres] = 1
    spots = gaussian_filter(spots, 1.3)
    for name, settings in (("result", {}), ("refine=False", {"refine": False})):
        shares = []
        for peak in PEAKS:
            light = peak * np.sqrt(ground) * spots / spots.max()
            result = lb.denoise(np.random.default_rng(0).poisson(ground + light), **settings).result
            kept, whole = (
                uniform_filter(one, 7)[centres].mean() for one in (result - ground, light)
            )
            shares.append(float(kept / whole))
        line(name, *shares)
