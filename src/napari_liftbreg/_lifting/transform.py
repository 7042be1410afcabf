"""The subgradient transform, which makes the lifted iteration follow the classical one.

It is that of Bednarski and Lellmann (SSVM 2021), section 3.
"""

from typing import Any

import numpy as np

from .labels import Array, project

# Solutions like to rest on a label. Without a margin, in interval widths, rounding
# would hand neighbouring pixels of one flat region to different intervals.
_ON_LABEL = 1e-3


def transformed_dual(u: Array, q: Array, isotropic: bool, labels: np.ndarray, xp: Any) -> Array:
    """Give every interval the q of the interval that holds u(x).

    A pixel that is not sublabel-integral counts by its projected value, and a value on
    a label belongs to the interval below. Anisotropic TV reads each edge halfway between
    its two pixels. That is the same choice for integral pixels off the labels, and it
    keeps q a subgradient where a jump starts from a label.
    """
    image, widths = project(u, labels), np.diff(labels)
    radii = (widths / widths.mean()).tolist()
    out = xp.zeros_like(q)
    for component in range(q.shape[1]):
        value = image + 0
        if not isotropic:
            rest = (slice(None),) * component
            value[..., :-1, *rest] = 0.5 * (image[..., :-1, *rest] + image[..., 1:, *rest])
        unit = q[0, component] / radii[0]
        for i in range(1, len(radii)):
            inside = value > float(labels[i] + _ON_LABEL * widths[i])
            unit = xp.where(inside, q[i, component] / radii[i], unit)
        for i, radius in enumerate(radii):
            out[i, component] = radius * unit
    return out
