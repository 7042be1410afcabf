"""Any cost that is given as one image per value. A new data term starts here."""

import math
from dataclasses import replace

import numpy as np

from .._lifting.envelopes import convex_hulls
from .._lifting.wells import Wells, cost_in
from .._runtime.memory import output_bytes, solver_bytes
from .._runtime.monitor import report
from .._solvers.problem import Problem
from .._solvers.state import DataTerm

_SAMPLED_PIXELS, _PLACES = 5000, 17  # on which the best constant is looked for


def sampled_bytes(
    shape: tuple[int, ...], samples: int, itemsize: int, labels: int, steps: int
) -> int:
    """The peak: the cost is dropped before the solver's state is made."""
    pixels = math.prod(shape)
    table = pixels * itemsize * (samples + 2 * labels)
    running = solver_bytes(shape, labels) + output_bytes(pixels, steps)
    return table + max(pixels * (itemsize * samples + 100), running)


def _lifted(
    data: DataTerm,
    labels: np.ndarray,
    start: float,
    contrast: float,
    edges: np.ndarray | None,
    spacing: tuple[float, ...],
) -> Problem:
    span = float(labels[-1] - labels[0])
    return Problem(
        data,
        start=float(start - labels[0]) / span,
        labels=(labels - labels[0]) / span,
        offset=float(labels[0]),
        scale=span,
        cost_scale=contrast,
        cost_rise=min(1.0, (4 / (len(labels) - 1)) ** 0.5),
        edges=edges,
        spacing=spacing,
    )


def sampled_problem(
    cost: np.ndarray,
    values: np.ndarray,
    labels: np.ndarray,
    *,
    unit: float = 1.0,
    edges: np.ndarray | None = None,
    spacing: tuple[float, ...] = (1.0, 1.0, 1.0),
    floor_is_energy: bool = False,
) -> tuple[Problem, float]:
    """The problem for a cost of shape (samples, z, y, x), and the cost's contrast.

    The contrast is how far a typical value's cost lies above a pixel's least.
    """
    hulls, floor = convex_hulls(cost, values, labels, unit)
    means = np.empty(len(cost))
    for j, image in enumerate(cost):
        report("preparing")
        means[j] = unit * image.mean(dtype=np.float64)
    inside = values[(values > labels[0]) & (values < labels[-1])]
    candidates = np.concatenate([labels[[0]], inside, labels[[-1]]])
    constant_costs = np.interp(candidates, values, means)
    contrast = float(constant_costs.mean() - floor / cost[0].size)
    if contrast <= 1e-7 * np.abs(means).max():
        contrast = 1.0  # the cost is flat, and any scale serves
    data = hulls._replace(unit=np.float32(unit / contrast))  # type: ignore[arg-type]
    problem = _lifted(data, labels, candidates[constant_costs.argmin()], contrast, edges, spacing)
    problem = replace(problem, cost_floor=floor / contrast, floor_is_energy=floor_is_energy)
    return problem, contrast


def wells_problem(
    wells: Wells, labels: np.ndarray, edges: np.ndarray | None
) -> tuple[Problem, float]:
    """As `sampled_problem`, for wells of which each pixel's deepest is at 0."""
    stride = wells.ends[0].size // _SAMPLED_PIXELS | 1
    some = Wells(*(field.reshape(len(field), -1)[:, ::stride] for field in wells))
    places = np.linspace(-0.5, 0.5, _PLACES)
    costs = np.array(
        [[cost_in(some, k, at).mean() for at in places] for k in range(len(some.least))]
    )
    candidates = labels[:-1, None] + np.outer(np.diff(labels), places + 0.5)
    contrast = float(costs.mean()) or 1.0
    for field in (wells.ends, wells.least):
        field /= np.float32(contrast)
    start = candidates.flat[costs.argmin()]
    return _lifted(wells, labels, start, contrast, edges, (1.0, 1.0, 1.0)), contrast
