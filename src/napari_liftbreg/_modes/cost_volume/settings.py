"""The settings of `solve`."""

from dataclasses import dataclass

from ..._settings.common import Settings, drift_setting, spacing_setting


@dataclass(frozen=True)
class SolveSettings(Settings):
    """The settings that all modes share, the pixel spacing and the drift."""

    mode = "solve"

    spacing: tuple[float, ...] | None = spacing_setting()
    drift: float | None = drift_setting()
