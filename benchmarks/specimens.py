"""Specimens and detectors drawn at random, each picture with its truth."""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import data

Random = np.random.Generator
Pair = tuple[np.ndarray, np.ndarray]


def _between(random: Random, low: float, high: float) -> float:
    """Draw a number evenly on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _field(random: Random, side: int, scale: float) -> np.ndarray:
    values = ndimage.gaussian_filter(random.normal(size=(side, side)), scale, mode="wrap")
    return values / values.std()


def _scatter(points: np.ndarray, weights: np.ndarray, side: int) -> np.ndarray:
    edges = np.arange(side + 1)
    return np.histogram2d(*(points % side), (edges, edges), weights=weights)[0]


def puncta(random: Random, side: int, density: float | None = None) -> np.ndarray:
    count = max(3, round(side**2 * (density or _between(random, 0.003, 0.5))))
    return _scatter(random.uniform(0, side, (2, count)), random.lognormal(0, 0.4, count), side)


def beads(random: Random, side: int) -> np.ndarray:
    return puncta(random, side, _between(random, 1e-4, 2e-3))


def filaments(random: Random, side: int, density: float | None = None) -> np.ndarray:
    count = round(side * (density or _between(random, 0.04, 1.2)))
    heading = random.uniform(0, 7, (count, 1)) + random.normal(0, 0.03, (count, 2 * side)).cumsum(1)
    steps = np.stack([np.cos(heading), np.sin(heading)]) / 2
    points = random.uniform(0, side, (2, count, 1)) + steps.cumsum(-1)
    return _scatter(points.reshape(2, -1), random.uniform(0.3, 1, count).repeat(2 * side), side)


def _nearest_seeds(random: Random, side: int, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    seeds = random.uniform(0, side, (max(3, round((side / spacing) ** 2)), 2))
    return KDTree(seeds).query(np.moveaxis(np.indices((side, side)), 0, -1), k=2)


def membranes(random: Random, side: int) -> np.ndarray:
    distances, _ = _nearest_seeds(random, side, _between(random, 7, 40))
    return np.exp(-(np.diff(distances)[..., 0] ** 2) / 2)


def nuclei(random: Random, side: int) -> np.ndarray:
    radius = _between(random, 5, 25)
    distances, owners = _nearest_seeds(random, side, radius * _between(random, 1.5, 6))
    levels = random.uniform(0.3, 1, owners.max() + 1)[owners[..., 0]]
    return (distances[..., 0] < radius) * levels * np.exp(0.3 * _field(random, side, 1))


def crowded_cells(random: Random, side: int) -> np.ndarray:
    """Filaments or puncta whose brightness varies across the field."""
    detail = (filaments, puncta)[random.integers(2)](random, side)
    return detail * np.exp(random.uniform(0.3, 1) * _field(random, side, side / 10))


def brightfield(random: Random, side: int) -> np.ndarray:
    """Something that absorbs light."""
    density = (filaments, puncta, nuclei, membranes)[random.integers(4)](random, side)
    return np.exp(-random.uniform(0.3, 1.5) * density / np.quantile(density, 0.999))


def tissue(random: Random, side: int) -> np.ndarray:
    """Texture at every scale, with a symmetric histogram."""
    layers = (random.uniform(0.2, 1) * _field(random, side, scale) for scale in (0.5, 2, 8))
    return (5 + sum(layers)).clip(0)


def photograph(random: Random, side: int) -> np.ndarray:
    name = random.choice(["camera", "brick", "grass", "gravel", "moon", "coins", "cell"])
    image = getattr(data, name)().astype(float)
    top, left = (random.integers(size - side + 1) for size in image.shape)
    return image[top : top + side, left : left + side]


SPECIMENS: dict[str, Callable[[Random, int], np.ndarray]] = {
    one.__name__.replace("_", " "): one
    for one in (
        *(puncta, filaments, crowded_cells, membranes, nuclei),
        *(beads, brightfield, tissue, photograph),
    )
}


def camera(random: Random, photons: np.ndarray) -> Pair:
    gain, read_noise = _between(random, 0.5, 4), random.uniform(1, 3)
    electrons = random.poisson(photons) + random.normal(0, read_noise, photons.shape)
    return gain * photons + 100, np.round(gain * electrons + 100)


def photon_counter(random: Random, photons: np.ndarray) -> Pair:
    return photons, random.poisson(photons).astype(float)


def emccd(random: Random, photons: np.ndarray) -> Pair:
    electrons = random.gamma(random.poisson(photons), 20)
    return 20 * photons + 500, np.round(electrons + random.normal(500, 8, photons.shape))


def slow_amplifier(random: Random, photons: np.ndarray) -> Pair:
    """A scanner's signal, which is smeared along the rows."""
    sigma = random.uniform(0.5, 1.2)
    truth, image = (ndimage.gaussian_filter1d(one, sigma) for one in camera(random, photons))
    return truth, image


def interpolated(random: Random, photons: np.ndarray) -> Pair:
    """A camera's picture, moved by a fraction of a pixel."""
    shift = random.uniform(0.2, 0.5, 2)
    truth, image = (
        ndimage.shift(one, shift, order=1, mode="mirror") for one in camera(random, photons)
    )
    return truth, image


def eight_bits(random: Random, photons: np.ndarray) -> Pair:
    """A camera's picture with a gamma, and with its brightest parts clipped."""
    white, gamma = np.quantile(photons, 0.995), random.uniform(0.5, 1)
    noisy = random.poisson(photons) + random.normal(0, 1, photons.shape)
    truth, image = (255 * (one / white).clip(0, 1) ** gamma for one in (photons, noisy))
    return truth, image.round()


def jpeg(random: Random, photons: np.ndarray) -> Pair:
    truth, image = eight_bits(random, photons)
    file = io.BytesIO()
    Image.fromarray(image.astype(np.uint8)).save(file, "JPEG", quality=int(random.integers(80, 96)))
    return truth, np.asarray(Image.open(file), float)


# Raw pictures are the commonest, so they are listed twice.
DETECTORS = (
    *(camera, photon_counter, emccd, camera, photon_counter),
    *(slow_amplifier, interpolated, eight_bits, jpeg),
)


class Case(NamedTuple):
    specimen: str
    detector: str
    truth: np.ndarray
    image: np.ndarray


def draw(seed: int, side: int = 192) -> Case:
    """Draw one case. One in five has a margin of zeros, and one in five has hot pixels."""
    random = np.random.default_rng(seed)
    name = list(SPECIMENS)[seed % len(SPECIMENS)]
    detector = DETECTORS[random.integers(len(DETECTORS))]
    light = SPECIMENS[name](random, side)
    if name != "photograph":
        light = ndimage.gaussian_filter(light, _between(random, 0.8, 2.5))
    light = light / np.quantile(light, 0.9995) + _between(random, 0.005, 0.2)
    truth, image = detector(random, _between(random, 5, 2000) * light)
    if random.random() < 0.2:
        is_hot = random.random(image.shape) < 5e-4
        truth, image = (np.where(is_hot, 4 * image.max(), one) for one in (truth, image))
    if random.random() < 0.2:
        widths = (random.integers(1, 30), 0), (0, random.integers(1, 30))
        truth, image = np.pad(truth, widths), np.pad(image, widths)
    return Case(name, detector.__name__.replace("_", " "), truth, image)
