"""The filters along z that answer to a bright sheet, and where their answer is more than noise."""

import numpy as np

from ..._images.resampling import block_means, upsample
from ..._runtime.monitor import report
from .volumes import binned, blurred, checkered, for_each_plane

# The root is taken of the brightness plus this share of a typical peak, so that noise stays small.
_ROOT_OFFSET = 0.3
# An opening of 3 × 3 lowers Gaussian noise by this multiple of its mean absolute value.
_OPENING_BIAS = 1.15
# A floor's response counts up to this multiple of that of the pattern around it.
FLOOR_PER_PATTERN = 3
# A pattern fades out as its floor's response grows between these multiples of its own. Sheets of
# cells have up to about 3, and a film with a grain of a fifth of its brightness has 20.
_FLOOR_OF_GRAIN = 5, 10
# A sheet must be brighter than the planes so many σ above and below it.
_FLANK = 2.5
# A column holds tissue if its peak is so many times the noise, and this share of the bright ones.
_SIGNIFICANT, _LEAST_SHARE = 4.0, 0.03


def above_ground(volume: np.ndarray) -> np.ndarray:
    """Scale a volume in place from 0 at its dark ground to 1, so that gain and offset drop out.

    What is darker is raised to the ground. So the zeros that registration or deskewing leave make
    no edge along z.
    """
    some = volume.ravel()[:: volume.size // 1_000_000 | 1]
    lit = some[some > some.min()]
    volume -= np.quantile(lit, 0.1) if len(lit) > len(some) / 4 else some.min()
    volume /= volume.clip(0, out=volume).max() or 1
    return volume


def root_of(volume: np.ndarray, has_tissue: np.ndarray, searched: slice) -> np.ndarray:
    """Return the root of the brightness, in which photon noise is even and glare counts less."""
    peaks = volume[searched].max(axis=0)
    typical = np.median(peaks[has_tissue] if has_tissue.any() else peaks)
    return np.asarray(np.sqrt(volume + np.float32(_ROOT_OFFSET * typical)))


def floor_of(volume: np.ndarray) -> np.ndarray:
    """Return the even part of each plane: its grey opening, about six points wide.

    Yolk, cytoplasm, haze and the glow of a coverslip are floor, however bright they are. Junctions
    and nuclei are the pattern on it. It is found on means of 2 × 2 points, and raised by as much as
    their noise lowers an opening. Otherwise a bright floor's noise would pass for a pattern.
    """
    from scipy.ndimage import grey_opening, uniform_filter

    def opened(plane: np.ndarray) -> np.ndarray:
        report("preparing")
        floor = grey_opening(block_means(plane, 2, 2), 3, mode="nearest")
        noise = uniform_filter(np.abs(block_means(checkered(plane), 2, 2)), 3)
        return upsample(floor + np.float32(_OPENING_BIAS) * noise, 2, plane.shape)

    return for_each_plane(opened, volume)


def with_floor(
    of_pattern: np.ndarray, of_floor: np.ndarray, sigma: float, most: float = FLOOR_PER_PATTERN
) -> np.ndarray:
    """Add the floor's response to the pattern's, up to `most` times the pattern within `sigma`.

    Part of a layer's own light is floor, and a dim layer or one of small cells needs that too.
    A pattern that is slight beside its floor is the grain of a film, and neither of them counts.
    """
    pattern, floor = binned(of_pattern, 2), binned(of_floor, 2)
    nearby = most * blurred(pattern, sigma / 2)
    added = floor.clip(-np.abs(nearby), nearby.clip(0))
    ratio = blurred(floor, sigma) / (blurred(np.abs(pattern), sigma) + np.float32(1e-12))
    low, high = _FLOOR_OF_GRAIN
    kept = ((high - ratio) / (high - low)).clip(0, 1)
    kept, added = (
        for_each_plane(lambda plane: upsample(plane, 2, of_floor.shape[1:]), one)
        for one in (kept, added)
    )
    added += of_pattern
    added *= kept
    return added


def _smoothing_matrices(planes: int, sigma: float, shift: int) -> list[np.ndarray]:
    """Return the matrices of a Gaussian along z: `shift` planes before, at and after each plane.

    Beyond the stack, its end planes are continued.
    """
    from scipy.ndimage import gaussian_filter1d

    continued = np.pad(np.eye(planes, dtype=np.float32), ((shift, shift), (0, 0)), "edge")
    smooth = gaussian_filter1d(continued, sigma, axis=0, mode="nearest")
    return [smooth[start : start + planes] for start in (0, shift, 2 * shift)]


def ridge_matrix(planes: int, sigma: float) -> np.ndarray:
    """Return the matrix of −σ² ∂²/∂z² after a Gaussian. The difference adds 1/6 to its variance."""
    before, here, after = _smoothing_matrices(planes, sigma, 1)
    return np.asarray((2 * here - before - after) * np.float32(sigma**2 + 1 / 6))


def filtered(matrix: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """Apply along z a matrix whose rows add up to 0, without rounding errors from a high ground."""
    return np.tensordot(matrix.astype(np.float32), volume - volume[:1], 1)


def sheet_response(volume: np.ndarray, sigma: float, rows: np.ndarray) -> np.ndarray:
    """Return the ridge response at the planes that the matrix `rows` picks or interpolates.

    The second derivative also answers to the edge of something thick and bright, such as yolk. So
    it is capped by how far the planes around its peak exceed the brighter of their two flanks.
    """
    before, here, after = _smoothing_matrices(len(volume), sigma, max(2, round(_FLANK * sigma)))
    excess = filtered(rows @ (here - before), volume)
    np.minimum(excess, filtered(rows @ (here - after), volume), out=excess)
    cap = excess.clip(0)
    np.maximum(cap[1:], excess[:-1], out=cap[1:])
    np.maximum(cap[:-1], excess[1:], out=cap[:-1])
    return np.minimum(filtered(rows @ ridge_matrix(len(volume), sigma), volume), cap, out=cap)


def noise_after_blur(response: np.ndarray, sigma: float) -> float:
    """Return the deviation of the noise that a Gaussian leaves in each plane of a response."""
    some = response[:: max(1, len(response) // 8)]
    some = some[:, :: some.shape[1] // 256 | 1, :: some.shape[2] // 256 | 1]
    deviations, is_measured = blurred(checkered(some), sigma), some != 0
    return 1.48 * float(np.median(np.abs(deviations[is_measured]))) if is_measured.any() else 0.0


def find_tissue(response: np.ndarray, sigma: float) -> np.ndarray:
    """Return the columns in which some plane of the response stands out after that blur."""
    factor = max(1, min(int(sigma), min(response.shape[1:]) // 4))
    peak = blurred(binned(response, factor), sigma / factor).max(axis=0)
    noise = noise_after_blur(response, sigma)
    least = max(_SIGNIFICANT * noise, _LEAST_SHARE * float(np.quantile(peak, 0.95)))
    return np.asarray(upsample(peak, factor, response.shape[1:]) > least)
