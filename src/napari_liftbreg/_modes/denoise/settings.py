"""The settings and options of `denoise`."""

from dataclasses import dataclass
from typing import Any

from ..._iteration.mode import Options
from ..._settings.common import (
    Settings,
    channel_axis_setting,
    keep_setting,
    spacing_setting,
    time_axis_setting,
)
from ..._settings.declared import setting
from ..._settings.kinds import ANYTHING, INTERVAL, NUMBER, POSITIVE, SWITCH, Axis, choice, count


@dataclass(frozen=True)
class DenoiseSettings(Settings):
    """The settings that all modes share, and those of the data term, the noise and the result."""

    mode = "denoise"

    data_term: str = setting(
        choice("quadratic", "truncated", "absolute"),
        "quadratic suits ordinary noise. truncated and absolute ignore outliers, such as "
        "salt-and-pepper noise.",
        "quadratic",
    )
    channel_axis: Axis = channel_axis_setting()
    time_axis: Axis = time_axis_setting("whose steps are solved one by one")
    spacing: tuple[float, ...] | None = spacing_setting()
    value_range: tuple[float, ...] | None = setting(
        INTERVAL, "The lowest and highest label, such as 0,1. By default, the image's range."
    )
    noise: float | None = setting(
        POSITIVE,
        "The standard deviation of white noise, in the image's units. A larger one smooths more. "
        "By default the noise is measured, however it varies and is shared.",
    )
    cutoff: float | None = setting(
        POSITIVE, "For the truncated term: a pixel further off than this counts as an outlier."
    )
    tile: int | None = setting(
        count(16), "Solve in overlapping tiles of this side length, which needs less memory."
    )
    gain: float | None = setting(
        POSITIVE,
        "The camera's counts for each photon, if you know them. By default they are measured.",
    )
    offset: float | None = setting(
        NUMBER, "The camera's counts without any light. It goes with gain."
    )
    correlated: bool | None = setting(
        SWITCH,
        "Whether neighbouring pixels share their noise, as after interpolation or JPEG. If not, "
        "all grain coarser than a pixel is kept as specimen. By default the image decides.",
    )
    padding: bool | None = setting(
        SWITCH,
        "Whether to look for margins, gaps and blank frames of one value, and leave them alone. "
        "By default this is done unless a weight is given.",
    )
    hot_pixels: bool = setting(
        SWITCH,
        "Look for single pixels far beyond all their neighbours. They keep their value, and have "
        "no say in the rest of the result.",
        True,
    )
    color: bool | None = setting(
        SWITCH,
        "Whether three channels are the colours of one picture, and are denoised together. By "
        "default they are if they show the same detail.",
    )
    refine: bool = setting(
        SWITCH, "Bring back to the result the texture that the steps flatten.", True
    )
    temporal: bool | None = setting(
        SWITCH,
        "Whether a time series' result draws on neighbouring frames, where they agree. By default "
        "it does, unless the frames share their noise.",
    )
    keep: str = keep_setting()


@dataclass(frozen=True)
class BlockOptions(Options):
    """Where a block-wise run writes its outputs, and where its blocks are solved."""

    store: Any = setting(
        ANYTHING,
        "A .zarr folder to write to block by block, for data larger than memory. A run that was "
        "stopped goes on where it was.",
        placeholder="none",
        on_command_line=False,
    )
    scheduler: Any = setting(
        ANYTHING,
        "The address of a Dask scheduler whose workers should run the blocks.",
        placeholder="none",
    )

    def wants_blocks(self, settings: Any) -> bool:
        return settings.keep == "result" or any(
            value is not None for value in (self.store, self.scheduler, settings.tile)
        )
