"""Finding padding: pixels of one value that no detector measured.

Registration, deskewing and stitching leave margins, wedges and gaps, and a dropped frame is blank.
A measurement has noise, so the evidence is an area without any that borders abruptly on noise.
Zeros among few photons are no such area, and neither are the plateaus of a drawing. Rows that only
repeat the picture's edge are no measurement either.

The rules look only at the given pixels, so they serve a frame and a tile alike.
"""

import numpy as np

# A gap inside the picture is larger than a square of this side, and at least so wide. Pictures that
# are narrower than the square are not searched.
_SIDE, _MIN_WIDTH = 8, 3
# The width of the rim beside a flat area, in which the noise is looked for.
_RIM = 4
# In white noise, two pixels in five are a local peak or pit. A rim counts as noisy above this
# share, which is about the mean number of photons at which a margin can still be told.
_MIN_PEAK_SHARE = 0.1
# A margin must lack so many peaks close to the picture. The convex hull of scattered points leaves
# out about ten.
_MIN_MISSING_PEAKS = 25
# Beside a gap, at most this share of the pixels has the gap's value.
_MAX_EQUAL_SHARE = 0.2
# The pixels next to a gap lie at least this share as far from its value as the rest of its rim.
# Spots on a ground of zeros fade into it. A saturated patch need not pass this test.
_MIN_STEP = 0.35
_COMMON_SHARE = 0.02  # of the picture; a value that is more common may be a measurement
# A flat area with more islands than this is a dark ground with single photons on it.
_MAX_ISLANDS = 2
# A margin may hold so many labels and specks, each with at most this share of the picture's area.
_MAX_MARKS, _MAX_MARK_SHARE = 8, 0.05
# Cubic interpolation leaves ripples in a margin, which fall to a quarter with each pixel. All but
# the first are under this share of the picture's height above the margin.
_RIPPLE = 0.03
_MAX_VALUES = 3  # that are tried for gaps, the commonest first


def _peaks(plane: np.ndarray) -> np.ndarray:
    """Mark the pixels that lie above, or below, all four that are three pixels away.

    At that distance the noise is independent, even in an enlarged picture.
    """
    padded = np.pad(plane, 3, "reflect")
    others = padded[:-6, 3:-3], padded[6:, 3:-3], padded[3:-3, :-6], padded[3:-3, 6:]
    return np.asarray((plane > np.maximum.reduce(others)) | (plane < np.minimum.reduce(others)))


def _rim(area: np.ndarray) -> np.ndarray:
    """Mark the pixels outside an area that lie within `_RIM` of it."""
    from scipy.ndimage import maximum_filter

    return np.asarray(maximum_filter(area, 2 * _RIM + 1) & ~area)


def _outside_hull(marked: np.ndarray) -> np.ndarray:
    """Mark the pixels outside the convex hull of the marked ones.

    Only each row's first and last pixel can be a corner. scikit-image's `convex_hull_image` would
    take a tenth of a run.
    """
    from scipy.spatial import ConvexHull

    (height, width), rows = marked.shape, np.flatnonzero(marked.any(axis=1))
    # The pixels get a little width, so that even a single one has a hull.
    ends = marked[rows].argmax(axis=1) - 1e-4, width - 1 + 1e-4 - marked[rows, ::-1].argmax(axis=1)
    corners = [np.stack([rows + shift, end], axis=1) for end in ends for shift in (-1e-4, 1e-4)]
    # Each side of the hull is a half plane, down · y + across · x + offset ≤ 0.
    down, across, offset = ConvexHull(np.concatenate(corners)).equations.T
    across = np.where(np.abs(across) < 1e-12, 1e-12, across)
    limits = -(np.arange(height)[:, None] * down + offset) / across
    first, last = limits[:, across < 0].max(axis=1), limits[:, across > 0].min(axis=1)
    columns = np.arange(width)
    return np.asarray((columns < first[:, None]) | (columns > last[:, None]))


def _marks(plane: np.ndarray, is_other: np.ndarray) -> np.ndarray:
    """Find the few things without noise that lie apart on a flat ground, such as a scale bar.

    `is_other` is where the plane differs from that ground. Many such things are single photons.
    """
    from scipy.ndimage import label

    # Squares of the rim's width join the letters of a label, and the photons of a dim picture.
    height, width = plane.shape
    padded = np.pad(is_other, ((0, -height % _RIM), (0, -width % _RIM)))
    strips = np.asarray(padded.reshape(-1, _RIM, padded.shape[1]).any(axis=1))
    squares = strips.reshape(len(strips), -1, _RIM).any(axis=2)
    parts, count = label(squares, np.ones((3, 3)))
    if not 1 < count <= 1 + _MAX_MARKS:
        return np.zeros_like(is_other)
    areas = np.bincount(parts.ravel())
    parts = parts.repeat(_RIM, axis=0).repeat(_RIM, axis=1)[:height, :width] * is_other
    areas[0] = 0
    # Thin strokes are peaks too, but only over the ground.
    peaks = np.bincount(parts[_peaks(np.where(is_other, plane, np.nan))], minlength=count + 1)
    is_mark = (peaks < _MIN_MISSING_PEAKS) & (areas < _MAX_MARK_SHARE * areas.max())
    is_mark[0] = False
    return np.asarray(is_mark[parts])


