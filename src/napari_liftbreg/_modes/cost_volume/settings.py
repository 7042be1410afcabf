"""The settings of `solve`."""

from dataclasses import dataclass

from ..._settings.common import Settings, spacing_setting


@dataclass(frozen=True)
class SolveSettings(Settings):
    """The settings that all modes share, and the pixel spacing."""

    mode = "solve"

    spacing: tuple[float, ...] | None = spacing_setting()
