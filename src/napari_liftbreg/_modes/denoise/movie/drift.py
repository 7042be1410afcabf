"""Following a drifting scene, and shifting frames so that their noise stays as it is."""

import numpy as np

from ...._runtime.monitor import report

# A frame is matched to a running mean of those before it, in which each has this weight when new.
_NEW_SHARE = 0.25
# A jump must lower the frame's squared distance from that mean by so many deviations of the noise.
# Among the few hundred jumps that matter, chance seldom gives more.
_SIGNIFICANCE = 4.0
_MAX_JUMP = 0.25  # from one frame to the next, as a share of the side
# Where a frame says little, it is expected within about so many pixels of its course.
_USUAL_STEP = 0.5
_MAX_SURPRISE = 3.0  # a jump of more pixels changes that course no further
# A path is worth a filter of its own if it lowers those distances by this share of the noise.
_WORTHWHILE = 0.01
# Shading beyond this many pixels is left out, since it stays with the microscope.
_SHADING_SIDE = 17


def _phases(shape: tuple[int, ...], shift: np.ndarray) -> np.ndarray:
    """Return the factors that shift an image of this shape, for its real Fourier transform.

    The highest frequency has no phase, and is shifted by whole pixels. So nothing is lost.
    """
    from scipy import fft

    along_y, along_x = (
        np.exp(-2j * np.pi * f * np.where(abs(f) == 0.5, round(by), by)).astype(np.complex64)
        for f, by in zip((fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])), shift, strict=True)
    )
    return np.outer(along_y, along_x)


def shift_frames(movie: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Shift each frame of a (t, y, x) movie in place, and return the movie.

    White noise stays white, and the opposite shifts undo this exactly. What leaves on one side
    enters on the other. To the filter that is a cut, like any other change.
    """
    from scipy import fft

    for frame, shift in zip(movie, shifts, strict=True):
        report("refining")
        frame[:] = fft.irfft2(fft.rfft2(frame) * _phases(frame.shape, shift), frame.shape)
    return movie


def roll_frames(movie: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Shift the frames in place by the nearest whole pixels, which suffices for smooth ones."""
    for frame, shift in zip(movie, shifts.round().astype(int), strict=True):
        frame[:] = np.roll(frame, shift, (0, 1))
    return movie


def _best_step(match: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Return the (y, x) by which a frame fits a template best, from their correlation `match`.

    Both are in units of the noise. A jump must pass a likelihood-ratio test, and the part of a
    pixel is the peak of a parabola with a prior.
    """
    from scipy import fft

    reach = (np.abs(fft.fftfreq(size)) <= _MAX_JUMP for size in match.shape)
    near = np.where(np.outer(*reach), match, -np.inf)
    jump = np.array(np.unravel_index(near.argmax(), near.shape))
    if jump.any():
        noise = np.sqrt(np.square(np.roll(template, jump, (0, 1)) - template).sum())
        jump *= near.max() - match[0, 0] > _SIGNIFICANCE * noise
    step = (jump + np.floor_divide(match.shape, 2)) % match.shape - np.floor_divide(match.shape, 2)
    before, at, after = (
        match[*((jump + side * np.eye(2, dtype=int)) % match.shape).T] for side in (-1, 0, 1)
    )
    curvature = np.maximum(2 * at - before - after, 0) + _USUAL_STEP**-2
    return np.asarray(step + np.clip((after - before) / 2 / curvature, -1, 1))


def find_drift(frames: np.ndarray, estimates: np.ndarray, deviation: float) -> np.ndarray | None:
    """Return the (y, x) that shift each of the noisy (t, y, x) frames onto the first, or None.

    `estimates` are the frames denoised alone, and `deviation` is that of their noise.
    """
    from scipy import fft
    from scipy.ndimage import uniform_filter
    from scipy.signal.windows import tukey

    shape = tuple(fft.next_fast_len(size, real=True) for size in frames.shape[1:])
    tapers = (tukey(size, _SHADING_SIDE / size) for size in frames.shape[1:])
    window = (np.outer(*tapers) / deviation).astype(np.float32)
    shifts, velocity, gain = np.zeros((len(frames), 2)), np.zeros(2), 0.0
    for t, (frame, estimate) in enumerate(zip(frames, estimates, strict=True)):
        report("refining")
        shading = uniform_filter(estimate, _SHADING_SIDE)
        noisy, own = (fft.rfft2((one - shading) * window, shape) for one in (frame, estimate))
        if not t:
            template, at_rest = own, own.copy()
            continue
        expected = noisy * _phases(shape, shifts[t - 1] + velocity)
        match, picture = (fft.irfft2(one, shape) for one in (template * expected.conj(), template))
        surprise = _best_step(match, picture)
        shifts[t] = shifts[t - 1] + velocity + surprise
        velocity += _NEW_SHARE * surprise.clip(-_MAX_SURPRISE, _MAX_SURPRISE)
        phases = _phases(shape, shifts[t])
        distances = [np.abs(one) for one in (noisy - at_rest, noisy * phases - template)]
        # The real transform holds half of the frequencies. Two fitted numbers gain 2 by chance.
        gain += 2 * float(np.sum(distances[0] ** 2 - distances[1] ** 2)) / match.size - 2
        template += _NEW_SHARE * (own * phases - template)
        at_rest += _NEW_SHARE * (own - at_rest)
    return shifts if gain > _WORTHWHILE * frames.size else None
