"""Telling what is no measurement: blank slices, and the borders and holes of the others."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._images.dilation import grown
from ..._images.resampling import block_means
from ..._runtime.monitor import report
from ..._stacks.stack import MIN_SLICES
from .choices import Choice, listed
from .patches import MIN_PATCH, Patches

# A border cuts the picture off, while a dark backdrop fades in. Just outside a patch, the light
# must be this share of that further out. In the next slice that shows the place, the light must be
# this share of that just outside; the blur of an edge brings half at most.
_ABRUPT = 0.65
# A step below this share of the picture's usual distance from the patch's value is rounding.
_MIN_STEP = 0.2
# If this share of the cells around a patch has its value too, they are zeros among few photons.
_MAX_SPECKLED = 1 / 3
# Interpolation dims about so many pixels beside a border. A pixel counts as dimmed below this share
# of its highest light.
_RIM, _DIMMED = 2, 0.6
# Borders and holes leave at least this share of a slice.
_MIN_PICTURE = 0.2
# A border reaches into the picture's convex hull by less than this share of the picture.
_MAX_DENT = 0.05
# More patches than this in one slice are the gaps in a specimen, and no holes.
_MAX_HOLES = 8
# Zeros are holes whatever their size and number if the next slices are lit there by this many times
# what the slices differ by around them. That takes about 18 photons, where a zero has odds of 10⁻⁸.
_HOLE_DEPTH = 3.0
# A value is a dark ground if it fills this share of what some slice has measured.
_GROUND_SHARE = 0.001
# A slice is unlit if it has less than the first share of its neighbour's contrast, although the
# nearest lit slices have the second share of each other's contrast and light. So many of them are
# compared.
_BLANK_CONTRAST, _STEADY_CONTRAST, _STEADY_SLICES = 0.1, 0.6, 3
# Noise, averaged over 3 × 3 cells, stays within so many of a single cell's standard deviations.
_SPOT_HEIGHT = 5.0
# Contrast is measured between about so many blocks along a side, which defocus changes little.
_BLOCKS = 12
# Slices agree if those blocks correlate by the first figure, show the same scene from the second,
# and are unrelated below the third.
_ALIKE, _SAME_SCENE, _UNLIKE = 0.9, 0.5, 0.3


class Coverage(NamedTuple):
    """Where a stack holds measurements."""

    order: np.ndarray  # the numbers of the slices that are not blank, by position
    missing: np.ndarray  # (slices, y, x) on the grid, with a rim around each border or hole


def _outermost(shape: tuple[int, ...]) -> np.ndarray:
    """Return the cells along the picture's edge, which a border thinner than a pixel only dims."""
    mask = np.ones(shape, bool)
    mask[1:-1, 1:-1] = False
    return mask


def _add_thin_ends(missing: np.ndarray, grey: np.ndarray) -> None:
    """Add the outermost cells that are a border in one slice to those in which they are dimmed."""
    cells = missing.any(axis=0) & _outermost(grey.shape[1:])
    light = (grey[:, cells] - grey.min()) * ~missing[:, cells]
    missing[:, cells] |= light < _DIMMED * light.max(axis=0)


def _nearest_lit(grey: np.ndarray, flat: np.ndarray, order: np.ndarray, rank: int) -> np.ndarray:
    """Return each flat cell's brightness in the nearest slice where it is not flat, or else NaN."""
    found = np.full(grey.shape[1:], np.nan, np.float32)
    cells = np.flatnonzero(flat[order[rank]])
    for number in order[np.argsort(np.abs(np.arange(len(order)) - rank), kind="stable")[1:]]:
        is_flat = flat[number].ravel()[cells]
        found.ravel()[cells[~is_flat]] = grey[number].ravel()[cells[~is_flat]]
        cells = cells[is_flat]
    return found


def _hull(marked: np.ndarray) -> np.ndarray:
    """Return the convex hull of the marked cells, of which only each row's ends can be corners."""
    from scipy.spatial import ConvexHull

    rows, width = np.flatnonzero(marked.any(axis=1)), marked.shape[1]
    ends = marked[rows].argmax(axis=1) - 0.1, width - 0.9 - marked[rows, ::-1].argmax(axis=1)
    points = np.concatenate([np.c_[rows + shift, end] for end in ends for shift in (-0.1, 0.1)])
    y, x = np.ogrid[: len(marked), :width]
    inside = np.ones(marked.shape, bool)
    for down, across, offset in ConvexHull(points).equations:
        inside &= across * x <= -(down * y + offset)
    return inside


