"""An empirical Wiener filter on the DCT of overlapping blocks.

With f a DCT coefficient of the image, g that of a cleaner guide and σ² the noise's variance in it,
the filtered coefficient is

    f · g² / (g² + σ²)

The blocks are transformed back and averaged, each under a Kaiser window and weighted by the inverse
of the noise that is left in it. This is the second stage of BM3D (Dabov, Foi, Katkovnik and
Egiazarian, 2007) without its block matching.

All blocks in a band of rows share the transform along z and y, so only the one along x is done
block by block.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import float32, kernel, routine
from ..._runtime.lanes import LANES, broadcast, load, store
from ..._runtime.matrices import ROWS_AT_ONCE, multiply
from ..._runtime.monitor import report
from ..._runtime.padding import aligned_zeros
from ..._runtime.team import Team, band, launch, team_size
from ..._runtime.thread_pool import shared_thread_pool
from .dct import dct_matrix

# A kernel call on so many pixels takes about a tenth of a second, so cancelling is quick.
_PIXELS_PER_LAUNCH = 2_000_000
# The shape of the Kaiser window, as in BM3D.
_KAISER_BETA = 2.0
_TINY = float32(1e-30)  # prevents 0 / 0


class _Transform(NamedTuple):
    """The DCT matrices of one block shape, with the noise's spectrum and the window.

    A block's (z, y) frequencies lie along the lanes, and its x frequencies along the rows. The
    inverse matrices include the window.
    """

    forward_zy: np.ndarray
    inverse_zy: np.ndarray
    forward_x: np.ndarray
    inverse_x: np.ndarray
    power: np.ndarray  # of noise of variance 1
    window_zy: np.ndarray
    window_x: np.ndarray


class _Scratch(NamedTuple):
    """Each thread's working memory for one band."""

    columns: np.ndarray  # (threads, 4, x, lanes)
    blocks: np.ndarray  # (threads, 3, side, lanes)
    lines: np.ndarray  # (threads, 2, x)


@routine
def _wiener_shrink(
    blocks: np.ndarray, power: np.ndarray, variance: float, variance_factor: float
) -> float:
    """Filter the coefficients `blocks[0]` into `blocks[2]`, guided by `blocks[1]`.

    It returns Σ gain² · power, which measures the noise that is left. The guide is overwritten.
    """
    image, guide, remaining = blocks[0], blocks[1], broadcast(0)
    for lane in range(0, power.shape[1], LANES):
        for row in range(len(power)):
            coefficient, pilot = load(image[:, lane:], row), load(guide[:, lane:], row)
            noise_power = load(power[:, lane:], row)
            gain = (
                pilot * pilot / (pilot * pilot + variance_factor * variance * noise_power + _TINY)
            )
            remaining = remaining + gain * gain * noise_power
            store(blocks[2][:, lane:], row, gain * coefficient)
    store(guide, 0, remaining)
    blocks[2, 0, 0], total = image[0, 0], float32(1)  # the mean stays as it is
    for lane in range(LANES):
        total += guide[0, lane]
    return total


