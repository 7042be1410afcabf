"""Denoising along time: what it gains, and what it keeps of events."""

import warnings

import numpy as np
from scipy import ndimage

import napari_liftbreg as lb

from . import specimens
from .inputs import reference_folder
from .measure import header, line, rmse

SPOTS = "flash3", "flash6", "move1", "move4"
SPEEDS = 0.0, 0.5, 1.0, 2.0  # in pixels a frame
_FRAMES, _SIDE = 24, 96


def _results(movie: np.ndarray) -> list[np.ndarray]:
    """Return the result of each frame alone, and that on defaults."""
    return [lb.denoise(movie, time_axis=0, temporal=one).result for one in (False, None)]


def real_movies() -> None:
    """`twin` has the rows between those of `noisy`, and so other noise."""
    header("error removed, dB", "temporal=False", "defaults")
    for name in ("calcium", "scmos", "brightfield", "mitosis"):
        movie = np.load(reference_folder("movies") / f"{name}.npz")
        images = movie["noisy"], *_results(movie["noisy"])
        raw, *errors = (rmse(one, movie["twin"]) ** 2 - movie["floor"] for one in images)
        line(name, *(float(10 * np.log10(raw / one)) for one in errors))


def events() -> None:
    """The share of spots s that is kept is Σ d s / Σ s², with d what they add to the result."""
    movie = np.load(reference_folder("movies") / "calcium-implants.npz")
    transients = movie["ca"]
    rises = transients * (np.roll(transients, 1, axis=0) < 0.2 * transients)
    spots = np.array([*(movie[one] for one in SPOTS), rises, np.roll(rises, -1, axis=0)])
    plain, photons = _results(movie["plain"]), movie["implanted"] - 1.0 * movie["plain"]

    def shares(shift: tuple[int, int]) -> np.ndarray:
        added, moved = (np.roll(one, shift, (-2, -1)) for one in (photons, spots))
        changes = np.subtract(_results(movie["plain"] + added), plain)
        return np.einsum("rtyx,styx->rs", changes, moved) / np.sum(moved**2, axis=(1, 2, 3))

    header("share kept", *SPOTS, "rise", "a frame before it")
    elsewhere = np.mean([shares((7 * k, 17 * k)) for k in range(1, 9)], axis=0)
    for where, table in (("as implanted", shares((0, 0))), ("at 8 other places", elsewhere)):
        for name, row in zip(("temporal=False", "defaults"), table, strict=True):
            line(f"{name}, {where}", *row.tolist())


def _drawn_gain(seed: int, speed: float) -> float:
    """Return the gain in dB over frames alone, for a drawn specimen that drifts."""
    random = np.random.default_rng(seed)
    draw = list(specimens.SPECIMENS.values())[seed % len(specimens.SPECIMENS)]
    light = ndimage.gaussian_filter(draw(random, 2 * _SIDE), random.uniform(0.8, 2))
    light = (light / np.quantile(light, 0.9995) + 0.05) * 10 ** random.uniform(0.7, 2.7)
    angle = random.uniform(0, 2 * np.pi)
    step = speed * np.array([np.sin(angle), np.cos(angle)])
    middle = np.s_[_SIDE // 2 : -_SIDE // 2]
    photons = np.array([ndimage.shift(light, t * step)[middle, middle] for t in range(_FRAMES)])
    detector = (specimens.camera, specimens.photon_counter, specimens.emccd)[seed // 9 % 3]
    truth, movie = detector(random, photons.clip(0))
    with warnings.catch_warnings(action="ignore", category=lb.LiftBregWarning):
        alone, together = (rmse(one, truth) for one in _results(movie))
    return float(20 * np.log10(alone / together))


def drawn_movies() -> None:
    """No constant was chosen on these."""
    header("drift, px a frame", "movies", "mean gain over temporal=False, dB", "least")
    for speed in SPEEDS:
        gains = [_drawn_gain(seed, speed) for seed in range(27)]
        line(f"{speed:g}", len(gains), float(np.mean(gains)), min(gains))