def _is_border_or_hole(labels: np.ndarray, count: int) -> np.ndarray:
    """Return for each label whether its patch has the shape of a border or of a hole.

    A picture that was moved or turned is convex, so a border lies outside its hull. A hole has no
    islands. The dark ground of a specimen is neither: it runs between the specimen's parts.
    """
    from scipy.ndimage import binary_fill_holes, label

    picture = labels == 0
    if picture.mean() < _MIN_PICTURE:
        # A file that was cut short lacks whole rows, which the ground of a specimen never is alone.
        is_cut_short = any((picture == picture.all(axis, keepdims=True)).all() for axis in (0, 1))
        return np.full(count + 1, is_cut_short and label(picture)[1] == 1)
    inside = np.bincount(labels[_hull(picture)], minlength=count + 1)
    found = inside < np.minimum(_MAX_DENT * inside[0], np.bincount(labels.ravel()) / 2)
    others = np.flatnonzero(~found)[1:]
    if len(others) <= _MAX_HOLES and inside[others].sum() < inside[0]:
        for number in others:
            patch = labels == number
            found[number] = binary_fill_holes(patch).sum() == patch.sum()
    return np.asarray(found)


def _cut_out(grey: np.ndarray, patches: Patches, elsewhere: np.ndarray, factor: int) -> np.ndarray:
    """Return those flat patches of a slice that begin abruptly, in the picture and along z.

    `elsewhere` is their brightness in other slices.
    """
    from scipy.ndimage import label

    light, is_near = np.abs(grey - patches.level), ~grown(patches.flat, 1) & ~patches.unknown
    ring = light[is_near & grown(patches.flat, 3)]
    least_step = _MIN_STEP * np.median(light[is_near][::7]) if ring.size else 0
    if not ring.size or ring.mean() <= least_step / 2:
        return np.zeros(grey.shape, bool)
    labels, count = label(patches.flat)
    within = {reach: grown(labels, reach) for reach in (3, 6)}

    def means(values: np.ndarray, owners: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Return the mean for each patch, which is NaN if it has no such cells."""
        sizes = np.bincount(owners[where], minlength=count + 1)
        sums = np.bincount(owners[where], values[where], count + 1)
        return np.asarray(sums / np.where(sizes, sizes, np.nan))

    near = means(light, within[3], is_near)
    far = means(light, within[6], (within[3] == 0) & ~patches.unknown)
    is_shown = grown(~patches.flat, 3) & np.isfinite(elsewhere) & ~_outermost(grey.shape)
    shown = means(np.abs(elsewhere - patches.level), labels, is_shown)
    is_cut = (
        (np.bincount(labels.ravel()) >= max(MIN_PATCH / factor**2, 4))
        & (means(patches.speckled, within[3], is_near) < _MAX_SPECKLED)
        & (near > np.maximum(_ABRUPT * far, least_step))
        & ~(shown < _ABRUPT * near)
    )
    if not patches.is_darkest:
        is_cut &= np.isin(np.arange(count + 1), labels[[0, 0, -1, -1], [0, -1, 0, -1]])
    is_cut[0] = False
    if is_cut.any():
        is_cut &= _is_border_or_hole(labels, count)
    return np.asarray(is_cut[labels])


def _borders_and_holes(
    grey: np.ndarray, patches: Sequence[Patches], order: np.ndarray, factor: int
) -> dict[int, np.ndarray]:
    """Return the cells that are cut out, for each slice of `order` that has any."""
    flat = grown(np.array([one.flat | one.unknown for one in patches]), 1)
    cuts, balance = {}, dict.fromkeys((one.level for one in patches), 0)
    for rank, number in enumerate(order.tolist()):
        report("preparing")
        own = patches[number]
        if own.flat.any():
            cut = _cut_out(grey[number], own, _nearest_lit(grey, flat, order, rank), factor)
            surplus = int(2 * cut.sum() - own.flat.sum())
            balance[own.level] += surplus
            if surplus > 0:
                cuts[number] = cut
    # If most patches of a value are measurements, in a slice or in the stack, the rest are too.
    return {number: cut for number, cut in cuts.items() if balance[patches[number].level] > 0}


def _punched_holes(
    grey: np.ndarray, patches: Sequence[Patches], order: np.ndarray, missing: np.ndarray
) -> dict[int, np.ndarray]:
    """Return the zeros of each slice of `order` in which they are holes, be they small or many.

    The two nearest slices must be as bright in most of them as this slice is around them. A black
    speck of the specimen would leave a dip there, and zeros among few photons are within the noise.
    """
    holes = {}
    for rank, number in enumerate(order.tolist() if len(order) >= MIN_SLICES else []):
        cells = patches[number].punched & ~missing[number]
        if not cells.any():
            continue
        report("preparing")
        nearest = order[np.argsort(np.abs(np.arange(len(order)) - rank), kind="stable")[1:3]]
        around = grown(cells, 2) & ~patches[number].punched & ~missing[number]
        if not around.any():
            continue
        own, others = grey[number][around], grey[nearest]
        change = np.sqrt(np.square(others[:, around] - own).mean(axis=1).min())
        shown = others[:, cells].min(axis=0)
        is_lit = (shown > _HOLE_DEPTH * change) & (shown > _ABRUPT * np.median(own))
        is_lit &= ~np.any([patches[k].punched[cells] for k in nearest], axis=0)
        if is_lit.mean() > 0.5:
            holes[number] = cells
    return holes


def _has_spots(image: np.ndarray) -> bool:
    """Return whether something small stands out from the noise, which large blocks would hide."""
    from scipy.ndimage import uniform_filter

    deviations = np.nan_to_num(image - np.nanmean(image))
    return bool(uniform_filter(deviations, 3).max() > _SPOT_HEIGHT * deviations.std())


def _is_steady(blocks: list[np.ndarray]) -> bool:
    """Return whether these slices show one scene in about the same light, as under defocus."""
    known = np.array(blocks)
    known = known[:, np.isfinite(known).all(axis=0)]
    if len(known) < _STEADY_SLICES or known.shape[1] < _BLOCKS:
        return False
    measures = known.std(axis=1), np.abs(known.mean(axis=1))
    is_even = all(one.min() > _STEADY_CONTRAST * one.max() for one in measures)
    return bool(is_even and np.corrcoef(known)[0].min() > _SAME_SCENE)


def _unlit(blocks: list[np.ndarray]) -> set[int]:
    """Return the ranks at which a steady picture is suddenly gone, as behind a closed shutter.

    If the stack goes on, the same picture must come back. Optical sections get dark too, but they
    fade, and what follows them is something else.
    """
    known = [one[np.isfinite(one)] for one in blocks]
    levels = [float(one.mean()) if one.size else np.nan for one in known]
    contrasts = [float(one.std()) if one.size else np.nan for one in known]

    def gone_after(ranks: range) -> set[int]:
        """Walk along the stack, and return the runs of ranks that follow a sudden loss."""
        gone: set[int] = set()
        for step, rank in enumerate(ranks):
            low = _BLANK_CONTRAST * contrasts[rank]
            run = list(itertools.takewhile(lambda k: contrasts[k] < low, ranks[step + 1 :]))  # noqa: B023
            # Defocus may take all contrast, but it keeps the mean.
            if run and abs(levels[run[0]] - levels[rank]) > 3 * low:
                before, after = ranks[:step][::-1], ranks[step + 1 + len(run) :]
                nearest = [rank, *after[:1], *before[:1], *after[1:2], *before[1:2]]
                nearest = nearest[: _STEADY_SLICES + bool(after)]
                if _is_steady([blocks[k] - levels[run[0]] for k in nearest]):
                    gone.update(run)
        return gone

    ranks = range(len(blocks))
    return gone_after(ranks) | gone_after(ranks[::-1])


def _foreign(blocks: list[np.ndarray]) -> set[int]:
    """Return the ranks that show something else than their two neighbours, which agree.

    A slice with far more contrast than they have is a thin layer between dark sections.
    """
    found = set()
    for rank in range(1, len(blocks) - 1):
        three = np.array(blocks[rank - 1 : rank + 2])
        three = three[:, np.isfinite(three).all(axis=0)]
        if three.shape[1] <= 2 * _BLOCKS:
            continue
        contrasts = three.std(axis=1)
        if contrasts.all() and _STEADY_CONTRAST * contrasts[1] < contrasts[0]:
            alike = np.corrcoef(three)
            if alike[0, 2] > _ALIKE and max(alike[1, 0], alike[1, 2]) < _UNLIKE:
                found.add(rank)
    return found


def _blank_slices(grey: np.ndarray, missing: np.ndarray, order: np.ndarray) -> set[int]:
    """Return the slices of `order` that have one value, or lack the picture of their neighbours.

    One value is a measurement if it is the dark ground of other slices.
    """
    levels = {k: float(grey[k, 0, 0]) for k in order.tolist() if grey[k].min() == grey[k].max()}
    varied = [k for k in order.tolist() if k not in levels]
    grounds = {
        level
        for level in set(levels.values())
        if level == grey.min()
        and any(np.mean((grey[k] == level) & ~missing[k]) > _GROUND_SHARE for k in varied)
    }
    blank = {k for k, level in levels.items() if level not in grounds}
    shown = [k for k in order.tolist() if k not in blank]
    side = max(min(grey.shape[1:]) // _BLOCKS, 1)

    def measured(number: int) -> np.ndarray:
        return np.where(missing[number], np.nan, grey[number])

    blocks = [block_means(measured(k), side, side).ravel().astype(float) for k in shown]
    lacking = (shown[rank] for rank in _unlit(blocks) | _foreign(blocks))
    return blank | {k for k in lacking if not _has_spots(measured(k))}


def find_coverage(
    grey: np.ndarray, patches: Sequence[Patches], order: np.ndarray, factor: int, skip_blanks: bool
) -> tuple[Coverage, Choice]:
    """Find the blank slices, and the missing parts of the others.

    NaN is always missing. Slices and patches of one value are so only with `skip_blanks`. Blank
    slices stay in the order if too few others would be left, and are missing throughout.
    """
    missing = np.array([one.unknown for one in patches])
    blank = {k for k, one in enumerate(patches) if one.unknown.all()}
    with_nan = {k for k, one in enumerate(patches) if one.unknown.any()}
    cuts = {}
    if skip_blanks:
        shown = np.array([k for k in order if k not in blank], int)
        varied = np.array([k for k in shown if grey[k].min() < grey[k].max()], int)
        cuts = _borders_and_holes(grey, patches, varied, factor)
        for number, cut in cuts.items():
            missing[number] |= cut
        if cuts:
            _add_thin_ends(missing, grey)
        for number, holes in _punched_holes(grey, patches, varied, missing).items():
            missing[number] |= holes
            cuts[number] = holes
        blank |= _blank_slices(grey, missing, shown)
    if len(blank) == len(order):
        blank = set()
    missing = grown(missing, -(-_RIM // factor))
    missing[sorted(blank)] = True
    kept = np.array([k for k in order if k not in blank])
    coverage = Coverage(kept if len(kept) >= MIN_SLICES else order, missing)
    found = (sorted(numbers) for numbers in (blank, set(cuts) - blank, with_nan - blank))
    return coverage, _choice(skip_blanks, *found)


def _choice(
    skip_blanks: bool, blank: list[int], bordered: list[int], with_nan: list[int]
) -> Choice:
    if not skip_blanks:
        return Choice("Blanks", "only NaN is left out", "that was asked for", "skip_blanks=True")
    found = [f"there is no picture in {listed('slice', blank)}"] * bool(blank)
    found += [f"a patch of one value cuts into {listed('slice', bordered)}"] * bool(bordered)
    found += [f"parts of {listed('slice', with_nan)} are NaN or transparent"] * bool(with_nan)
    evidence = ", and ".join(found) or "no slice is blank, or has a border of one value"
    return Choice(
        "Blanks", "left out" if found else "none", evidence, "skip_blanks=False", not found
    )


def nearest_known(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest indices along axis 0, below and above each entry, that are not missing.

    Where one side has none, the other's is given. Where neither has, the entry's own is.
    """
    own = np.arange(len(missing), dtype=np.int32).reshape(-1, *[1] * (missing.ndim - 1))
    below = np.maximum.accumulate(np.where(missing, -1, own))
    above = np.minimum.accumulate(np.where(missing, len(own), own)[::-1])[::-1]
    above = np.where(above < len(own), above, np.where(below < 0, own, below))
    return np.where(below < 0, above, below), above
