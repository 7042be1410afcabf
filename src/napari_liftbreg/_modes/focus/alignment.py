"""Deciding whether, and how, the slices are aligned.

The motions between neighbours are chained into a path. That path is then put to a vote by pairs of
slices that are no neighbours, and so had no part in the fit. Slow drift adds up between them until
it shows, and what only looked like motion makes their detail disagree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.monitor import report, warn
from .choices import Choice
from .motion import estimate_motion
from .registration import Registration
from .tiles import MAX_MISFIT, MIN_MISFIT, Pyramid, match_tiles, pyramid, tile_centres

# A smaller grid has no room for tiles.
_MIN_SIDE = 32
# A path that moves no corner by so many pixels is not worth the resampling.
_MIN_MOTION = 1.0
# So many pairs of slices vote, at most.
_PAIRS = 8
# A tile votes for one path if the other leaves this many times the misfit.
_CLEAR_RATIO = 1.25
# A path wins with at least so many votes, and so many times those against it.
_MIN_VOTES, _MAJORITY = 8, 3


class _Votes(NamedTuple):
    in_favour: int
    against: int

    @property
    def is_won(self) -> bool:
        return self.in_favour >= max(_MIN_VOTES, _MAJORITY * self.against)

    def __str__(self) -> str:
        return f"{self.in_favour} of {sum(self)} tiles"


def _chain(
    pyramid_of: Callable[[int], Pyramid], order: np.ndarray, count: int, middle: int
) -> tuple[Registration, Registration]:
    """Return the path of shifts alone, and that with turns and magnifications too.

    A slice that has nothing in common with the one before stays with it. The next slice is then
    also tried on the last one that did match.
    """
    shifted, full = Registration.at_rest(count), Registration.at_rest(count)
    last = linked = order[0], pyramid_of(order[0])
    for number in order[1:]:
        report("preparing")
        own = pyramid_of(number)
        origin, motion = linked[0], estimate_motion(linked[1], own)
        if motion is None and last is not linked:
            origin, motion = last[0], estimate_motion(last[1], own)
        similarity, shift, translation = motion or (1, 0, 0)
        full.similarities[number] = similarity * full.similarities[origin]
        full.shifts[number] = similarity * full.shifts[origin] + shift
        shifted.shifts[number] = shifted.shifts[origin] + translation
        last = number, own
        linked = last if motion else linked
    return shifted.seen_from(middle, order), full.seen_from(middle, order)


def _vote(
    pyramid_of: Callable[[int], Pyramid],
    order: np.ndarray,
    corners: np.ndarray,
    path: Registration,
    rival: Registration,
) -> _Votes:
    """Count the textured tiles that agree better along `path` than along `rival`, and worse.

    Each slice is paired with the first, beyond its neighbour, at which the paths are a cell apart.
    """
    pairs, reach = [], max(2, len(order) // 3)
    for rank, first in enumerate(order[:-2]):
        later = order[rank + 2 : rank + reach + 1]
        ours, theirs = (one.displacements(first, later[:, None], corners) for one in (path, rival))
        apart = np.abs(ours - theirs).max(axis=1).clip(0, 1)
        pairs.append((apart.max(), first, later[apart.argmax()]))
    pairs = [pair for pair in pairs if pair[0] >= max(pairs)[0] / 2]
    in_favour = against = 0
    for index in np.unique(np.linspace(0, len(pairs) - 1, _PAIRS).round().astype(int)):
        report("preparing")
        _, first, second = pairs[index]
        one, other = pyramid_of(first), pyramid_of(second)
        for factor, image in one.items():
            points = tile_centres(image.shape, factor)
            tried = (each.displacements(first, second, points) for each in (path, rival))
            a, b = (match_tiles(image, other[factor], factor, points, each) for each in tried)
            may_vote = a.has_texture & b.has_texture & np.isfinite(a.misfit + b.misfit)
            may_vote &= np.minimum(a.misfit, b.misfit) < MAX_MISFIT
            ratios = (b.misfit[may_vote] + MIN_MISFIT) / (a.misfit[may_vote] + MIN_MISFIT)
            in_favour += int(np.sum(ratios > _CLEAR_RATIO))
            against += int(np.sum(ratios < 1 / _CLEAR_RATIO))
    return _Votes(in_favour, against)


def find_alignment(
    grey: np.ndarray,
    ignored: Callable[[int], np.ndarray],
    order: np.ndarray,
    middle: int,
    factor: int,
    align: bool | None,
) -> tuple[Registration, Choice]:
    """Register the slices in `order` to the slice `middle`, on a grid of cells `factor` wide.

    `ignored` gives the cells of a slice that have no say. If `align` is None, a path must win the
    vote against rest. Turns and magnifications must also win against shifts alone.
    """
    rest, (height, width) = Registration.at_rest(len(grey)), grey.shape[1:]

    def left(evidence: str, overrule: str = "align=True") -> tuple[Registration, Choice]:
        return rest, Choice("Alignment", "left as it is", evidence, overrule)

    if align is False:
        return left("that was asked for")
    if min(height, width) < _MIN_SIDE:
        return left("the slices are too small to tell", f"slices of {_MIN_SIDE} pixels or more")
    corners = np.array([0, height, 1j * width, height + 1j * width])

    def pyramid_of(number: int) -> Pyramid:
        return pyramid(grey[number], ignored(number))

    def distance(path: Registration, rival: Registration) -> float:
        ours, theirs = (one.displacements(middle, order[:, None], corners) for one in (path, rival))
        return factor * float(np.abs(ours - theirs).max())

    def vote(path: Registration, rival: Registration) -> _Votes:
        if distance(path, rival) < (_MIN_MOTION if rival is rest else _MIN_MOTION / 4):
            return _Votes(0, 0)
        return _vote(pyramid_of, order, corners, path, rival)

    shifted, full = _chain(pyramid_of, order, len(grey), middle)
    if not align and max(distance(full, rest), distance(shifted, rest)) < _MIN_MOTION:
        return left(f"no slice is as much as {_MIN_MOTION:g} px from the middle one")
    path = full if vote(full, shifted).is_won else shifted
    votes = vote(path, rest)
    evidence = f"in slices that were not fitted to each other, {votes} agree better"
    if not votes.is_won and align:
        path, evidence = full, "that was asked for"
    elif not votes.is_won:
        if votes.in_favour >= max(_MIN_VOTES * _MAJORITY, 1.5 * votes.against):
            warn(
                "Only part of the picture seems to move between the slices, so they were not "
                "aligned. If outlines are doubled in the fused image, try align=True."
            )
        reason = f"only {votes} bear that out" if sum(votes) else "no detail bears that out"
        return left(f"a fit moves the slices by {distance(full, rest):.1f} px, but {reason}")
    undone = "shift, turn and magnification are" if path is full else "shifts are"
    evidence = f"slices move by up to {distance(path, rest):.1f} px to slice {middle}; {evidence}"
    return path, Choice("Alignment", f"{undone} undone", evidence, "align=False")
