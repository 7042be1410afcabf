"""The work on one block, wherever it runs."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._bregman import Bregman
from .._layout import Layout
from .._monitor import Gate, Gated, listening
from .._parallel import limited_threads
from .._problems.denoise.plan import Plan
from .._problems.denoise.terms import denoising_problem
from .._solvers.backends import make_backend
from .._source import read_floats
from .tiles import Block

# The columns of a block's record, which has one row per step. A checksum of 0 is "not done".
GAP, ITERATIONS, DATA, TV, NON_INTEGRAL, SPECTRUM, START, CHECKSUM = range(8)
RECORD_COLUMNS = 8


def checksum(pixels: Any) -> float:
    return zlib.crc32(read_floats(pixels).data) + 1.0


def solve_block(
    pixels: Any,
    number: int,
    block: Block,
    layout: Layout,
    plan: Plan,
    targets: Mapping[str, Any],
    threads: int,
    gate: Gate | None,
) -> None:
    """Write each iterate as it comes, and the record last: a block with one is complete."""
    settings, inner = plan.settings, block.core_in_padded
    assert settings.steps
    image = read_floats(pixels)
    shape, record = image.shape, np.empty((settings.steps, RECORD_COLUMNS))
    record[:, CHECKSUM] = checksum(image[inner])
    targets["source"][block.core] = image[inner].astype(np.float32)
    plane = image.reshape(layout.solver_shape(block.padded))
    problem = denoising_problem(plane, plan.channels[block.channel], settings)
    before: Any = problem.offset + problem.scale * problem.start
    record[:, START] = before
    if settings.data_term == "quadratic" and np.isfinite(image[inner]).any():
        record[:, START] = np.nanmean(image[inner])  # the cores' means add up to the frame's
    share_of_block = image[inner].size / image.size
    plane = plane.astype(np.float32)
    del image

    blended = np.zeros_like(plane)
    with limited_threads(threads), listening(Gated(gate)):
        solutions = Bregman(problem, settings, make_backend(settings.backend))
        shares = plan.blend(block.channel, settings.steps)
        for k, (share, solution) in enumerate(zip(shares, solutions, strict=False)):
            iterate = solution.image.reshape(shape)[inner]
            targets["iterates"][(k, *block.core)] = iterate
            if share:
                blended += np.float32(share) * solution.image
            record[k, :SPECTRUM] = solution[1:]
            record[k, DATA : TV + 1] *= share_of_block
            record[k, SPECTRUM], before = np.abs(iterate - before).mean(dtype=np.float64), iterate
        del solutions, problem
        result = plan.result(blended, plane, block.channel)
    targets["result"][block.core] = result.reshape(shape)[inner]
    targets["records"][number] = record
