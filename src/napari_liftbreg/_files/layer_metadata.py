"""The metadata in which a run's layer keeps its true sizes and its axes' roles.

The layer itself has the scale and the labels of the run's input, so that it lies on that.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

from .._images.geometry import Geometry
from .._images.layout import Layout, relabel_axes
from .._images.source import Source

# The key in a layer's metadata of true sizes that differ from the layer's own scale.
CALIBRATION_KEY = "liftbreg_calibration"
_CALIBRATION = "scale", "translate", "units", "unmeasured", "positions", "unassigned", "shown"
# The key of the roles that a run gave the axes, which the layer's own labels may not have.
_ROLES_KEY = "liftbreg_axes"


def calibration_of(geometry: Geometry) -> dict[str, Any]:
    """Return the metadata with which a layer at `geometry.shown` keeps its true sizes."""
    if not geometry.shown:
        return {}
    return {
        CALIBRATION_KEY: {name: one for name in _CALIBRATION if (one := getattr(geometry, name))}
    }


def roles_of_run(layout: Layout, labels: Sequence[str]) -> dict[str, Any]:
    """Return the metadata with which a run's layer keeps its axes' roles, while it has `labels`."""
    roles = layout.time_axis, layout.channel_axis, layout.batch_axes
    return {_ROLES_KEY: (tuple(labels), roles)} if len(labels) > 2 else {}


def with_roles_of_run(source: Source, layer: Any) -> Source:
    """Label the axes as the layer's run took them, unless the user has relabelled them since."""
    labels, roles = layer.metadata.get(_ROLES_KEY, ((), ()))
    if tuple(labels) != tuple(layer.axis_labels):
        return source
    geometry = relabel_axes(source.geometry, Layout(source.shape, *roles))
    if geometry.roles[:-2] == source.geometry.roles[:-2]:
        return source
    return dataclasses.replace(
        source, geometry=dataclasses.replace(geometry, shown=source.geometry.placement)
    )
