"""The options of `focus`, and the images that are shown beside its heights."""

from dataclasses import dataclass
from typing import Any

from ..._iteration.mode import Extra, Options
from ..._settings.declared import setting
from ..._settings.kinds import SWITCH
from ..._stacks.relief import relief


@dataclass(frozen=True)
class FocusOptions(Options):
    """Whether a surface is shown, beside the confidence and the all-in-focus image."""

    surface: bool = setting(
        SWITCH, "Add a textured Surface layer, for napari's 3-D view.", False, on_command_line=False
    )

    def extras(self, space: Any) -> list[Extra]:
        """Return the confidence, the all-in-focus image and any surface, once the run is done."""
        if space.fused is None:
            return []
        extras = [
            Extra("confidence", space.confidence, "share"),
            Extra("fused", space.fused, "input", appearance=space._stack_geometry.appearance),
        ]
        return [*extras, relief(space)] if self.surface else extras