def _margins(plane: np.ndarray, value: float) -> np.ndarray | None:
    """Find margins and wedges. A picture that was moved, turned or sheared is convex."""
    is_other = (plane != value) & ~np.isnan(plane)
    is_other &= ~_marks(plane, is_other)
    outside = _outside_hull(is_other) & ~np.isnan(plane)
    # The first test is a quick form of the last, which spares most pictures of few photons.
    if outside.sum() * is_other.mean() < _MIN_MISSING_PEAKS or not (rim := _rim(outside)).any():
        return None
    # A bright margin would hide the peaks beside it, and a dark one the pits. So both are tried.
    share = max(_peaks(np.where(outside, far, plane))[rim].mean() for far in (-np.inf, np.inf))
    if share >= _MIN_PEAK_SHARE and share * _rim(~outside).sum() >= _MIN_MISSING_PEAKS:
        return outside
    # Few photons make few peaks, but a value that is rare beside the margin is not their ground.
    is_foreign = np.mean(plane[rim] == value) < _MAX_EQUAL_SHARE
    peaks = _peaks(plane)[~outside]
    is_noisy = peaks.sum() >= max(_MIN_MISSING_PEAKS, _MIN_PEAK_SHARE**2 * peaks.size)
    return outside if is_foreign and is_noisy else None


def _rippled_margins(plane: np.ndarray, value: float) -> np.ndarray | None:
    """Find margins that interpolation has left only near `value`, if a corner is that near.

    Ripples die away from the picture, which the noise of a dark ground does not.
    """
    corners, some = np.abs(plane[[0, 0, -1, -1], [0, -1, 0, -1]] - value), plane[::_RIM, ::_RIM]
    heights = np.abs(some[np.isfinite(some) & (some != value)] - value)
    if not heights.size or not np.any(corners < (limit := _RIPPLE * np.quantile(heights, 0.75))):
        return None
    distance = np.abs(plane - value)
    is_ripple = (distance > 0) & (distance < limit)
    outside = _margins(np.where(is_ripple, value, plane), value) if is_ripple.any() else None
    if outside is None or not (is_far := outside & ~_rim(~outside)).any():
        return None
    return outside if distance[is_far].mean() < distance[outside & ~is_far].mean() / 10 else None


def _gaps(plane: np.ndarray, value: float) -> np.ndarray | None:
    """Find flat areas of any shape, where their value is rare beside them."""
    from scipy import ndimage

    is_equal = plane == value
    flat = ndimage.maximum_filter(ndimage.minimum_filter(is_equal, _MIN_WIDTH), _MIN_WIDTH)
    areas, count = ndimage.label(flat)
    islands, _ = ndimage.label(~flat)
    is_small_island = (np.bincount(islands.ravel()) < _SIDE**2)[islands] & ~flat
    beside = ndimage.maximum_filter(areas, 2 * _RIM + 1)[~flat]

    def total(values: np.ndarray) -> np.ndarray:
        """Sum the values over each area's rim."""
        return np.bincount(beside, values[~flat], count + 1)

    def mean_log_height(where: np.ndarray) -> np.ndarray:
        """Average over a part of each rim the logarithm of the distance from the flat value."""
        where = where & (height > 0)
        return total(np.log(np.where(where, height, 1))) / np.maximum(total(where), 1)

    size, height = total(np.ones_like(flat)), np.abs(plane - value)
    is_next = ndimage.binary_dilation(flat)
    is_abrupt = mean_log_height(is_next) - mean_log_height(~is_next) >= np.log(_MIN_STEP)
    is_gap = (
        (np.bincount(areas.ravel()) > _SIDE**2)
        & (total(is_equal) < _MAX_EQUAL_SHARE * size)
        & (total(_peaks(plane)) >= _MIN_PEAK_SHARE * size)
        & (total(is_small_island) <= _MAX_ISLANDS)
        & (is_abrupt | (value == np.nanmax(plane)))
    )
    is_gap[0] = False
    if not is_gap.any():
        return None
    # A gap reaches into its tips, unless that joins it to a far larger ground of the same value.
    wholes, _ = ndimage.label(is_equal)
    in_gaps, in_flats = (np.bincount(wholes.ravel(), one.ravel()) for one in (is_gap[areas], flat))
    return np.asarray((2 * in_gaps > in_flats)[wholes])


