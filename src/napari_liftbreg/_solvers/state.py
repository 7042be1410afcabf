"""What the scheme and its back ends hand to each other.

Arrays are float32, NumPy's or torch's. Images have the axes (z, y, x); a 2-D image has
one plane. The named tuples pass into Numba kernels as they are.
"""

from typing import NamedTuple

from .._lifting.envelopes import Hulls
from .._lifting.labels import Array
from .._lifting.wells import Wells


class Variation(NamedTuple):
    """The variables of the regulariser, for l layers: label intervals, or the image itself."""

    u: Array  # (l, z, y, x)
    q: Array  # (l, axes, z, y, x), the dual of ∇u; the axes run x, y and, in 3-D, z
    p: Array  # (l, z, y, x), the last step's subgradient
    radii: Array  # (l,), the bound on |q|: each interval's width over the mean width
    edges: Array  # (z, y, x) or one row for all, a further factor on that bound
    reach: tuple[float, float, float]  # 1 / spacing along x, y, z
    isotropic: bool


class Fidelity(NamedTuple):
    """The classical data term ½ known · (u − image)²."""

    image: Array  # (z, y, x)
    known: Array  # (z, y, x) or one row for all; 0 where the pixel is missing


class Lines(NamedTuple):
    """The variables of the lifted data term: per interval, a line below its cost."""

    t: Array  # (l - 1, z, y, x), the mass above each interval
    height: Array  # (l, z, y, x), the line's value in the middle of the interval
    slope: Array  # (l, z, y, x), its rise over the interval


class Arcs(NamedTuple):
    """The exact cost ½ min((u − image)², cutoff²), or |u − image|."""

    image: Array
    known: Array
    labels: Array
    cutoff: float
    absolute: bool


DataTerm = Fidelity | Hulls | Arcs | Wells


class Rates(NamedTuple):
    """The step's data weight, and the step sizes of the iteration."""

    fidelity: float  # the factor on the data term when that on TV is 1
    screen: float  # the data term's stiffness in the u-step
    q: float
    height: float
    slope: float
    t: float
    relaxation: float


class Energies(NamedTuple):
    """Sums over the image. Both parts of the duality gap are at least 0."""

    data: float  # without the factor `Rates.fidelity`
    tv: float
    tv_gap: float
    data_gap: float
    scale: float  # the step's energy, with outliers cut off
    non_integral: float

    @property
    def gap(self) -> float:
        return self.tv_gap + self.data_gap


# A pixel is not sublabel-integral when this much mass lies on both sides of a label.
SPLIT_MASS = 0.02
# In units of the data's range: what one outlier can add to `Energies.scale`.
OUTLIER_REACH = 1.0


def add_divergence(out: Array, q: Array, reach: tuple[float, float, float]) -> Array:
    """Add ∇ᵀq to `out`, in place."""
    for component in range(q.shape[1]):
        flow = (
            q[:, component] if reach[component] == 1 else q[:, component] * float(reach[component])
        )
        rest = (slice(None),) * component
        out -= flow
        out[..., 1:, *rest] += flow[..., :-1, *rest]
    return out
