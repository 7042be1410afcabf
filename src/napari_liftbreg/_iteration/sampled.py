"""Building the lifted problem for a data term that is given as one cost image for each value.

Stereo, depth from focus and `solve` all go through here, and so would a new data term.
"""

import math
from dataclasses import replace

import numpy as np

from .._lifting.envelopes import convex_hulls
from .._lifting.v_shaped import VShapedCost, cost_at
from .._runtime.memory import output_bytes, solver_bytes
from .._runtime.monitor import report
from .._settings.common import Settings
from .._solvers.problem import LiftedCost, Problem

# The best constant image of a V-shaped cost is searched on about this many pixels, and at this many
# positions in each label interval.
_SAMPLED_PIXELS, _POSITIONS = 5000, 17
# The gap at which a step may end, once it is at rest.
_TOL = 0.01
# A step is at rest at this drift. It keeps the difference images within about an eighth of their
# size of the converged ones, on the benchmark's stereo pairs and focal stacks.
_DRIFT = 0.04


def with_tolerances[AnySettings: Settings](settings: AnySettings, tol: float = _TOL) -> AnySettings:
    """Fill in the cost's usual `tol`, and the usual `drift`.

    A given `tol` that is looser asks for speed, and is the only rule. A tighter one keeps the
    drift, or it could end a step sooner than the default does.
    """
    if settings.tol and settings.tol > tol:
        return settings
    return settings.with_defaults(tol=tol, drift=_DRIFT)


def sampled_bytes(
    shape: tuple[int, ...], samples: int, itemsize: int, labels: int, steps: int
) -> int:
    """Estimate a run's peak memory. The cost volume is dropped before the solver is made."""
    pixels = math.prod(shape)
    table = pixels * itemsize * (samples + 2 * labels)
    running = solver_bytes(shape, labels) + output_bytes(pixels, steps)
    return table + max(pixels * (itemsize * samples + 100), running)


def _normalized_problem(
    cost: LiftedCost,
    labels: np.ndarray,
    start: float,
    contrast: float,
    tv_weights: np.ndarray | None,
    spacing: tuple[float, ...],
) -> Problem:
    """Make the problem in the solver's units, where the labels run from 0 to 1."""
    span = float(labels[-1] - labels[0])
    return Problem(
        cost,
        start=float(start - labels[0]) / span,
        labels=(labels - labels[0]) / span,
        offset=float(labels[0]),
        scale=span,
        cost_scale=contrast,
        cost_rise=min(1.0, (4 / (len(labels) - 1)) ** 0.5),
        tv_weights=tv_weights,
        spacing=spacing,
    )


def sampled_problem(
    cost: np.ndarray,
    values: np.ndarray,
    labels: np.ndarray,
    *,
    unit: float = 1.0,
    tv_weights: np.ndarray | None = None,
    spacing: tuple[float, ...] = (1.0, 1.0, 1.0),
    floor_is_energy: bool = False,
) -> tuple[Problem, float]:
    """Make the problem for a cost of shape (samples, z, y, x), and measure the cost's contrast.

    `unit * cost[j]` is the data term ρ(x, values[j]). It is replaced by its convex hull on each
    label interval, and the iteration starts from the constant image of least cost.

    The contrast is the mean, over the pixels and the values, of ρ(x, value) − min ρ(x, ·). The
    solver's cost is divided by it. With `floor_is_energy`, the sum of the pixels' minima counts as
    part of the energy to which the duality gap is relative.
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
    hulls = hulls._replace(unit=np.float32(unit / contrast))  # type: ignore[arg-type]
    start = candidates[constant_costs.argmin()]
    problem = _normalized_problem(hulls, labels, start, contrast, tv_weights, spacing)
    problem = replace(problem, cost_floor=floor / contrast, floor_is_energy=floor_is_energy)
    return problem, contrast


def v_shaped_problem(
    cost: VShapedCost, labels: np.ndarray, tv_weights: np.ndarray | None
) -> tuple[Problem, float]:
    """As `sampled_problem`, for a cost whose least is 0 at each pixel. It is scaled in place."""
    stride = cost.at_labels[0].size // _SAMPLED_PIXELS | 1
    sample = VShapedCost(*(field.reshape(len(field), -1)[:, ::stride] for field in cost))
    positions, intervals = np.linspace(-0.5, 0.5, _POSITIONS), range(len(labels) - 1)
    means = np.array([[cost_at(sample, i, s).mean() for s in positions] for i in intervals])
    candidates = labels[:-1, None] + np.outer(np.diff(labels), positions + 0.5)
    contrast = float(means.mean()) or 1.0
    for field in (cost.at_labels, cost.minima):
        field /= np.float32(contrast)
    start = candidates.flat[means.argmin()]
    return _normalized_problem(cost, labels, start, contrast, tv_weights, (1.0, 1.0, 1.0)), contrast
