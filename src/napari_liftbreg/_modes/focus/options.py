"""The options of `focus`, and the images that are shown beside its heights."""

from dataclasses import dataclass
from typing import Any

from ..._iteration.mode import Extra
from ..._stacks.relief import ReliefOptions


@dataclass(frozen=True)
class FocusOptions(ReliefOptions):
    """Whether a surface is shown, beside the confidence and the all-in-focus image."""

    def extras(self, space: Any) -> list[Extra]:
        """Return the confidence, the all-in-focus image and any surface, once the run is done."""
        if space.fused is None:
            return []
        extras = [
            Extra("confidence", space.confidence, "share"),
            Extra("fused", space.fused, "input", appearance=space._stack_geometry.appearance),
        ]
        return self.with_relief(extras, space)
