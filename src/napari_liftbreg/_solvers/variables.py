"""The variables of the saddle-point problem, and the sums that measure a solution.

Arrays are float32, NumPy's or torch's. Images have the axes (z, y, x), and a 2-D image has one
plane. u has l layers: one for each label interval, or in the classical iteration the image
itself. The named tuples pass into Numba's kernels as they are.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._lifting.labels import Array, lift
from .._runtime.padding import padded_zeros
from .problem import Problem, uniform

# A pixel is not sublabel-integral when this much mass lies on both sides of a label.
SPLIT_MASS = 0.02
# In `Energies.scale`, no gradient or residual counts as more than the data's range, which is 1.
OUTLIER_BOUND = 1.0


class TVVariables(NamedTuple):
    """The variables of TV(u) − ⟨p, u⟩ = max ⟨q, ∇u⟩ − ⟨p, u⟩, over |q_i(x)| ≤ r_i w(x)."""

    u: Array  # (l, z, y, x)
    q: Array  # (l, axes, z, y, x), the dual of ∇u; the axes run x, y and, in 3-D, z
    p: Array  # (l, z, y, x), the last Bregman step's subgradient
    radii: Array  # (l,), r: each interval's width over the mean width
    weights: Array  # w, as (z, y, x) or as one row for all
    inverse_spacing: tuple[float, float, float]  # along x, y and z
    isotropic: bool


class DataDuals(NamedTuple):
    """The lifted data term's duals: in each interval, an affine minorant a + b·s of the cost.

    s is the position in the interval, from -½ to ½. t is a primal variable. It is the
    multiplier that makes the minorants of neighbouring intervals meet on their common label.
    """

    a: Array  # (l, z, y, x), the value in the middle of the interval
    b: Array  # (l, z, y, x), the slope
    t: Array  # (l - 1, z, y, x), the mass above each interval but the last


class Energies(NamedTuple):
    """Sums over the image. The duality gap has two parts, and both are at least 0."""

    data: float  # Σ ρ, without the data weight λ
    tv: float
    tv_gap: float  # TV(u) − ⟨q, ∇u⟩
    data_gap: float  # the same shortfall of the data term, with λ
    scale: float  # λ Σ ρ + TV with outliers cut off, which the gap is relative to
    non_integral: float  # the number of pixels that are not sublabel-integral

    @property
    def gap(self) -> float:
        return self.tv_gap + self.data_gap


def starting_point(problem: Problem, isotropic: bool) -> tuple[TVVariables, DataDuals | None]:
    """Allocate the variables, with the best constant for u and 0 for p and the duals."""
    shape, labels, widths = problem.shape, problem.labels, problem.interval_widths
    layers, axes = len(widths), 3 if shape[0] > 1 else 2
    # One allocation for all, so that even a small image gets huge pages.
    images = padded_zeros((layers * (2 + axes + 3 * (labels is not None)), *shape))
    u, p, q, rest = np.split(images, layers * np.array([1, 2, 2 + axes]))
    constant = [problem.start] if labels is None else lift(problem.start, labels)
    u[:] = np.reshape(constant, (-1, 1, 1, 1))
    inverse_spacing: Any = tuple(np.float32(1 / step) for step in problem.relative_spacing[::-1])
    tv = TVVariables(
        u=u,
        q=q.reshape(layers, axes, *shape),
        p=p,
        radii=(widths / widths.mean()).astype(np.float32),
        weights=uniform(shape) if problem.tv_weights is None else problem.tv_weights,
        inverse_spacing=inverse_spacing,
        isotropic=isotropic,
    )
    if labels is None:
        return tv, None
    t, a, b = np.split(rest, 3)
    return tv, DataDuals(a, b, np.greater(u[1:], 0, out=t[1:]))


def with_arrays_converted[Fields: tuple[Any, ...]](
    fields: Fields, convert: Callable[[np.ndarray], Array]
) -> Fields:
    """Convert a named tuple's arrays, except the `starts` of a sampled cost, which Python reads."""
    converted = {
        name: convert(value)
        for name, value in fields._asdict().items()  # type: ignore[attr-defined]
        if isinstance(value, np.ndarray) and name != "starts"
    }
    return fields._replace(**converted)  # type: ignore[attr-defined]


def add_gradient_adjoint(out: Array, q: Array, inverse_spacing: tuple[float, ...]) -> Array:
    """Add ∇ᵀq = −div q to `out`, in place. Along each axis, q is 0 at the last index."""
    for component in range(q.shape[1]):
        factor = float(inverse_spacing[component])
        flux = q[:, component] if factor == 1 else q[:, component] * factor
        later_axes = (slice(None),) * component
        out -= flux
        out[..., 1:, *later_axes] += flux[..., :-1, *later_axes]
    return out
