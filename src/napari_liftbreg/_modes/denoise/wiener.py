"""An empirical Wiener filter in sliding blocks of cosines.

Each coefficient of the image is kept by the share that a cleaner guide says is signal. All
blocks of a band of rows share the transform along z and y, so only x is done block by block.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import float32, kernel, routine
from ..._runtime.lanes import LANES, broadcast, load, store
from ..._runtime.monitor import report
from ..._runtime.padding import aligned_zeros
from ..._runtime.team import Team, band, launch, team_size
from ..._runtime.thread_pool import helpers_kept
from .cosines import cosines

_ROWS_AT_ONCE = 4  # sums in flight, which hide the latency of a multiplication
_PIXELS_PER_LAUNCH = 2_000_000  # about a tenth of a second
_WINDOW_TAPER = 2.0  # Kaiser's β, as in BM3D
_TINY = float32(1e-30)


class _Transform(NamedTuple):
    """A block's (z, y) frequencies lie in the lanes, and its x frequencies in the rows."""

    down: np.ndarray
    up: np.ndarray
    across: np.ndarray
    back: np.ndarray
    power: np.ndarray  # of noise of variance 1
    window_down: np.ndarray
    window_across: np.ndarray


class _Scratch(NamedTuple):
    columns: np.ndarray  # (threads, 4, x, lanes)
    blocks: np.ndarray  # (threads, 3, side, lanes)
    lines: np.ndarray  # (threads, 2, x)


@routine
def _multiply(matrix: np.ndarray, source: np.ndarray, target: np.ndarray, keep: float) -> None:
    """target = keep · target + matrix @ source"""
    for lane in range(0, source.shape[1], LANES):
        rows, out = source[:, lane:], target[:, lane:]
        for i in range(0, len(matrix), _ROWS_AT_ONCE):
            a, b = keep * load(out, i), keep * load(out, i + 1)
            c, d = keep * load(out, i + 2), keep * load(out, i + 3)
            for k in range(len(rows)):
                row = load(rows, k)
                a, b = a + matrix[i, k] * row, b + matrix[i + 1, k] * row
                c, d = c + matrix[i + 2, k] * row, d + matrix[i + 3, k] * row
            store(out, i, a)
            store(out, i + 1, b)
            store(out, i + 2, c)
            store(out, i + 3, d)


@routine
def _shrink(blocks: np.ndarray, power: np.ndarray, variance: float, caution: float) -> float:
    """Filter the first block by the second, and return the share of the noise that is left."""
    image, guide, left = blocks[0], blocks[1], broadcast(0)
    for lane in range(0, power.shape[1], LANES):
        for row in range(len(power)):
            own, lead = load(image[:, lane:], row), load(guide[:, lane:], row)
            unit = load(power[:, lane:], row)
            gain = lead * lead / (lead * lead + caution * variance * unit + _TINY)
            left = left + gain * gain * unit
            store(blocks[2][:, lane:], row, gain * own)
    store(guide, 0, left)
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
    caution: float,
    sums: np.ndarray,
    scratch: _Scratch,
) -> None:
    """`images` are the image, its guide and its variance. Bands at `corners` must not overlap."""
    columns, blocks = scratch.columns[team.rank], scratch.blocks[team.rank]
    variances, weights = scratch.lines[team.rank, 0], scratch.lines[team.rank, 1]
    side, count, width = len(transform.across), len(transform.down), images.shape[-1]
    pixels, total, nothing, all_of_it = columns[2], columns[3], float32(0), float32(1)
    for number in band(team, len(corners)):
        front, top = corners[number, 0], corners[number, 1]
        for which in range(2):
            for r in range(count):
                row = images[which, front + r // height, top + r % height]
                for x in range(width):
                    pixels[x, r] = row[x]
            _multiply(pixels, transform.down, columns[which], nothing)
        for x in range(width):
            variances[x] = weights[x] = 0
            for lane in range(0, total.shape[1], LANES):
                store(total[:, lane:], x, broadcast(0))
        for r in range(count):
            row = images[2, front + r // height, top + r % height]
            for x in range(width):
                variances[x] += row[x]
        for left in range(0, width - side + 1, stride):
            variance = nothing
            for x in range(side):
                variance += variances[left + x]
            for which in range(2):
                _multiply(
                    transform.across, columns[which][left : left + side], blocks[which], nothing
                )
            weight = all_of_it / _shrink(
                blocks, transform.power, variance / float32(count * side), caution
            )
            for x in range(side):
                weights[left + x] += weight * transform.window_across[x]
                for lane in range(0, total.shape[1], LANES):
                    store(blocks[2][:, lane:], x, weight * load(blocks[2][:, lane:], x))
            _multiply(transform.back, blocks[2], total[left : left + side], all_of_it)
        _multiply(total, transform.up, pixels, nothing)
        for r in range(count):
            z, y = front + r // height, top + r % height
            values, shares, window = sums[0, z, y], sums[1, z, y], transform.window_down[r]
            for x in range(width):
                values[x] += pixels[x, r]
                shares[x] += window * weights[x]


def _transform(power: np.ndarray) -> _Transform:
    depth, height, side = power.shape
    down, across = np.kron(cosines(depth), cosines(height)), cosines(side)
    along_z, along_y, along_x = (np.kaiser(size, _WINDOW_TAPER) for size in power.shape)
    window = np.kron(along_z, along_y)

    def in_lanes(matrix: np.ndarray) -> np.ndarray:
        return np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % LANES)))

    wide = in_lanes(down.T), in_lanes(down * window), in_lanes(power.reshape(-1, side).T)
    parts = (*wide[:2], across, (across * along_x).T, wide[2], window, along_x)
    return _Transform(*(np.ascontiguousarray(part, np.float32) for part in parts))


@helpers_kept()
def wiener_filtered(
    image: np.ndarray,
    guide: np.ndarray,
    variance: np.ndarray | float,
    power: np.ndarray,
    strides: tuple[int, ...],
    caution: float,
) -> np.ndarray:
    """The images are (z, y, x). `power`, the noise's spectrum, has a block's shape.

    The noise counts `caution` times.

    A block's width is a multiple of 4, and each stride divides the block's side.
    """
    margins = [
        (side - stride, side - stride + -size % max(stride, unit))
        for size, side, stride, unit in zip(
            image.shape, power.shape, strides, (1, 1, _ROWS_AT_ONCE), strict=True
        )
    ]
    layers = image, guide, np.broadcast_to(np.float32(variance), image.shape)
    images = np.pad(np.stack(layers, dtype=np.float32), [(0, 0), *margins], "symmetric")
    transform, sums = _transform(power), np.zeros_like(images[:2])
    (depth, height, side), width = power.shape, images.shape[-1]
    threads, lanes = team_size(image.size), transform.down.shape[1]
    scratch = _Scratch(
        aligned_zeros((threads, 4, width, lanes)),
        aligned_zeros((threads, 3, side, lanes)),
        aligned_zeros((threads, 2, width)),
    )
    caution = float32(caution)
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
                caution,
                sums,
                scratch,
            )
    inner = (
        slice(before, before + size) for (before, _), size in zip(margins, image.shape, strict=True)
    )
    values, shares = sums[(slice(None), *inner)]
    return np.asarray(values / shares)
