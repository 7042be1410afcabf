"""From a frame's slices to measures that are aligned, evenly exposed and without gaps."""

from typing import NamedTuple

import numpy as np

from ..._images.dilation import grown
from ..._runtime.monitor import report, warn
from ..._stacks.stack import Stack
from .alignment import Slices, find_alignment
from .blanks import Coverage, find_coverage, nearest_known
from .choices import Choice, listed
from .exposure import find_gains
from .fixtures import find_fixtures, find_specimen, find_specks, hot_pixel_choice
from .registration import Registration, align_missing, align_volume
from .settings import FocusSettings
from .sharpness import FocusMeasures, measure_focus

# The focus measures feel an edge from about so many pixels further than the rim of a border.
_REACH = 3
# A photograph's dimmest colour has at least this share of the light of its brightest.
_LEAST_COLOUR = 0.3
# So many entries of a volume are filled in at once, which bounds the temporary arrays.
_ENTRIES_AT_ONCE = 1_000_000


class Preparation(NamedTuple):
    """What was found out about a frame's slices."""

    coverage: Coverage  # aligned, on the grid
    registration: Registration  # in the slices' pixels
    choices: list[Choice]
    has_values: bool  # whether any value is finite


def _middle_slice(positions: np.ndarray, order: np.ndarray) -> int:
    """Return the slice of `order` that lies nearest to the middle of their range.

    Of two, the upper one is taken, unless the lower is the middle one when blank slices count.
    """
    distances = np.abs(positions[order] - positions[order[[0, -1]]].mean())
    nearest = order[np.isclose(distances, distances.min(), atol=1e-6 * distances.max())]
    of_all = np.argsort(positions)[len(positions) // 2]
    return int(of_all if of_all in nearest else nearest[-1])


def _bridge(volumes: tuple[np.ndarray, ...], missing: np.ndarray, order: np.ndarray) -> None:
    """Give each missing cell the mean of the nearest slices that have it, which makes no peak."""
    missing = missing[order]
    rows, columns = np.nonzero(missing.any(axis=0))
    for part in np.array_split(
        np.arange(rows.size), rows.size * len(order) // _ENTRIES_AT_ONCE + 1
    ):
        report("preparing")
        y, x = rows[part], columns[part]
        below, above = (order[ranks] for ranks in nearest_known(missing[:, y, x]))
        for volume in volumes:
            volume[order[:, None], y, x] = (volume[below, y, x] + volume[above, y, x]) / 2


def _is_photograph(stack: Stack, frame: int, number: int) -> bool:
    """Return whether a slice is in colour and has light of all colours, as stains have not."""
    if not stack.is_colour:
        return False
    colours = np.nan_to_num(stack.read(frame, number)[:3, ::4, ::4]).mean(axis=(1, 2))
    return bool(colours.min() > _LEAST_COLOUR * colours.max())


def prepare_frame(
    stack: Stack, frame: int, factor: int, settings: FocusSettings
) -> tuple[FocusMeasures, np.ndarray, Preparation]:
    """Measure a frame on a grid of cells `factor` pixels wide, and correct the measures.

    The second value marks the cells of each slice whose sharpness had to be filled in.
    """
    positions = np.array(settings.z)
    measures, patches, hot_share = measure_focus(stack, frame, factor, settings.hot_pixels)
    has_values = not all(one.unknown.all() for one in patches) or bool(measures.grey.any())
    everything = np.argsort(positions)
    coverage, blanks = find_coverage(
        measures.grey, patches, everything, factor, settings.skip_blanks
    )
    del patches
    order, missing = coverage
    inner = [k for k in everything if positions[order[0]] < positions[k] < positions[order[-1]]]
    if gaps := sorted(set(inner) - set(order)):
        warn(
            f"The stack is blank in {listed('slice', gaps)}, which is left out. What lies at that "
            "height is less sharp in the fused image."
        )
    fixtures = find_fixtures(measures, coverage)
    specimen = find_specimen(measures.coarse, measures.grey, coverage)
    middle = _middle_slice(positions, order)
    slices = Slices(
        measures.grey,
        measures.coarse,
        missing,
        fixtures.everything,
        specimen,
        order,
        middle,
        factor,
    )
    registration, alignment = find_alignment(slices, settings.align)
    del slices
    if settings.hot_pixels:
        specks = find_specks(measures.grey, order)
        unmeasured = grown(missing | specks, -(-_REACH // factor)) | fixtures.spots
        hot_pixels = hot_pixel_choice(hot_share, fixtures.spots, specks)
        del specks
    else:
        unmeasured = grown(missing, -(-_REACH // factor))
        hot_pixels = Choice("Hot pixels", "not looked for", "that was asked for", "hot_pixels=True")
    if registration.has_motion:
        # Fixtures pass through the aligned slices, and are sharp for a moment wherever they are.
        unmeasured |= fixtures.everything
        missing |= fixtures.stop
    for mask in (missing, unmeasured):
        align_missing(mask, registration)
    for volume in measures:
        align_volume(volume, registration)
    spans = np.diff(np.argsort(everything)[order])
    gains, exposure = find_gains(
        measures.grey,
        unmeasured,
        order,
        spans,
        _is_photograph(stack, frame, middle),
        settings.exposure,
    )
    for volume in measures:
        volume *= gains.astype(np.float32)[:, None, None]
    if (gains != 1).any() and not registration.has_motion:
        unmeasured |= fixtures.everything  # the gains would make them flicker
    _bridge(measures, unmeasured, order)
    registration = registration._replace(gains=gains).scaled(factor)
    choices = [blanks, alignment, exposure, hot_pixels]
    return measures, unmeasured, Preparation(coverage, registration, choices, has_values)


def coverage_of(
    stack: Stack,
    frame: int,
    positions: np.ndarray,
    factor: int,
    registration: Registration,
    skip_blanks: bool,
    hot_pixels: bool,
) -> Coverage:
    """Find the aligned coverage of a further stack, whose registration is known."""
    measures, patches, _ = measure_focus(stack, frame, factor, hot_pixels, registration.has_motion)
    coverage, _ = find_coverage(measures.grey, patches, np.argsort(positions), factor, skip_blanks)
    if registration.has_motion:
        coverage.missing[:] |= find_fixtures(measures, coverage).stop
    align_missing(coverage.missing, registration.scaled(1 / factor))
    return coverage
