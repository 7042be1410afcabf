"""Solving one block, on a local thread or on a cluster's worker."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...._images.source import read_floats
from ...._iteration.bregman import Bregman, combine_figures
from ...._solvers.backends import make_backend
from ...._solvers.problem import Problem
from ..measurements import Measurements
from ..plan import Plan
from ..result import frame_result
from .tiles import Block

# The columns of a block's record, which has one row per step. A checksum of 0 is "not done".
GAP, ITERATIONS, DATA, TV, NON_INTEGRAL, SPECTRUM, START, CHECKSUM = range(8)
RECORD_COLUMNS = 8
# A colour block has two more, for the starts of its other channels.
STARTS = [START, 8, 9]


def record_columns(plan: Plan) -> int:
    """Return the number of columns in a block's record."""
    return RECORD_COLUMNS + 2 * bool(plan.settings.color)


def checksum(pixels: Any) -> float:
    """Return the CRC-32 of the pixels as floats, plus 1, since 0 marks a block that is not done."""
    return zlib.crc32(read_floats(pixels).data) + 1.0


def _start_values(problems: list[Problem], core: np.ndarray, data_term: str) -> list[float]:
    """Return the value of the constant start u_0 for each of a block's planes."""
    if data_term == "quadratic" and np.isfinite(core).any():
        return list(np.nanmean(core, axis=(1, 2, 3)))  # the cores' means add up to the frame's
    return [problem.offset + problem.scale * problem.start for problem in problems]


class _RecordedWrites(list[tuple[Any, Any]]):
    """A stand-in for an array, which lists the index and the values of each assignment."""

    def __setitem__(self, index: Any, values: Any) -> None:
        self.append((index, values))


def solve_and_return(pixels: Any, **arguments: Any) -> dict[str, list[tuple[Any, Any]]]:
    """Solve a block on a worker that cannot reach the targets, and return the writes to each."""
    targets: dict[str, _RecordedWrites] = defaultdict(_RecordedWrites)
    solve_block(pixels, targets=targets, **arguments)
    return {name: list(writes) for name, writes in targets.items()}


def solve_block(
    pixels: Any,
    number: int,
    block: Block,
    plan: Plan,
    targets: Mapping[str, Any],
) -> None:
    """Solve a block with its margin, and write its core to the `targets`.

    Each iterate is written as it comes. The record is written last, so a block that has one is
    complete. A block of a time series writes its layers for the second pass in place of a result.
    """
    settings, inner, group = plan.settings, block.core_in_padded, block.group
    assert settings.steps
    image = read_floats(pixels)
    shape, record = image.shape, np.zeros((settings.steps, record_columns(plan)))
    record[:, CHECKSUM] = checksum(image[inner])
    if plan.kept_steps:
        targets["source"][block.core] = image[inner].astype(np.float32)
    planes, padding = plan.measurements(image, group)
    problems = plan.problems(planes, group)
    core = group.split(image[inner])
    if padding.mask is not None and not padding.mask.all():
        core = planes
    starts = _start_values(problems, core, settings.data_term)
    point = tuple(
        size if axis == group.layout.channel_axis else 1 for axis, size in enumerate(shape)
    )
    before = group.join([np.array([start]) for start in starts], point)
    record[:, STARTS[: before.size]] = before.ravel()
    share_of_block = image[inner].size / image.size
    planes = planes.astype(np.float32)
    del image, core

    blended = np.zeros_like(planes)
    backend = make_backend(settings.backend, problems[0].cells)
    solvers = [Bregman(problem, settings, backend) for problem in problems]
    shares = plan.blend(group, settings.steps)
    for k in plan.needed_steps(shares):
        solutions, share = [solver.solve(k + 1) for solver in solvers], shares[k]
        images = [solution.image for solution in solutions]
        if share.any():
            blended += share * images
        record[k, :SPECTRUM] = combine_figures(solutions)
        record[k, DATA : TV + 1] *= share_of_block
        if plan.kept_steps:
            iterate = group.join(padding.restore(images), shape)[inner]
            targets["iterates"][(k, *block.core)] = iterate
            record[k, SPECTRUM] = np.abs(iterate - before).mean(dtype=np.float64)
            before = iterate
    del solvers, problems, backend
    own = frame_result(plan, blended, Measurements(planes, padding), group)
    if plan.is_temporal:
        channels = slice(group.channels.start, group.channels.stop)
        place = slice(None), block.frame, channels, *group.layout.window_zyx(block.core)
        targets["layers"][place] = own.layers()[:, :, *group.layout.window_zyx(inner)]
    else:
        targets["result"][block.core] = group.join(own.restored(), shape)[inner]
    targets["records"][number] = record
