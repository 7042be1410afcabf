"""The settings of `surface`."""

from dataclasses import dataclass
from typing import Any

from ..._settings.declared import setting
from ..._settings.kinds import INTERVAL, NUMBER, POSITIVE, SWITCH, choice, count, positive_number
from ..._stacks.settings import StackSettings


def _thickness(name: str, value: Any) -> float:
    """Check a band's thickness. A band of less than one slice could fall between two."""
    if positive_number(name, value) < 1:
        raise ValueError(f"{name} is counted in slices, and must be at least 1, not {value}.")
    return float(value)


@dataclass(frozen=True)
class SurfaceSettings(StackSettings):
    """The settings of a stack, and those that say which layer is meant and how it is projected."""

    mode = "surface"
    task = "a surface projection"

    channel: int = setting(
        count(0), "The channel in which the layer is found, counted from 0. All are projected.", 0
    )
    layer: str | None = setting(
        choice("upper", "lower"),
        "Which of two layers to take. upper is the one at the smaller z, which is usually the "
        "lower slice numbers. By default, the one that covers more of the picture.",
    )
    slices: tuple[float, ...] | None = setting(
        INTERVAL,
        "The first and the last slice in which the layer is looked for, counted from 0.",
        placeholder="all",
    )
    offset: float = setting(
        NUMBER, "How many slices the band lies below the surface. Negative is above it.", 0.0
    )
    thickness: float | None = setting(
        POSITIVE._replace(check=_thickness),
        "How many slices thick the projected band is. By default, about as thick as the layer.",
    )
    method: str = setting(
        choice("max", "mean"),
        "max takes the band's brightest value, which suits segmenting. mean suits measuring.",
        "max",
    )
    pattern: bool | None = setting(
        SWITCH,
        "Find the layer by its pattern of cells, and not by its plain brightness. By default, if "
        "some layer has a pattern.",
    )
    cell_size: float | None = setting(
        POSITIVE,
        "The diameter of a cell in pixels. Larger values give a stiffer surface. By default it "
        "is measured.",
    )
    layer_thickness: float | None = setting(
        POSITIVE,
        "How thick the layer looks along z, in slices, as the full width at half maximum. By "
        "default it is measured.",
    )
    pixel_size: float | None = setting(
        POSITIVE,
        "The width of a pixel in the unit of the heights, for the area and the relief. By "
        "default, from the stack's own scale.",
    )
    keep: str = setting(
        choice("steps", "result"),
        "result keeps none of the steps, and so has only one frame of a series in memory at once.",
        "steps",
    )
