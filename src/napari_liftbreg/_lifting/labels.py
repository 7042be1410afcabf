"""Labels, lifting a value to the filling of their intervals, and projecting it back."""

from typing import Any

import numpy as np

from .._settings.kinds import Labels

Array = Any  # NumPy's or torch's


def label_count(labels: Labels) -> int:
    return labels if isinstance(labels, int) else len(labels)


def place_labels(labels: Labels, low: float, high: float) -> np.ndarray:
    """Spread a number of labels over [low, high]; given values stay as they are."""
    return np.linspace(low, high, labels) if isinstance(labels, int) else np.array(labels, float)


def labels_within(labels: Labels, low: float, high: float, what: str) -> np.ndarray:
    """As `place_labels`, for a cost that is only known on [low, high]."""
    placed = place_labels(labels, low, high)
    slack = 1e-6 * (high - low)
    if placed[0] < low - slack or placed[-1] > high + slack:
        raise ValueError(
            f"labels run from {placed[0]:g} to {placed[-1]:g}, outside {what} "
            f"({low:g} to {high:g}). Keep them inside, or give just their number."
        )
    return np.clip(placed, low, high)


def lift(value: float, labels: np.ndarray) -> np.ndarray:
    """Lift a value: u_i is the share of interval i that lies below it, from 0 to 1."""
    return np.asarray(np.clip((value - labels[:-1]) / np.diff(labels), 0, 1))


def project(u: Array, labels: np.ndarray) -> Array:
    """Turn a lifted image into values: the first label + Σ width_i · u_i.

    The layers are first made to satisfy 1 ≥ u_1 ≥ u_2 ≥ … ≥ 0, as a solution's do.
    """
    image, ceiling = float(labels[0]), None
    for layer, width in zip(u, np.diff(labels).tolist(), strict=True):
        ceiling = layer.clip(0, 1) if ceiling is None else layer.clip(0, 1).clip(None, ceiling)
        image = image + width * ceiling
    return image
