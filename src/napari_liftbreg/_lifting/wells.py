"""A cost with one well in each label interval: straight from either label down to its least.

Its size and its time do not depend on how finely the cost was sampled.
"""

from typing import NamedTuple

import numpy as np

from .labels import Array

_INSIDE = 0.499  # a well on a label would have a side of no length


class Wells(NamedTuple):
    ends: Array  # (l + 1, z, y, x), the cost on each label
    places: Array  # (l, z, y, x), of the well in its interval, from -½ to ½
    least: Array  # (l, z, y, x), the cost there


def wells_at(labels: np.ndarray, ends: np.ndarray, values: np.ndarray, least: np.ndarray) -> Wells:
    """`values` say where the wells lie. No well is left above its interval's ends."""
    low, width = (one.astype("f4")[:, None, None, None] for one in (labels[:-1], np.diff(labels)))
    places = ((values - low) / width - np.float32(0.5)).clip(-_INSIDE, _INSIDE)
    return Wells(ends, places, np.minimum(least, np.minimum(ends[:-1], ends[1:])))


def cost_in(wells: Wells, interval: int, place: float) -> np.ndarray:
    at, least = wells.places[interval], wells.least[interval]
    left = (wells.ends[interval] - least) * (at - place) / (at + 0.5)
    right = (wells.ends[interval + 1] - least) * (place - at) / (0.5 - at)
    return np.asarray(least + np.maximum(left, right))