@kernel
def _filter_bands(
    team: Team,
    images: np.ndarray,
    corners: np.ndarray,
    height: int,
    stride: int,
    transform: _Transform,
    variance_factor: float,
    sums: np.ndarray,
    scratch: _Scratch,
) -> None:
    """Filter all blocks of the bands whose first (z, y) are `corners`, and add them to `sums`.

    `images` holds the image, its guide and the noise's variance. `sums` holds the weighted values
    and their weights. The bands must not overlap, since the threads write them at once.
    """
    columns, blocks = scratch.columns[team.rank], scratch.blocks[team.rank]
    variances, weights = scratch.lines[team.rank, 0], scratch.lines[team.rank, 1]
    side, count, width = len(transform.forward_x), len(transform.forward_zy), images.shape[-1]
    pixels, total, zero, one = columns[2], columns[3], float32(0), float32(1)
    for number in band(team, len(corners)):
        front, top = corners[number, 0], corners[number, 1]
        for which in range(2):
            for r in range(count):
                row = images[which, front + r // height, top + r % height]
                for x in range(width):
                    pixels[x, r] = row[x]
            multiply(pixels, transform.forward_zy, columns[which], zero)
        for x in range(width):
            variances[x] = weights[x] = 0
            for lane in range(0, total.shape[1], LANES):
                store(total[:, lane:], x, broadcast(0))
        for r in range(count):
            row = images[2, front + r // height, top + r % height]
            for x in range(width):
                variances[x] += row[x]
        for left in range(0, width - side + 1, stride):
            variance = zero
            for x in range(side):
                variance += variances[left + x]
            for which in range(2):
                multiply(
                    transform.forward_x, columns[which][left : left + side], blocks[which], zero
                )
            weight = one / _wiener_shrink(
                blocks, transform.power, variance / float32(count * side), variance_factor
            )
            for x in range(side):
                weights[left + x] += weight * transform.window_x[x]
                for lane in range(0, total.shape[1], LANES):
                    store(blocks[2][:, lane:], x, weight * load(blocks[2][:, lane:], x))
            multiply(transform.inverse_x, blocks[2], total[left : left + side], one)
        multiply(total, transform.inverse_zy, pixels, zero)
        for r in range(count):
            z, y = front + r // height, top + r % height
            values, weight_sums, window = sums[0, z, y], sums[1, z, y], transform.window_zy[r]
            for x in range(width):
                values[x] += pixels[x, r]
                weight_sums[x] += window * weights[x]


def _make_transform(power: np.ndarray) -> _Transform:
    """Build the matrices for blocks of the shape of `power`, padded to whole vectors."""
    depth, height, side = power.shape
    forward_zy, forward_x = np.kron(dct_matrix(depth), dct_matrix(height)), dct_matrix(side)
    along_z, along_y, along_x = (np.kaiser(size, _KAISER_BETA) for size in power.shape)
    window = np.kron(along_z, along_y)

    def pad_to_lanes(matrix: np.ndarray) -> np.ndarray:
        return np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % LANES)))

    wide = (
        pad_to_lanes(forward_zy.T),
        pad_to_lanes(forward_zy * window),
        pad_to_lanes(power.reshape(-1, side).T),
    )
    parts = (*wide[:2], forward_x, (forward_x * along_x).T, wide[2], window, along_x)
    return _Transform(*(np.ascontiguousarray(part, np.float32) for part in parts))


@shared_thread_pool()
def wiener_filter(
    image: np.ndarray,
    guide: np.ndarray,
    variance: np.ndarray | float,
    power: np.ndarray,
    strides: tuple[int, ...],
    variance_factor: float,
) -> np.ndarray:
    """Filter a (z, y, x) image in blocks of the shape of `power`, which lie `strides` apart.

    The noise in a coefficient is σ² = variance_factor · variance · power, where `variance` is
    averaged over the block and `power` is the noise's spectrum. A block's width must be a multiple
    of 4, and each stride must divide the block's side.
    """
    margins = [
        (side - stride, side - stride + -size % max(stride, unit))
        for size, side, stride, unit in zip(
            image.shape, power.shape, strides, (1, 1, ROWS_AT_ONCE), strict=True
        )
    ]
    layers = image, guide, np.broadcast_to(np.float32(variance), image.shape)
    images = np.pad(np.stack(layers, dtype=np.float32), [(0, 0), *margins], "symmetric")
    transform, sums = _make_transform(power), np.zeros_like(images[:2])
    (depth, height, side), width = power.shape, images.shape[-1]
    threads, lanes = team_size(image.size), transform.forward_zy.shape[1]
    scratch = _Scratch(
        aligned_zeros((threads, 4, width, lanes)),
        aligned_zeros((threads, 3, side, lanes)),
        aligned_zeros((threads, 2, width)),
    )
    variance_factor = float32(variance_factor)
    run = functools.partial(launch, _filter_bands, threads, images)
    batch = max(threads, _PIXELS_PER_LAUNCH // (depth * height * width))
    for front, top in itertools.product(range(0, depth, strides[0]), range(0, height, strides[1])):
        fronts = range(front, images.shape[1] - depth + 1, depth)
        tops = range(top, images.shape[2] - height + 1, height)
        corners = np.array(list(itertools.product(fronts, tops)), np.int64)
        for start in range(0, len(corners), batch):
            report("refining")
            run(
                corners[start : start + batch],
                height,
                strides[2],
                transform,
                variance_factor,
                sums,
                scratch,
            )
    inner = (
        slice(before, before + size) for (before, _), size in zip(margins, image.shape, strict=True)
    )
    values, weight_sums = sums[(slice(None), *inner)]
    return np.asarray(values / weight_sums)
