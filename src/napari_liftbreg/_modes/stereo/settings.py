"""The settings of `stereo`, and its presets."""

from dataclasses import dataclass
from typing import Any

from ..._settings.common import Settings, drift_setting, keep_setting
from ..._settings.declared import setting
from ..._settings.kinds import INTERVAL, SWITCH, choice

STEREO_PRESETS: dict[str, dict[str, Any]] = {
    "default": {"cost": "census", "edge_weights": True, "refine": True, "rectify": True},
    "paper": {
        "cost": "gradient",
        "edge_weights": False,
        "refine": False,
        "growth": 1.0,
        "rectify": False,
    },
}


def _check_rectify(name: str, value: Any) -> Any:
    """Accept a switch, "auto", or a float that is not negative.

    A run's settings report the size of the correction here, and must be usable for another run.
    """
    is_reported = isinstance(value, float) and value >= 0
    return value if is_reported or str(value) == "auto" else SWITCH.check(name, value)


@dataclass(frozen=True)
class StereoSettings(Settings):
    """The settings that all modes share, and those of the matching and the refinement."""

    mode = "stereo"

    disparity: tuple[float, ...] | None = setting(
        INTERVAL,
        "The lowest and highest shift between the views, in pixels, such as 0,64. By default it "
        "is estimated.",
    )
    preset: str = setting(
        choice(*STEREO_PRESETS),
        "default is the most accurate. paper is the published set-up: the gradient cost, plain "
        "TV, constant steps and no refinement.",
        "default",
    )
    cost: str | None = setting(
        choice("census", "gradient", "color"),
        "How two pixels are compared. census copes best with changes of lighting.",
    )
    edge_weights: bool | None = setting(
        SWITCH, "Let depth jump more easily where the left view has an edge."
    )
    refine: bool | None = setting(
        SWITCH,
        "Check each match from the other view, and give the result filled occlusions and "
        "sub-pixel detail.",
    )
    rectify: bool | float | str = setting(
        SWITCH._replace(check=_check_rectify),
        "Measure how far the right view's rows are off, and correct them. auto does, except "
        "with the paper's preset.",
        "auto",
    )
    mosaic: bool | None = setting(
        SWITCH,
        "Take the views for raw Bayer mosaics, and smooth them to grey. By default that is done "
        "if they show the pattern.",
    )
    backdrop: bool | None = setting(
        SWITCH,
        "Put plain regions along the border, such as a sky, at the back of the result. By default "
        "that is done if their outline agrees. Off also keeps a margin in the matching.",
    )
    drift: float | None = drift_setting()
    keep: str = keep_setting()
