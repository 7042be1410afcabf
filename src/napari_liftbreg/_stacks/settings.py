"""The settings that say what a stack's axes are, and where its slices lie."""

from dataclasses import dataclass
from typing import ClassVar

from .._settings.common import Settings, channel_axis_setting, drift_setting, time_axis_setting
from .._settings.declared import setting
from .._settings.kinds import AXIS, NUMBERS, Axis


@dataclass(frozen=True)
class StackSettings(Settings):
    """The settings that all modes share, and those of a stack's axes."""

    task: ClassVar[str] = "a height map"  # the mode's name in a sentence

    z: tuple[float, ...] | None = setting(
        NUMBERS,
        "Each slice's position, such as 0,1.5,4; they need not be evenly spaced. By default, "
        "from the stack's own scale, or else the slices' numbers.",
    )
    z_axis: Axis = setting(
        AXIS, "The axis of the slices. auto is the one labelled z, or else the first.", "auto"
    )
    channel_axis: Axis = channel_axis_setting()
    time_axis: Axis = time_axis_setting("each a stack that gets its own height map")
    drift: float | None = drift_setting()
