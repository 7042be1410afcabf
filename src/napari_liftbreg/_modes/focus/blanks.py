"""Telling what is no measurement: blank slices, and the borders and holes of the others."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import report
from .choices import Choice, listed
from .dilation import grown
from .patches import MIN_PATCH, Patches
from .stack import MIN_SLICES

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
# A slice is blank if it has less than the first share of its neighbour's contrast, although that
# neighbour has the second share of the next one's. A specimen fades more evenly.
_BLANK_CONTRAST, _STEADY_CONTRAST = 0.1, 0.6
# Contrast is measured between about so many blocks along a side, which defocus changes little.
_BLOCKS = 12
# Slices agree if those blocks correlate by the first figure, and are unrelated below the second.
_ALIKE, _UNLIKE = 0.9, 0.3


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
    cut = is_cut[labels]
    # Where most patches fade in, their value is a measurement, and the rest are abrupt by chance.
    return np.asarray(cut & (2 * cut.sum() > patches.flat.sum()))


def _unlit(blocks: list[np.ndarray]) -> set[int]:
    """Return the ranks at which the picture is suddenly gone, as when a shutter stayed closed."""
    known = [one[np.isfinite(one)] for one in blocks]
    levels = [float(one.mean()) if one.size else np.nan for one in known]
    contrasts = [float(one.std()) if one.size else np.nan for one in known]

    def gone_after(ranks: range) -> set[int]:
        """Walk along the stack, and return the runs of ranks that follow a sudden loss."""
        gone: set[int] = set()
        for step, rank in enumerate(ranks):
            low = _BLANK_CONTRAST * contrasts[rank]
            run = list(itertools.takewhile(lambda k: contrasts[k] < low, ranks[step + 1 :]))  # noqa: B023
            beside = [*ranks[max(step - 1, 0) : step], *ranks[step + 1 + len(run) :][:1]]
            is_steady = any(contrasts[k] > _STEADY_CONTRAST * contrasts[rank] for k in beside)
            # Defocus may take all contrast, but it keeps the mean.
            if run and is_steady and abs(levels[run[0]] - levels[rank]) > 3 * low:
                gone.update(run)
        return gone

    ranks = range(len(blocks))
    return gone_after(ranks) | gone_after(ranks[::-1])


def _foreign(blocks: list[np.ndarray]) -> set[int]:
    """Return the ranks that show something else than their two neighbours, which agree."""
    found = set()
    for rank in range(1, len(blocks) - 1):
        three = np.array(blocks[rank - 1 : rank + 2])
        three = three[:, np.isfinite(three).all(axis=0)]
        if three.shape[1] > 2 * _BLOCKS and three.std(axis=1).all():
            alike = np.corrcoef(three)
            if alike[0, 2] > _ALIKE and max(alike[1, 0], alike[1, 2]) < _UNLIKE:
                found.add(rank)
    return found


def find_coverage(
    grey: np.ndarray, patches: Sequence[Patches], order: np.ndarray, factor: int, skip_blanks: bool
) -> tuple[Coverage, Choice]:
    """Find the blank slices, and the missing parts of the others.

    NaN is always missing. Slices and patches of one value are so only with `skip_blanks`. Blank
    slices stay in the order if too few others would be left.
    """
    missing = np.array([one.unknown for one in patches])
    blank = {k for k, one in enumerate(patches) if one.unknown.all()}
    bordered = []
    if skip_blanks:
        blank |= {k for k, image in enumerate(grey) if image.min() == image.max()}
        shown = np.array([k for k in order if k not in blank], int)
        flat = grown(np.array([one.flat for one in patches]) | missing, 1)
        for rank, number in enumerate(shown.tolist()):
            report("preparing")
            if patches[number].flat.any():
                elsewhere = _nearest_lit(grey, flat, shown, rank)
                cut = _cut_out(grey[number], patches[number], elsewhere, factor)
                missing[number] |= cut
                bordered += [number] * bool(cut.any())
        if bordered:
            _add_thin_ends(missing, grey)
        side = max(min(grey.shape[1:]) // _BLOCKS, 1)
        images = (np.where(missing[k], np.nan, grey[k]) for k in shown)
        blocks = [block_means(image, side, side).ravel().astype(float) for image in images]
        blank |= {int(shown[rank]) for rank in _unlit(blocks) | _foreign(blocks)}
    if len(order) - len(blank) < MIN_SLICES:
        blank = set()
    missing = grown(missing, -(-_RIM // factor))
    missing[sorted(blank)] = True
    coverage = Coverage(np.array([k for k in order if k not in blank]), missing)
    return coverage, _choice(sorted(blank), sorted(set(bordered) - blank), skip_blanks)


def _choice(blank: list[int], bordered: list[int], skip_blanks: bool) -> Choice:
    if not skip_blanks:
        return Choice("Blanks", "only NaN is left out", "that was asked for", "skip_blanks=True")
    found = [f"there is no picture in {listed('slice', blank)}"] * bool(blank)
    found += [f"a patch of one value cuts into {listed('slice', bordered)}"] * bool(bordered)
    evidence = ", and ".join(found) or "no slice is blank, or has a border of one value"
    return Choice("Blanks", "left out" if found else "none", evidence, "skip_blanks=False")


def nearest_known(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest indices along axis 0, below and above each entry, that are not missing.

    Where one side has none, the other's is given. Where neither has, the entry's own is.
    """
    own = np.arange(len(missing), dtype=np.int32).reshape(-1, *[1] * (missing.ndim - 1))
    below = np.maximum.accumulate(np.where(missing, -1, own))
    above = np.minimum.accumulate(np.where(missing, len(own), own)[::-1])[::-1]
    above = np.where(above < len(own), above, np.where(below < 0, own, below))
    return np.where(below < 0, above, below), above
