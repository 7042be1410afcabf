"""Early stopping for a sampled cost, by cross-validation between pixels.

Each pixel's value is predicted from the iterate at its neighbours, and the step's score is the mean
cost of those predictions. The neighbours lie so far away that they do not share the pixel's noise.
The score therefore falls while the steps add true structure, and stops falling once they fit the
noise.
"""

import numpy as np

# With this many pixels, the scores of two steps differ by far more than their sampling error.
_SCORED_PIXELS = 30_000
# The candidates for the noise's correlation length, in pixels. Costs aggregated over wider windows
# are rare, and at longer lags true structure would be taken for noise.
_LAGS = 1, 2, 3, 4, 6, 8
# A lag is the correlation length if doubling it raises the squared mean difference by less than
# this factor.
_PLATEAU_RATIO = 1.3
# Scores within this share of the total improvement count as equal. The earliest of such steps is
# the safest choice.
_TIE_TOLERANCE = 0.005
# An improvement of less than this share of the first score is only rounding on a flat image.
_LEAST_GAIN = 0.02
# The neighbours lie this many correlation lengths away. Nearer ones chose too late a step on the
# benchmark's costs.
_DISTANCE_FACTOR = 2
# The run stops after this many steps that fail to improve on the best.
_PATIENCE = 2


def _correlation_length(cost: np.ndarray) -> int:
    """Estimate over how many pixels the cost's noise is correlated along x.

    It is the first lag at which the mean absolute difference between pixels levels off, as the
    range of a variogram is.
    """
    rows = cost.reshape(len(cost), -1, cost.shape[-1])
    rows = rows[:: len(rows) // 16 + 1, :: rows[0].size // _SCORED_PIXELS + 1].astype(np.float32)
    rows = rows - rows.mean(axis=0)

    def mean_difference(lag: int) -> float:
        return float(np.abs(rows[..., lag:] - rows[..., :-lag]).mean())

    lags = [lag for lag in _LAGS if 4 * lag < rows.shape[-1]] or [1]
    return next(
        (
            r
            for r in lags[:-1]
            if mean_difference(2 * r) ** 2 < _PLATEAU_RATIO * mean_difference(r) ** 2
        ),
        lags[-1],
    )


class EarlyStopping:
    """Scores the iterates of a run as they come, and tells which is best and when to stop.

    `cost` is (samples, z, y, x), and `values` are the values that its samples stand for.
    """

    def __init__(self, cost: np.ndarray, values: np.ndarray) -> None:
        shape, distance = cost.shape[1:], _DISTANCE_FACTOR * _correlation_length(cost)
        pixels = np.arange(0, cost[0].size, cost[0].size // _SCORED_PIXELS | 1)
        self._values, self._costs = values, cost.reshape(len(cost), -1)[:, pixels]
        coordinates = np.array(np.unravel_index(pixels, shape))
        offsets = [
            sign * distance * np.eye(3, dtype=int)[a, :, None]
            for a in range(3)
            if shape[a] > 1
            for sign in (-1, 1)
        ]
        self._neighbours = [
            np.ravel_multi_index(coordinates + offset, shape, "clip") for offset in offsets
        ] or [pixels]
        self._scores: list[float] = []

    def add(self, image: np.ndarray) -> None:
        """Score the next iterate by the mean cost of the median of each pixel's neighbours."""
        prediction = np.median(image.ravel()[np.array(self._neighbours)], axis=0)
        index = np.interp(prediction, self._values, np.arange(len(self._values)))
        before, pixels = (
            np.minimum(index.astype(int), len(self._values) - 2),
            np.arange(len(prediction)),
        )
        low, high = self._costs[before, pixels], self._costs[before + 1, pixels]
        self._scores.append(float(np.mean(low + (index - before) * (high - low))))

    def __len__(self) -> int:
        return len(self._scores)

    @property
    def best(self) -> int:
        """The index of the earliest step whose score ties with the lowest."""
        scores = np.array(self._scores)
        return int(np.argmax(scores <= scores.min() + _TIE_TOLERANCE * (scores[0] - scores.min())))

    @property
    def should_stop(self) -> bool:
        """Whether the best step lies `_PATIENCE` steps back.

        The early iterates may all be constant, so the score must also have fallen since the first.
        """
        scores, best = self._scores, self.best
        gain = scores[0] - scores[best]
        return len(scores) > best + _PATIENCE and gain > _LEAST_GAIN * scores[0]
