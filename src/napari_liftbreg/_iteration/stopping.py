"""Knowing when the steps of a sampled cost have begun to follow its noise.

A step is judged by what it would cost each pixel to take the value of its neighbours. They lie
so far away that they do not share the pixel's noise, so only true structure pays.
"""

import numpy as np

_JUDGED_PIXELS = 30_000  # the scores of two steps then differ by far more than chance
_REACHES = 1, 2, 3, 4, 6, 8  # wider windows are rare, and true structure would pass for noise
_LEVELLED_OFF = 1.3  # noise differs no more at twice its reach than this many times
_EQUAL = 0.005  # of the whole gain; among steps so close, the earliest is the safest
_LEAST_GAIN = 0.02  # of the first score; less is a flat picture's rounding
_MARGIN = 2  # times that reach; nearer neighbours chose a step too late on the benchmark's costs
_PATIENCE = 2  # steps that fail to improve on the best


def _reach(cost: np.ndarray) -> int:
    """How far neighbours share the cost's noise, from how their differences level off."""
    rows = cost.reshape(len(cost), -1, cost.shape[-1])
    rows = rows[:: len(rows) // 16 + 1, :: rows[0].size // _JUDGED_PIXELS + 1].astype(np.float32)
    rows = rows - rows.mean(axis=0)

    def spread(lag: int) -> float:
        return float(np.abs(rows[..., lag:] - rows[..., :-lag]).mean())

    reaches = [reach for reach in _REACHES if 4 * reach < rows.shape[-1]] or [1]
    return next(
        (r for r in reaches[:-1] if spread(2 * r) ** 2 < _LEVELLED_OFF * spread(r) ** 2),
        reaches[-1],
    )


class EarlyStopping:
    """`cost` is (samples, z, y, x). Each step is scored once, as they come."""

    def __init__(self, cost: np.ndarray, values: np.ndarray) -> None:
        shape, reach = cost.shape[1:], _MARGIN * _reach(cost)
        pixels = np.arange(0, cost[0].size, cost[0].size // _JUDGED_PIXELS | 1)
        self._values, self._costs = values, cost.reshape(len(cost), -1)[:, pixels]
        places = np.array(np.unravel_index(pixels, shape))
        moves = [
            way * reach * np.eye(3, dtype=int)[a, :, None]
            for a in range(3)
            if shape[a] > 1
            for way in (-1, 1)
        ]
        self._near = [np.ravel_multi_index(places + move, shape, "clip") for move in moves] or [
            pixels
        ]
        self._scores: list[float] = []

    def add(self, image: np.ndarray) -> None:
        guess = np.median(image.ravel()[np.array(self._near)], axis=0)
        index = np.interp(guess, self._values, np.arange(len(self._values)))
        before, pixels = np.minimum(index.astype(int), len(self._values) - 2), np.arange(len(guess))
        low, high = self._costs[before, pixels], self._costs[before + 1, pixels]
        self._scores.append(float(np.mean(low + (index - before) * (high - low))))

    def __len__(self) -> int:
        return len(self._scores)

    @property
    def best(self) -> int:
        scores = np.array(self._scores)
        return int(np.argmax(scores <= scores.min() + _EQUAL * (scores[0] - scores.min())))

    @property
    def has_passed_best(self) -> bool:
        """Early steps may all be flat, so the scores must have fallen first."""
        scores, best = self._scores, self.best
        gain = scores[0] - scores[best]
        return len(scores) > best + _PATIENCE and gain > _LEAST_GAIN * scores[0]
