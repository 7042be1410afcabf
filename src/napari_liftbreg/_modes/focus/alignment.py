"""Deciding whether, and how, the slices are aligned.

The motions between neighbours are chained into a path. That path is then put to a vote by pairs of
slices that are no neighbours, and so had no part in the fit. Slow drift adds up between them until
it shows, and what only looked like motion makes their detail disagree.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.cores import available_threads
from ..._runtime.monitor import report, warn
from ..._runtime.parallel import parallel_map
from .choices import Choice
from .exposure import has_jumps, is_same_scene, slice_means, tile_means
from .motion import estimate_motion
from .registration import Registration
from .tiles import MIN_MISFIT, Pyramid, match_tiles, pyramid, tile_centres

# A smaller grid has no room for tiles.
_MIN_SIDE = 32
# A path that moves no corner by so many pixels is not worth the resampling.
_MIN_MOTION = 1.0
# So many pairs of slices vote, at most. Two paths are well apart at so many cells.
_PAIRS, _TELLING = 6, 2.0
# A tile votes for a path that leaves less than the first misfit, if the other path leaves
# the second figure times as much.
_GOOD_MISFIT, _CLEAR_RATIO = 0.25, 1.25
# A path wins with so many times the votes against it, and so many more. Tiles overlap, and a
# handful may all lie on one thing.
_MAJORITY, _MIN_VOTES = 3, 12
# In optical sections, it needs so many times those against it.
_UNANIMITY = 12
# A stack passes through a layer if both its ends have less than this share of its greatest light.
_LAYER_ENDS = 0.7
# Sharpness is followed along a path at points so many cells apart, pooled over three times that.
# The second figure is the share of them that count, the sharpest. The third, the dullest, is noise.
_BLOCK, _SHARPEST, _NOISE_QUANTILE = 8, 0.25, 0.05
# Detail that keeps this share of its sharpness in every slice does not go out of focus.
_STAYS_SHARP = 0.5
# A path is a magnification about one point if all else is under this share of its motion.
_BESIDE_MAGNIFICATION = 0.4


@dataclass(frozen=True)
class Slices:
    """What is to be aligned, on a grid whose cells are `factor` pixels wide."""

    grey: np.ndarray  # (slices, y, x)
    sharpness: np.ndarray  # (slices, y, x)
    missing: np.ndarray  # (slices, y, x)
    fixtures: np.ndarray  # (y, x), the cells that do not move with the specimen
    specimen: np.ndarray  # (y, x), the cells on which tiles may be centred
    order: np.ndarray  # the slices that take part, by position
    middle: int  # the slice that stays in place
    factor: int
    _pyramids: dict[int, Pyramid] = field(default_factory=dict)

    @property
    def corners(self) -> np.ndarray:
        height, width = self.fixtures.shape
        return np.array([0, height, 1j * width, height + 1j * width])

    def pyramid(self, number: int) -> Pyramid:
        if number not in self._pyramids:
            ignored = self.missing[number] | self.fixtures
            self._pyramids[number] = pyramid(self.grey[number], ignored)
        return self._pyramids[number]

    def distance(self, *paths: Registration) -> float:
        """Return how far two paths take a corner apart at most, in pixels."""
        a, b = (one.displacements(self.middle, self.order[:, None], self.corners) for one in paths)
        return self.factor * float(np.abs(a - b).max())


class _Votes(NamedTuple):
    in_favour: int
    against: int

    @property
    def is_won(self) -> bool:
        return self.in_favour >= _MAJORITY * self.against + _MIN_VOTES

    def __str__(self) -> str:
        return f"{self.in_favour} of {sum(self)} tiles"


def _neighbour_motions(slices: Slices) -> list[Any]:
    """Estimate the motion from each slice to the next, with a run of slices on each core."""

    def of_run(pairs: np.ndarray) -> list[Any]:
        motions = []
        for before, own in pairwise(map(slices.pyramid, slices.order[pairs[0] : pairs[-1] + 2])):
            report("preparing")
            motions.append(estimate_motion(before, own, slices.specimen))
        return motions

    runs = np.array_split(np.arange(len(slices.order) - 1), available_threads())
    found = parallel_map(of_run, [run for run in runs if run.size])
    return [motion for motions in found for motion in motions]


def _chain(slices: Slices) -> tuple[Registration, Registration]:
    """Return the path of shifts alone, and that with turns and magnifications too.

    A slice that has nothing in common with the one before stays with it. The next slice is then
    also tried on the last one that did match.
    """
    order, count = slices.order, len(slices.grey)
    shifted, full = Registration.at_rest(count), Registration.at_rest(count)
    linked = order[0]
    for (origin, number), motion in zip(pairwise(order), _neighbour_motions(slices), strict=True):
        if origin != linked:
            report("preparing")
            across = estimate_motion(
                slices.pyramid(linked), slices.pyramid(number), slices.specimen
            )
            origin, motion = (linked, across) if across else (origin, motion)
        similarity, shift, translation = motion or (1, 0, 0)
        full.similarities[number] = similarity * full.similarities[origin]
        full.shifts[number] = similarity * full.shifts[origin] + shift
        shifted.shifts[number] = shifted.shifts[origin] + translation
        linked = number if motion else linked
    return shifted.seen_from(slices.middle, order), full.seen_from(slices.middle, order)


def _vote(slices: Slices, path: Registration, rival: Registration) -> _Votes:
    """Count the textured tiles that agree better along `path` than along `rival`, and worse.

    Each slice is paired with the first, beyond its neighbour, at which the paths are well apart.
    """
    order, corners = slices.order, slices.corners
    pairs, reach = [], max(2, len(order) // 3)
    for rank, first in enumerate(order[:-2]):
        later = order[rank + 2 : rank + reach + 1]
        ours, theirs = (one.displacements(first, later[:, None], corners) for one in (path, rival))
        apart = np.abs(ours - theirs).max(axis=1).clip(0, _TELLING)
        pairs.append((apart.max(), first, later[apart.argmax()]))
    pairs = [pair for pair in pairs if pair[0] >= max(pairs)[0] / 2]
    in_favour = against = 0
    for index in np.unique(np.linspace(0, len(pairs) - 1, _PAIRS).round().astype(int)):
        report("preparing")
        _, first, second = pairs[index]
        one, other = slices.pyramid(first), slices.pyramid(second)
        for factor, image in one.items():
            points = tile_centres(image.shape, factor, slices.specimen)
            tried = [each.displacements(first, second, points) for each in (path, rival)]
            a, b = (match_tiles(image, other[factor], factor, points, each) for each in tried)
            may_vote = a.has_texture & b.has_texture & np.isfinite(a.misfit + b.misfit)
            # A tile that is too smooth or too noisy to tell the paths apart would vote by chance.
            best, apart = np.minimum(a.misfit, b.misfit), tried[0] - tried[1]
            apart = np.c_[apart.real, apart.imag]
            at_stake = np.einsum("ti,tij,tj->t", apart, a.curvature + b.curvature, apart) / 2
            may_vote &= (best < _GOOD_MISFIT) & (at_stake > best + MIN_MISFIT)
            ratios = (b.misfit[may_vote] + MIN_MISFIT) / (a.misfit[may_vote] + MIN_MISFIT)
            in_favour += int(np.sum(ratios > _CLEAR_RATIO))
            against += int(np.sum(ratios < 1 / _CLEAR_RATIO))
    return _Votes(in_favour, against)


def _doubt_in_sections(slices: Slices, path: Registration, votes: _Votes) -> str | None:
    """Return why a path with a majority is not believed for optical sections, or None.

    Defocus keeps the light of a large tile, whereas each section shows something else. A slanted
    specimen then looks just like drift. Its parts seldom all slant alike, though. And if it is a
    layer, nothing is gained unless its brightest sections are apart.
    """
    means = slice_means(tile_means(slices.grey, slices.missing, slices.order))
    light = means.mean(axis=1) - means.min()
    is_layer = light[[0, -1]].max() < _LAYER_ENDS * light.max() and not has_jumps(np.diff(light))
    if (is_layer or not is_same_scene(means)) and votes.in_favour < _UNANIMITY * votes.against:
        return f"just {votes} bear that out, and a slanted specimen looks the same in sections"
    bright = slices.order[light >= light.max() - np.ptp(light) / 4]
    moves = path.displacements(bright[0], bright[:, None], slices.corners)
    apart = slices.factor * np.abs(moves).max()
    if is_layer and apart < 2 * _MIN_MOTION:
        return f"the brightest sections are just {apart:.1f} px apart, as a slanted layer's may be"
    return None


def _swells_both_ways(slices: Slices, path: Registration) -> bool:
    """Return whether the picture only grows about one point, towards both ends of the stack.

    A small specimen does so as it goes out of focus. A lens changes its magnification in one
    direction, and a camera that is held by hand also shifts and turns.
    """
    order, similarities = slices.order, path.similarities
    growth = np.abs(similarities[order]) - 1
    if min(growth[[0, -1]]) - growth.min() <= np.ptp(growth) / 4:
        return False
    centre = -(growth @ path.shifts[order]) / (growth @ growth)
    scales = np.abs(similarities) + 0j
    magnified = path._replace(similarities=scales, shifts=(1 - scales) * centre)
    rest = Registration.at_rest(len(scales))
    return slices.distance(path, magnified) < _BESIDE_MAGNIFICATION * slices.distance(path, rest)


def _kept_sharpness(slices: Slices, path: Registration) -> float:
    """Return the share of its sharpness that detail typically keeps in all slices, along a path.

    A drifting specimen goes out of focus. What moves and stays sharp is a specimen that runs
    slantwise through the slices, as a bundle of fibres does.
    """
    from scipy.ndimage import map_coordinates, uniform_filter

    grid, tracks = path.scaled(1 / _BLOCK), []
    for number in slices.order:
        ignored = slices.missing[number] | slices.fixtures
        pooled = uniform_filter(slices.sharpness[number], 3 * _BLOCK)
        blocks = block_means(np.where(ignored, np.nan, pooled), _BLOCK, _BLOCK)
        places = grid.coordinates(number, *np.indices(blocks.shape))
        tracks.append(map_coordinates(blocks, places, order=1, cval=np.nan).ravel())
    sharpness = np.array(tracks)
    sharpness = sharpness[:, np.isfinite(sharpness).all(axis=0)]
    if not sharpness.size:
        return 0.0
    sharpness -= np.quantile(sharpness, _NOISE_QUANTILE)
    least, most = sharpness.min(axis=0), sharpness.max(axis=0)
    is_sharp = most >= np.quantile(most, 1 - _SHARPEST)
    return float(np.median(least[is_sharp] / most[is_sharp].clip(1e-30)))


def find_alignment(slices: Slices, align: bool | None) -> tuple[Registration, Choice]:
    """Register the slices to the middle one, on the grid.

    If `align` is None, a path must win the vote against rest. Turns and magnifications must also
    win against shifts alone.
    """
    rest = Registration.at_rest(len(slices.grey))

    def left(evidence: str, overrule: str = "align=True") -> tuple[Registration, Choice]:
        return rest, Choice("Alignment", "left as it is", evidence, overrule)

    if align is False:
        return left("that was asked for")
    if min(slices.grey.shape[1:]) < _MIN_SIDE:
        return left("the slices are too small to tell", f"slices of {_MIN_SIDE} pixels or more")
    shifted, full = _chain(slices)
    if not align and max(slices.distance(one, rest) for one in (full, shifted)) < _MIN_MOTION:
        return left(f"no slice is as much as {_MIN_MOTION:g} px from the middle one")
    is_more = slices.distance(full, shifted) > _MIN_MOTION / 2
    path = full if is_more and _vote(slices, full, shifted).is_won else shifted
    is_worth_it = slices.distance(path, rest) >= _MIN_MOTION
    votes = _vote(slices, path, rest) if is_worth_it else _Votes(0, 0)
    doubt: str | None = f"just {votes} bear that out" if sum(votes) else "no detail bears that out"
    is_split = not votes.is_won and votes.in_favour >= votes.against + 2 * _MIN_VOTES
    if votes.is_won or is_split:
        in_sections = _doubt_in_sections(slices, path, votes)
        is_split = is_split and in_sections is None
        doubt = doubt if is_split else in_sections
    if (is_split or not doubt) and _swells_both_ways(slices, path):
        doubt, is_split = "the picture grows towards both ends of the stack, as blur does", False
    if not doubt and not align and _kept_sharpness(slices, path) > _STAYS_SHARP:
        doubt = "what moves stays sharp in every slice, as a slanted specimen does"
        warn(
            "The picture moves between the slices but stays sharp, as slanted fibres do, so the "
            "slices were not aligned. If the stage or the camera moved, give align=True."
        )
    evidence = f"in slices that were not fitted to each other, {votes} agree better"
    if doubt and align:
        path, evidence = full, "that was asked for"
    elif doubt:
        if is_split:
            warn(
                "Only part of the picture seems to move between the slices, so they were not "
                "aligned. If outlines are doubled in the fused image, try align=True."
            )
        return left(f"a fit moves slices by {slices.distance(full, rest):.1f} px, but {doubt}")
    undone = "shift, turn and magnification are" if path is full else "shifts are"
    moves = f"slices move by up to {slices.distance(path, rest):.1f} px to slice {slices.middle}"
    return path, Choice("Alignment", f"{undone} undone", f"{moves}; {evidence}", "align=False")
