"""What `solve` can be told."""

from dataclasses import dataclass

from ..._settings.common import Settings, spacing_setting


@dataclass(frozen=True)
class SolveSettings(Settings):
    mode = "solve"

    spacing: tuple[float, ...] | None = spacing_setting()
