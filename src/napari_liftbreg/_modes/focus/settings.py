"""The settings of `focus`."""

from dataclasses import dataclass

from ..._settings.declared import setting
from ..._settings.kinds import SWITCH
from ..._stacks.settings import StackSettings


@dataclass(frozen=True)
class FocusSettings(StackSettings):
    """The settings of a stack, and those of the corrections to its slices."""

    mode = "focus"
    task = "depth from focus"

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
