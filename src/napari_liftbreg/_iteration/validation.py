"""Scoring an iterate of a sampled cost by cross-validation between pixels.

Each pixel's value is predicted from the iterate at its neighbours, and the score is the mean cost
of those predictions. The neighbours lie so far away that they do not share the pixel's noise. The
score therefore falls while the steps add true structure, and stops falling once they fit the noise.
"""

import math

import numpy as np

# With this many pixels, the scores of two steps differ by far more than their sampling error.
_SCORED_PIXELS = 30_000
# The noise's correlation length is measured on about this many pixels, and this many samples.
_LAG_PIXELS, _LAG_SAMPLES = 10_000, 16
# The candidates for the noise's correlation length, in pixels. Costs aggregated over wider windows
# are rare, and at longer lags true structure would be taken for noise.
_LAGS = 1, 2, 3, 4, 6, 8
# A lag is the correlation length if doubling it raises the squared usual difference by less than
# this factor.
_PLATEAU_RATIO = 1.3
# The neighbours lie this many correlation lengths away. Nearer ones chose too late a step on the
# benchmark's costs.
_DISTANCE_FACTOR = 2


def sample_pixels(is_usable: np.ndarray, count: int) -> np.ndarray:
    """Return the coordinates, as (axes, pixels), of at most `count` of the usable pixels.

    They are drawn at random with a fixed seed, since a regular stride can fall in step with the
    rows or with a pattern in the image.
    """
    pixels = np.flatnonzero(is_usable)
    if len(pixels) > count:
        pixels = np.sort(np.random.default_rng(0).choice(pixels, count, replace=False))
    return np.array(np.unravel_index(pixels, is_usable.shape))


def neighbour_pairs(
    pixels: np.ndarray, is_usable: np.ndarray, axis: int, lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return those `pixels` that have a usable one `lag` further along the axis, and those."""
    here = pixels[:, pixels[axis] + lag < is_usable.shape[axis]]
    there = here.copy()
    there[axis] += lag
    return here[:, is_usable[*there]], there[:, is_usable[*there]]


def _correlation_length(cost: np.ndarray, is_informative: np.ndarray, axis: int) -> int:
    """Estimate over how many pixels the cost's noise is correlated along an axis of the image.

    It is the first lag at which the median difference between pixels levels off, as the range of a
    variogram is. A mean would go on growing with the edges that the pairs of pixels cross.
    """
    pixels = sample_pixels(is_informative, _LAG_PIXELS)
    some = cost[:: math.ceil(len(cost) / _LAG_SAMPLES)]

    def usual_difference(lag: int) -> float:
        here, there = neighbour_pairs(pixels, is_informative, axis, lag)
        if not here.size:
            return 0.0
        difference = some[:, *here].astype(np.float32) - some[:, *there]
        return float(np.median(np.abs(difference - difference.mean(axis=0)).mean(axis=0)))

    lags = [lag for lag in _LAGS if 4 * lag < is_informative.shape[axis]] or [1]
    for lag in lags[:-1]:
        if usual_difference(2 * lag) ** 2 <= _PLATEAU_RATIO * usual_difference(lag) ** 2:
            return lag
    return lags[-1]


class CrossValidation:
    """Scores images against a `cost` of shape (samples, *image), of which it keeps a small part.

    `values` are the values that the samples stand for. Only pixels that are `is_informative` are
    scored, by default those whose cost is not flat. `distance` is that of the neighbours, if it is
    known how far the noise is correlated.
    """

    def __init__(
        self,
        cost: np.ndarray,
        values: np.ndarray,
        is_informative: np.ndarray | None = None,
        distance: int | None = None,
        count: int = _SCORED_PIXELS,
    ) -> None:
        if is_informative is None:
            is_informative = np.ptp(cost, axis=0) > 0
        shape, pixels = is_informative.shape, sample_pixels(is_informative, count)
        self._values, self._costs = values, cost[:, *pixels].astype(np.float32)
        self._costs -= self._costs.min(axis=0)
        neighbours = []
        for axis in np.flatnonzero(np.array(shape) > 1).tolist():
            lag = distance or _DISTANCE_FACTOR * _correlation_length(cost, is_informative, axis)
            offset = lag * np.eye(len(shape), dtype=int)[axis, :, None]
            neighbours += [pixels - offset, pixels + offset]
        # Neighbours end at a margin as they do at the border, so that it changes no score.
        first = pixels.min(axis=1, keepdims=True, initial=max(shape))
        last = pixels.max(axis=1, keepdims=True, initial=0)
        inside = (one.clip(first, last) for one in neighbours or [pixels])
        self._neighbours = np.array([np.ravel_multi_index(tuple(one), shape) for one in inside])

    def score(self, image: np.ndarray) -> float:
        """Return the mean cost of the median of each pixel's neighbours, above its least cost."""
        if not self._costs.size:
            return 0.0
        prediction = np.median(image.ravel()[self._neighbours], axis=0)
        index = np.interp(prediction, self._values, np.arange(len(self._values)))
        before = np.minimum(index.astype(int), len(self._values) - 2)
        pixels = np.arange(len(prediction))
        low, high = self._costs[before, pixels], self._costs[before + 1, pixels]
        return float(np.mean(low + (index - before) * (high - low)))
