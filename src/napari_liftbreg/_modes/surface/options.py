"""The options of `surface`, and the images that are shown beside its heights."""

from dataclasses import dataclass
from typing import Any

from ..._iteration.mode import Extra
from ..._stacks.relief import ReliefOptions


@dataclass(frozen=True)
class SurfaceOptions(ReliefOptions):
    """Whether a mesh is shown, beside the confidence, the area and the projection."""

    def extras(self, space: Any) -> list[Extra]:
        """Return the images of a finished run. The area is among them if it is to scale."""
        if space.projected is None:
            return []
        extras = [
            Extra("confidence", space.confidence, "share"),
            Extra(
                "projected", space.projected, "input", appearance=space._stack_geometry.appearance
            ),
        ]
        if space._details["is_to_scale"]:
            extras.insert(0, Extra("area", space.area, "distance"))
        return self.with_relief(extras, space)