def _seams(plane: np.ndarray) -> np.ndarray | None:
    """Find whole rows of one value that have noisy rows on both sides, as between two tiles."""
    from scipy.ndimage import find_objects, label

    is_flat = plane[:, 0] == plane[:, -1]
    is_flat[is_flat] = (plane[is_flat] == plane[is_flat, :1]).all(axis=1)
    is_seam = np.zeros(len(plane), bool)
    peaks = _peaks(plane).sum(axis=1) if is_flat.any() else is_seam
    for (rows,) in find_objects(label(is_flat)[0]):
        if rows.start > 0 and rows.stop < len(plane):
            beside = min(peaks[rows.start - 1], peaks[rows.stop])
            is_seam[rows] = beside >= max(_MIN_PEAK_SHARE * plane.shape[1], _SIDE)
    return np.broadcast_to(is_seam[:, None], plane.shape) if is_seam.any() else None


def _copies_of_first_row(plane: np.ndarray) -> int:
    """Count the first rows that repeat a noisy one, as a shift that continues the edge leaves them.

    The rows after them must all differ, which those of an enlarged picture do not.
    """
    if len(plane) <= _SIDE or not np.array_equal(plane[0], plane[1]):
        return 0
    copies = int((plane != plane[0]).any(axis=1).argmax()) - 1
    after = plane[copies : copies + _SIDE]
    if copies < 1 or len(after) < _SIDE or not np.diff(after, axis=0).any(axis=1).all():
        return 0
    is_noisy = _peaks(after).mean() >= _MIN_PEAK_SHARE and (after[0] != after[0, 0]).any()
    return copies if is_noisy and plane.shape[1] >= _MIN_MISSING_PEAKS else 0


def _repeated_edges(plane: np.ndarray) -> np.ndarray:
    """Mark the rows and columns at the border that only repeat the picture's edge."""
    is_copy = np.zeros(plane.shape, bool)
    for turns in range(4):
        np.rot90(is_copy, turns)[: _copies_of_first_row(np.rot90(plane, turns))] = True
    return is_copy


def _flat_values(plane: np.ndarray) -> list[float]:
    """Return the commonest values that fill small flat strips, but not most of the rest."""
    height, width = (size // 2 * 2 for size in plane.shape)
    first, *others = (plane[y:height:2, x:width:2] for y, x in np.ndindex(2, 2))
    squares = np.where(np.all([one == first for one in others], axis=0), first, np.nan)
    strips = [
        one[2:][(one[2:] == one[1:-1]) & (one[2:] == one[:-2])] for one in (squares, squares.T)
    ]
    values, counts = np.unique(np.concatenate(strips), return_counts=True)
    commonest = [k for k in np.argsort(-counts, kind="stable")[:_MAX_VALUES] if counts[k] >= _SIDE]
    rest = first[np.isnan(squares)]
    return [value for value in values[commonest] if np.sum(rest == value) < rest.size / 2]


def _corner_values(plane: np.ndarray) -> set[float]:
    """Return the values that run along the border from a corner, as that of a margin does."""
    turned = [one[::y, ::x] for one in (plane, plane.T) for y in (1, -1) for x in (1, -1)]
    return {one[0, 0] for one in turned if (one[0, :_SIDE] == one[0, 0]).all()}


def is_blank(image: np.ndarray) -> bool:
    """Return whether an image holds at most one value, apart from missing pixels."""
    return not np.fmin.reduce(image, axis=None) < np.fmax.reduce(image, axis=None)


def _padding_of_channel(volume: np.ndarray) -> np.ndarray:
    """Mark the padding of one (z, y, x) image, slice by slice."""
    padding = np.zeros(volume.shape, bool)
    blanks = np.array([is_blank(plane) for plane in volume])
    for z in np.flatnonzero(~blanks):
        plane = volume[z]
        found = [_margins(plane, value) for value in _corner_values(plane)]
        found += [_rippled_margins(plane, value) for value in _corner_values(plane) | {0.0}]
        columns = _seams(plane.T)
        found += [_repeated_edges(plane), _seams(plane), None if columns is None else columns.T]
        for area in found:
            padding[z] |= False if area is None else area
        for value in _flat_values(plane):
            # Among few photons, the zeros that touch a margin would pass for its tips.
            is_common = np.mean(plane[~padding[z]] == value) > _COMMON_SHARE
            rest = np.where(padding[z], np.nan, plane) if is_common else plane
            if (area := _gaps(rest, value)) is not None:
                padding[z] |= area
    if blanks.all():
        return ~padding
    others = np.flatnonzero(~blanks)
    for z in np.flatnonzero(blanks):
        peaks = _peaks(volume[others[np.abs(others - z).argmin()]])
        padding[z] = peaks.mean() >= _MIN_PEAK_SHARE and peaks.sum() >= _MIN_MISSING_PEAKS
    return padding


def find_padding(channels: np.ndarray) -> np.ndarray | None:
    """Mark the (z, y, x) pixels that are padding in all of (channels, z, y, x), or return None.

    A blank image is padding throughout.
    """
    if min(channels.shape[-2:]) < _SIDE:
        return None
    padding = np.isfinite(channels[0])
    for volume in channels:
        padding &= _padding_of_channel(volume)
        if not padding.any():
            return None
    return np.asarray(padding)
