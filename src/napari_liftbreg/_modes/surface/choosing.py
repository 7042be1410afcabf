"""Choosing one of two layers, and keeping to it through a time series."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._runtime.decisions import decide
from ..._runtime.monitor import warn
from .layers import Layer, hide_layer
from .ridges import Ridges

TWO_LAYERS = "Two layers were found"  # as the report says it
_SIDES = "upper", "lower"
# The choice is a guess if the other layer has more than the first share of the chosen one's
# evidence. The second share is enough if both are present in the third share of the picture.
_CLOSE, _FAINT, _WHOLE = 0.85, 0.2, 0.93


class Choice(NamedTuple):
    """What a frame's search leaves out."""

    unwanted: Layer | None = None
    wanted: Layer | None = None
    # If the frame shows only the unwanted layer: how far from it the wanted one last lay.
    distance: float = 0.0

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


def _choose_side(pairs: list[list[Layer]], seen: list[int], given: str | None, where: str) -> int:
    """Return 0 for the upper layer or 1 for the lower, and report the two.

    `pairs` are those of the frames that show both. Each layer is `seen` in so many frames in all.
    """
    coverage = np.sum([[one.coverage for one in pair] for pair in pairs], axis=0) * seen
    side = _SIDES.index(given) if given else int(coverage.argmax())
    upper, lower = (f"{np.median([pair[k].positions for pair in pairs]):.4g}" for k in (0, 1))
    share = coverage.min() / coverage.max()
    found = f"{TWO_LAYERS}{where}, at heights of about {upper} and {lower}"
    other = f'layer="{_SIDES[1 - side]}"'
    reason = "" if given else f", and the other has {share:.0%} as much evidence"
    decide("Layer", f"the {_SIDES[side]} one", found + reason, other)
    are_whole = (
        np.mean([[one.is_present.mean() for one in pair] for pair in pairs], 0).min() > _WHOLE
    )
    if not given and share > (_FAINT if are_whole else _CLOSE):
        warn(
            f"The stack has two layers that are about equally complete, and the {_SIDES[side]} "
            f'one is taken. Give layer="{_SIDES[side]}" if that is meant, or {other}.'
        )
    return side


def choose_layers(found: Mapping[int, list[Layer]], given: str | None) -> dict[int, Choice]:
    """Decide which layer is followed in the frames of one series, which are in the order of time.

    Frames that show two layers all take the same side. A frame that shows one is compared with its
    neighbour on the way to such a frame, in case the one that it shows is the other.
    """
    frames = list(found)
    paired = [k for k, frame in enumerate(frames) if len(found[frame]) == 2]
    if not paired:
        decide("Layer", "the only one", "no second layer was found", "layer=", is_moot=True)
        return dict.fromkeys(frames, Choice())
    where = f" in {len(paired)} of {len(frames)} frames" * (len(frames) > 1)
    options = [_choices_for(side, list(found.values()), paired) for side in (0, 1)]
    seen = [sum(not choice.is_lost for choice in one) for one in options]
    side = _choose_side([found[frames[k]] for k in paired], seen, given, where)
    choices = dict(zip(frames, options[side], strict=True))
    if lost := sorted(frame for frame, choice in choices.items() if choice.is_lost):
        warn(
            f"The {_SIDES[side]} layer is not seen in {len(lost)} of the frames, first in frame "
            f"{lost[0]}. There the surface keeps its distance from the other layer."
        )
    return choices


def _choices_for(side: int, found: list[list[Layer]], paired: list[int]) -> list[Choice]:
    """Return each frame's choice if that side is wanted. The `paired` frames show both layers."""
    choices = {k: Choice(found[k][1 - side], found[k][side]) for k in paired}
    steps = [(k, k - 1) for k in range(paired[0] + 1, len(found))]
    for k, beside in [*steps, *((k, k + 1) for k in reversed(range(paired[0])))]:
        if k not in paired:
            choices[k] = _follow(found[k][0], choices[beside])
    return [choices[k] for k in range(len(found))]


def _follow(only: Layer, beside: Choice) -> Choice:
    """Return the choice for a frame with a single layer, from that of the frame beside it."""
    if beside.unwanted is None:
        return Choice()
    if beside.wanted is None:
        distance = beside.distance
    else:
        distance = _distance(beside.unwanted, beside.wanted)
    is_unwanted = abs(_distance(beside.unwanted, only)) < abs(distance) / 2
    return Choice(only, None, distance) if is_unwanted and only.is_present.any() else Choice()
