"""Any cost that is given as one image per value. A new data term starts here."""

import numpy as np

from .._lifting.envelopes import convex_hulls
from .._runtime.memory import output_bytes, solver_bytes
from .._runtime.monitor import report
from .._solvers.problem import Problem


def sampled_bytes(
    pixels: int, samples: int, itemsize: int, labels: int, steps: int, volume: bool
) -> int:
    """The peak: the cost is dropped before the solver's state is made."""
    table = pixels * itemsize * (samples + 2 * labels)
    running = solver_bytes(pixels, labels, volume) + output_bytes(pixels, steps)
    return table + max(pixels * (itemsize * samples + 100), running)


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
    span = float(labels[-1] - labels[0])
    problem = Problem(
        hulls._replace(unit=np.float32(unit / contrast)),  # type: ignore[arg-type]
        start=float(candidates[constant_costs.argmin()] - labels[0]) / span,
        labels=(labels - labels[0]) / span,
        offset=float(labels[0]),
        scale=span,
        cost_scale=contrast,
        cost_floor=floor / contrast,
        floor_is_energy=floor_is_energy,
        cost_rise=min(1.0, (4 / (len(labels) - 1)) ** 0.5),
        edges=edges,
        spacing=spacing,
    )
    return problem, contrast
