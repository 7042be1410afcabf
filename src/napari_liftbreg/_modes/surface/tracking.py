"""Keeping to one of two layers through a time series, in which frames may show only one."""

from typing import NamedTuple

import numpy as np

from .layers import Layer, hide_layer
from .ridges import Ridges

# Patterns are compared in the middle of the picture, on at most so many grid points a side.
_MOST_POINTS = 256
# A pattern is recognised if it correlates so well with one layer's, and so many times better than
# with the other's. Unrelated patterns of a few cells reach about 0.3.
_LEAST_LIKENESS, _CLEARLY_MORE = 0.3, 1.5
# A frame whose layer is present in less of the picture is blank, and says nothing about the others.
_LEAST_PRESENT = 0.03


class Choice(NamedTuple):
    """What a frame's search leaves out. By default that is nothing."""

    unwanted: Layer | None = None
    wanted: Layer | None = None
    # If the frame shows only the unwanted layer: the wanted one's last height, less that one's.
    distance: float = 0.0
    is_guess: bool = False  # the frame shows one layer, and its pattern does not tell which

    def applied_to(self, ridges: Ridges) -> Ridges:
        if self.unwanted is None:
            return ridges
        if self.wanted is not None:
            return hide_layer(ridges, self.unwanted, self.wanted.heights - self.unwanted.heights)
        return hide_layer(ridges, self.unwanted, self.expected(ridges) - self.unwanted.heights)

    @property
    def is_lost(self) -> bool:
        return self.unwanted is not None and self.wanted is None

    def expected(self, ridges: Ridges) -> np.ndarray:
        """Return the heights in samples at which a layer that is lost would lie."""
        assert self.unwanted is not None
        shift = self.distance / (ridges.values[1] - ridges.values[0])
        return ridges.over_cells(self.unwanted.heights) + np.float32(shift)


def _distance(one: Layer, other: Layer) -> float:
    return float(np.median(other.positions - one.positions))


def _likeness(one: Layer, other: Layer) -> float:
    """Return the best correlation of two layers' patterns, over shifts of up to a quarter."""
    from scipy.signal import correlate
    from skimage.transform import resize

    shape = np.minimum(one.pattern.shape, other.pattern.shape)
    middle = tuple(slice(max(size - _MOST_POINTS, 0) // 2, None) for size in shape)
    first, second = (
        resize(layer.pattern, shape)[middle][:_MOST_POINTS, :_MOST_POINTS] for layer in (one, other)
    )
    near = tuple(slice(size // 4, size - size // 4) for size in first.shape)
    best = correlate(first, second, "same", "fft")[near].max()
    return float(best / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))


class _Tracker:
    """Walks from a frame with both layers to further frames, and remembers how each last looked."""

    def __init__(self, side: int, pair: list[Layer]) -> None:
        self._wanted_side = side
        self._remember(pair)

    def _remember(self, pair: list[Layer]) -> None:
        self._last_seen = list(pair)
        self._distance = _distance(pair[1 - self._wanted_side], pair[self._wanted_side])
        self._lone_side: int | None = None  # that of the last frame's layer, if it had only one

    def _recognised(self, only: Layer) -> int | None:
        """Return the side whose pattern of cells this layer has, or None if that is not clear."""
        likeness = [_likeness(only, one) for one in self._last_seen]
        is_clear = max(likeness) > max(_LEAST_LIKENESS, _CLEARLY_MORE * min(likeness))
        return int(np.argmax(likeness)) if is_clear else None

    def _guessed(self, only: Layer) -> int:
        """Return the side that the last frame showed alone, or else that at the nearer height."""
        if self._lone_side is not None:
            return self._lone_side
        return int(np.argmin([abs(_distance(one, only)) for one in self._last_seen]))

    def follow(self, layers: list[Layer]) -> Choice:
        """Return the next frame's choice. The focus may have moved, so patterns count first."""
        if len(layers) == 2:
            self._remember(layers)
            return Choice(unwanted=layers[1 - self._wanted_side], wanted=layers[self._wanted_side])
        (only,) = layers
        if only.is_present.mean() < _LEAST_PRESENT:
            return Choice()
        recognised = self._recognised(only)
        is_guess, seen = (
            recognised is None,
            self._guessed(only) if recognised is None else recognised,
        )
        self._lone_side, self._last_seen[seen] = seen, only
        if seen == self._wanted_side:
            return Choice(is_guess=is_guess)
        return Choice(unwanted=only, distance=self._distance, is_guess=is_guess)


def track(side: int, frames: list[list[Layer]]) -> list[Choice]:
    """Return each frame's choice, if the upper (0) or the lower (1) layer is wanted.

    The walk goes both ways from the first frame that shows both layers, and there must be one.
    """
    start = next(k for k, layers in enumerate(frames) if len(layers) == 2)
    earlier, later = (
        list(map(_Tracker(side, frames[start]).follow, part))
        for part in (frames[:start][::-1], frames[start:])
    )
    return earlier[::-1] + later
