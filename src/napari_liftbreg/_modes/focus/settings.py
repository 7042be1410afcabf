"""The settings of `focus`."""

from dataclasses import dataclass

from ..._settings.common import Settings, channel_axis_setting, drift_setting, time_axis_setting
from ..._settings.declared import setting
from ..._settings.kinds import AXIS, NUMBERS, SWITCH, Axis


@dataclass(frozen=True)
class FocusSettings(Settings):
    """The settings that all modes share, and those of the stack's axes and corrections."""

    mode = "focus"

    z: tuple[float, ...] | None = setting(
        NUMBERS,
        "Each slice's position, such as 0,1.5,4; they need not be evenly spaced. By default, "
        "from the stack's own scale, or else the slices' numbers.",
    )
    z_axis: Axis = setting(
        AXIS, "The axis of the slices. auto is the one labelled z, or else the first.", "auto"
    )
    channel_axis: Axis = channel_axis_setting()
    time_axis: Axis = time_axis_setting("each a focal stack that gets its own height map")
    drift: float | None = drift_setting()
    align: bool | None = setting(
        SWITCH,
        "Undo shift, turn and change of magnification between the slices. By default, if "
        "the slices' detail then agrees better.",
    )
    exposure: bool | None = setting(
        SWITCH,
        "Even out the slices' brightness. By default, if it changes as an exposure does, and not "
        "as fluorescence does.",
    )
    skip_blanks: bool = setting(
        SWITCH, "Leave out blank slices, and borders or holes of one value, such as black.", True
    )
    hot_pixels: bool = setting(
        SWITCH,
        "Look for hot pixels, also where demosaicing has spread them. They have no say in the "
        "heights, and stay in the fused image.",
        True,
    )
    glints: bool = setting(
        SWITCH,
        "Look for the rims of blurred glints, which seem sharp where nothing is in focus. They "
        "have no say in the heights.",
        True,
    )
