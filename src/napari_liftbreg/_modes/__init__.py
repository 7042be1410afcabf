"""The table of all modes, each of which is a subpackage that defines a `MODE`."""

from typing import Any

from .._files.writing import PathLike
from .._iteration.mode import Mode
from .._iteration.scale_space import SERIES, ScaleSpace
from . import cost_volume, denoise, focus, stereo, surface

MODES: dict[str, Mode] = {
    module.MODE.name: module.MODE for module in (denoise, stereo, focus, surface, cost_volume)
}


def mode_named(name: Any) -> Mode:
    """Return the mode of that name, or raise a ValueError that lists the names."""
    if not isinstance(name, str) or name not in MODES:
        raise ValueError(f"mode must be one of {', '.join(map(repr, MODES))}, not {name!r}.")
    return MODES[name]


def load_space(path: PathLike) -> ScaleSpace:
    """Load a saved scale space as the class that its mode uses."""
    from .._files.store import load

    record = load(path, SERIES)
    return mode_named(record.settings["mode"]).space._from_record(record)
