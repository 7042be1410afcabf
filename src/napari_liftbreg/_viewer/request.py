"""What a run in the viewer is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from .._images.source import Source, as_source
from .._iteration.run import MODES, settings_for
from .._modes.stereo.calibration import Calibration
from .._settings.common import Settings

_BLOCK_KEYWORDS = ("store", "scheduler")


@dataclass(frozen=True, eq=False)
class Request:
    """It holds the layers' arrays, not the layers, which may change or go in mid-run."""

    inputs: tuple[Any, ...]
    settings: Settings
    blocks: dict[str, Any] = field(default_factory=dict)  # `store` and `scheduler`, if given
    truth: Source | None = None
    calibration: Calibration | None = None

    @classmethod
    def from_call(cls, mode: str, inputs: Sequence[Any], keywords: dict[str, Any]) -> Self:
        keywords = dict(keywords)
        blocks = {
            name: value
            for name in _BLOCK_KEYWORDS
            if mode == "denoise" and (value := keywords.pop(name, None)) is not None
        }
        settings = settings_for(mode, inputs, keywords)
        named = zip(inputs, MODES[mode].inputs, strict=True)
        sources = (value if name == "values" else as_source(value, name) for value, name in named)
        return cls(tuple(sources), settings, blocks)

    @property
    def in_blocks(self) -> bool:
        return bool(self.blocks or getattr(self.settings, "tile", None))
