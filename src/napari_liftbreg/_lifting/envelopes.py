"""The lower convex envelope of a sampled cost within each label interval."""

import itertools
from typing import NamedTuple

import numpy as np

from .._runtime.compiling import float32, kernel, routine
from .._runtime.lanes import LANES, load, minimum, store
from .._runtime.monitor import report
from .._runtime.padding import aligned_zeros, padded_zeros, with_padding
from .._runtime.team import Team, band, launch, team_size
from .labels import Array

_PAIRS_PER_LAUNCH = 1_000_000_000  # of nodes; about a tenth of a second
# A sample this close to a label, in interval widths, would make an edge of no length.
_SAME_POSITION = 1e-4


class SampledCost(NamedTuple):
    """A sampled cost, replaced by its lower convex hull within each interval.

    The hull is linear between nodes. An interval's nodes are its two labels and the samples
    between them.
    """

    table: Array  # (z, y, nodes, x), float32 or uint16
    positions: Array  # of each node in its interval, from -½ to ½
    starts: Array  # (l + 1,), the first node of each interval
    unit: float  # the cost that a 1 in the table stands for


class _Nodes(NamedTuple):
    """Where the nodes lie, and how their costs are interpolated from the samples."""

    positions: np.ndarray
    starts: np.ndarray
    sample: np.ndarray  # the sample to the left of the node
    blend: np.ndarray  # the share of the next sample


def _place_nodes(values: np.ndarray, labels: np.ndarray) -> _Nodes:
    positions, values_at = [], []
    for low, high in itertools.pairwise(labels):
        margin = _SAME_POSITION * (high - low)
        inside = values[(values > low + margin) & (values < high - margin)]
        values_at.append(np.concatenate([[low], inside, [high]]))
        positions.append((values_at[-1] - low) / (high - low) - 0.5)
    starts = np.cumsum([0, *map(len, positions)])
    index = np.interp(np.concatenate(values_at), values, np.arange(len(values)))
    sample = np.minimum(index.astype(np.int64), len(values) - 2)
    blend = (index - sample).astype(np.float32)
    return _Nodes(np.concatenate(positions).astype(np.float32), starts, sample, blend)


@routine
def _convexify(positions: np.ndarray, costs: np.ndarray, spare: np.ndarray) -> None:
    """Lower each column of `costs` to its convex hull.

    From each node, the hull leaves at the least slope to any later one. That is quadratic
    in the nodes, but it vectorises, and beats a monotone chain up to hundreds of them.
    """
    for node in range(positions.size - 2):
        later, shares = costs[node + 1 :], spare[: positions.size - node - 1]
        for k in range(shares.size):
            shares[k] = (positions[node + 1] - positions[node]) / (
                positions[node + 1 + k] - positions[node]
            )
        for x in range(0, costs.shape[1], LANES):
            here, there = load(costs[:, x:], node), later[:, x:]
            least = load(there, 0) - here
            for k in range(1, shares.size):
                least = minimum(shares[k] * (load(there, k) - here), least)
            store(there, 0, here + least)


@kernel
def _fill_table(
    team: Team,
    cost: np.ndarray,
    nodes: _Nodes,
    first_row: int,
    table: np.ndarray,
    floor: np.ndarray,
    rounding: float,
    scratch: np.ndarray,
    spares: np.ndarray,
) -> None:
    """Write some rows' hulls to `table`, less each pixel's least cost, which goes to `floor`."""
    costs, lowest, width = scratch[team.rank, :-1], scratch[team.rank, -1:], cost.shape[2]
    for row in band(team, len(table)):
        for node in range(nodes.positions.size):
            out, blend = costs[node], nodes.blend[node]
            left = cost[nodes.sample[node], first_row + row]
            right = cost[nodes.sample[node] + 1, first_row + row]
            for x in range(width):
                out[x] = (float32(1) - blend) * float32(left[x]) + blend * float32(right[x])
        for x in range(0, width, LANES):
            block = costs[:, x:]
            least = load(block, 0)
            for node in range(1, len(block)):
                least = minimum(load(block, node), least)
            store(lowest[:, x:], 0, least)
        for x in range(width):
            floor[row, x] = lowest[0, x]
        for interval in range(nodes.starts.size - 1):
            start, stop = nodes.starts[interval], nodes.starts[interval + 1]
            _convexify(nodes.positions[start:stop], costs[start:stop], spares[team.rank])
        for node in range(nodes.positions.size):
            source, target = costs[node], table[row, node]
            for x in range(width):
                target[x] = source[x] - lowest[0, x] + rounding


def convex_hulls(
    cost: np.ndarray, values: np.ndarray, labels: np.ndarray, unit: float = 1.0
) -> tuple[SampledCost, float]:
    """Convexify a float32 or uint16 cost of shape (samples, z, y, x).

    Each pixel's least cost is taken out, so that offsets cost no precision and do not
    change the relative gap. Their sum is returned too.
    """
    nodes = _place_nodes(values, labels)
    samples, depth, height, width = cost.shape
    rows, count = depth * height, nodes.positions.size
    flat = cost.reshape(samples, rows, width)
    table = padded_zeros((depth, height, count, width), cost.dtype)
    whole = with_padding(table).reshape(rows, count, -1)
    floor = np.empty((rows, width), np.float32)
    threads = team_size(table.size)
    scratch = aligned_zeros((threads, count + 1, width + -width % LANES))
    spares = aligned_zeros((threads, count + LANES))
    rounding = float32(0.5 if cost.dtype.kind == "u" else 0)
    batch = max(threads, _PAIRS_PER_LAUNCH // (count * width * (8 + np.diff(nodes.starts).max())))
    for start in range(0, rows, batch):
        report("preparing")
        part = slice(start, start + batch)
        outputs = (whole[part], floor[part], rounding, scratch, spares)
        launch(_fill_table, threads, flat, nodes, start, *outputs)
    hulls = SampledCost(table, nodes.positions, nodes.starts, float32(unit))
    return hulls, unit * float(floor.sum(dtype=np.float64))
