"""Choosing one of two layers for a whole series, and saying where that choice is in doubt."""

from collections.abc import Mapping

import numpy as np

from ..._runtime.decisions import decide
from ..._runtime.monitor import warn
from .layers import Layer
from .tracking import Choice, track

TWO_LAYERS = "Two layers were found"  # as the report says it
_SIDES = "upper", "lower"
# The choice is a guess if the other layer has more than this share of the chosen one's evidence.
_CLOSE = 0.85
# Layers that are both present in `_WHOLE` of the picture are rivals from `_FAINT` of the evidence.
_FAINT, _WHOLE = 0.2, 0.93


def _choose_side(pairs: list[list[Layer]], seen: list[int], given: str | None, where: str) -> int:
    """Return 0 for the upper layer or 1 for the lower, and report the two.

    `pairs` are those of the frames that show both. A layer's evidence in those counts as often as
    the layer is `seen` in the whole series.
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
    """Decide which layer is followed in the frames of one series, which are in order of time."""
    frames = list(found.values())
    pairs = [layers for layers in frames if len(layers) == 2]
    if not pairs:
        decide("Layer", "the only one", "no second layer was found", "layer=", is_moot=True)
        return dict.fromkeys(found, Choice())
    where = f" in {len(pairs)} of {len(frames)} frames" * (len(frames) > 1)
    options = [track(side, frames) for side in (0, 1)]
    seen = [sum(not choice.is_lost for choice in one) for one in options]
    side = _choose_side(pairs, seen, given, where)
    choices = dict(zip(found, options[side], strict=True))
    if guessed := [frame for frame, choice in choices.items() if choice.is_guess]:
        warn(
            f"In {len(guessed)} of the frames, first in frame {guessed[0]}, only one of the two "
            "layers shows, and its cells do not tell which. It is guessed from the frame before, "
            "which may be wrong if the focus has moved."
        )
    if lost := [frame for frame, choice in choices.items() if choice.is_lost]:
        warn(
            f"The {_SIDES[side]} layer is not seen in {len(lost)} of the frames, first in frame "
            f"{lost[0]}. There the surface keeps its distance from the other layer."
        )
    return choices
