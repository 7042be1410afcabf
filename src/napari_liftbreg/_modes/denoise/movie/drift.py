"""Following a drifting scene by whole pixels, which leaves the noise as it is."""

import numpy as np

from ...._runtime.monitor import report

# A frame is matched to a running mean of those before it, in which each has this weight when new.
_NEW_SHARE = 0.3
# A shift must lower the frame's squared distance from that mean by so many deviations of the noise.
# Among the few hundred shifts that matter, chance seldom gives more.
_SIGNIFICANCE = 4.0
# It must also remove this share of that distance, beyond the noise. Things that move on their own,
# or light up in turn, always have some shift that fits a little better.
_MIN_EXPLAINED = 0.3
_MAX_STEP = 0.25  # from one frame to the next, as a share of the side
# Shading beyond this many pixels is left out, since it stays with the microscope.
_SHADING_SIDE = 17


def find_drift(frames: np.ndarray, estimates: np.ndarray, deviation: float) -> np.ndarray:
    """Return the (y, x) by which to roll each of the noisy (t, y, x) frames onto the first.

    `estimates` are the frames denoised alone, and `deviation` is that of their noise. A frame keeps
    the shift of the one before, unless another passes a likelihood-ratio test.
    """
    from scipy import fft
    from scipy.ndimage import uniform_filter

    def detail(image: np.ndarray) -> np.ndarray:
        return np.asarray(image - uniform_filter(image, _SHADING_SIDE))

    shape, shifts = frames.shape[1:], np.zeros((len(frames), 2), int)
    steps = np.array(np.meshgrid(*(fft.fftfreq(n, 1 / n).round() for n in shape), indexing="ij"))
    is_near = np.all(_MAX_STEP * np.array(shape) >= np.abs(steps).T, axis=-1).T
    template = detail(estimates[0])
    for t in range(1, len(frames)):
        report("refining")
        shifts[t] = shifts[t - 1]
        shading = uniform_filter(estimates[t], _SHADING_SIDE)
        frame, estimate = (
            np.roll(one[t] - shading, shifts[t], (0, 1)) for one in (frames, estimates)
        )
        match = fft.irfft2(fft.rfft2(template) * fft.rfft2(frame).conj(), shape)
        best = np.unravel_index(np.where(is_near, match, -np.inf).argmax(), shape)
        if any(best):
            gain = match[best] - match[0, 0]
            noise = deviation * np.sqrt(np.square(np.roll(template, best, (0, 1)) - template).sum())
            distance = np.square(estimate - template).sum()
            if gain > _SIGNIFICANCE * noise and 2 * gain > _MIN_EXPLAINED * distance:
                shifts[t] += steps[:, best[0], best[1]].astype(int)
                estimate = np.roll(estimate, best, (0, 1))
        template += _NEW_SHARE * (estimate - template)
    return shifts


def rolled(movie: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Roll each frame of a (t, y, x) movie in place, and return the movie.

    What leaves on one side enters on the other. To the filter that is a cut, like any other change.
    """
    for t in np.flatnonzero(shifts.any(axis=1)):
        movie[t] = np.roll(movie[t], shifts[t], (0, 1))
    return movie
