"""The settings that all modes have, and those that several do."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from .declared import Declared, setting
from .kinds import AXIS, GROWTH, LABELS, POSITIVE, SPACING, Labels, choice, count

MAX_STEPS = 10_000  # a slider with more is of no use
MAX_GROWTH = 1e30  # of growth ** (steps - 1), which must stay well within float32


@dataclass(frozen=True)
class Settings(Declared):
    """The settings of the Bregman iteration, which each mode extends in a subclass.

    A value of None is left to be chosen from the data.
    """

    mode: ClassVar[str]

    weight: float | None = setting(
        POSITIVE,
        "How strongly the first step smooths; larger is flatter. With a weight, the result is the "
        "last step. By default it is chosen from the data.",
    )
    growth: float | None = setting(
        GROWTH,
        "How much longer each step is than the one before. 1 gives the paper's constant steps.",
    )
    steps: int | None = setting(
        count(1, MAX_STEPS),
        "The number of steps. By default the run ends where only noise would be added.",
    )
    tv: str = setting(
        choice("isotropic", "anisotropic"),
        "How edge length is measured. isotropic treats all directions alike; anisotropic favours "
        "upright and level edges.",
        "isotropic",
        label="TV",
    )
    labels: Labels | None = setting(
        LABELS,
        "The number of labels for lifting, or their values, such as 0,0.5,1. More follow a "
        "non-convex cost better, and take longer.",
    )
    subgradient: str = setting(
        choice("raw", "transformed"),
        "For lifted runs: raw goes on from what the solver found, transformed follows the "
        "classical iteration.",
        "raw",
    )
    tol: float | None = setting(
        POSITIVE,
        "The relative duality gap at which a step counts as solved. Smaller is more exact, and "
        "slower.",
    )
    max_iterations: int = setting(
        count(1), "A step that needs more iterations than this stops with a warning.", 10_000
    )
    backend: str = setting(
        choice("auto", "numba", "torch"),
        "Where to compute. auto takes torch where it has CUDA and proves faster.",
        "auto",
    )

    def __post_init__(self) -> None:
        """Check each value, and that the last step's `growth ** (steps - 1)` is not too large."""
        super().__post_init__()
        if self.growth and self.steps:
            most = 1 + math.log(MAX_GROWTH) / max(math.log(self.growth), 1e-12)
            if self.steps > most:
                raise ValueError(
                    f"steps={self.steps} with growth={self.growth:g} overflows the data term. "
                    f"Use at most {int(most)} steps, or a smaller growth."
                )

    @property
    def max_drift(self) -> float:
        """The `drift` of the modes that have one. With 0, the gap alone ends a step."""
        return getattr(self, "drift", None) or 0.0

    @property
    def keeps_steps(self) -> bool:
        """Whether the iterates are kept. Some modes have a `keep` that says otherwise."""
        return bool(getattr(self, "keep", "steps") == "steps")

    def as_dict(self) -> dict[str, Any]:
        """Return the mode's name and all values, with tuples as lists, as JSON gives them back."""
        plain = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}
        return {"mode": self.mode, **plain}


def drift_setting() -> Any:
    """Declare the `drift` field, for the modes whose cost is sampled."""
    return setting(
        POSITIVE,
        "How far a step's image may still be moving when it counts as solved, as a share of the "
        "change so far. Smaller is more exact, and slower. A loose tol alone turns this off.",
    )


def keep_setting() -> Any:
    """Declare the `keep` field, for the modes that have a short way."""
    return setting(
        choice("steps", "result"),
        "result is the short way: it skips the early steps, and keeps none of the others.",
        "steps",
    )


def channel_axis_setting() -> Any:
    """Declare the `channel_axis` field, for the modes that have one."""
    return setting(
        AXIS,
        "The axis that holds colours or channels. auto follows the image's own labels; none says "
        "that there is no such axis, so three axes are a volume.",
        "auto",
    )


def time_axis_setting(treatment: str) -> Any:
    """Declare the `time_axis` field. `treatment` says what the mode does with the frames."""
    return setting(
        AXIS,
        f"The axis that holds frames, {treatment}. auto follows the image's own labels.",
        "auto",
    )


def spacing_setting() -> Any:
    """Declare the `spacing` field, for the modes that have one."""
    return setting(
        SPACING,
        "The pixel size along each spatial axis, such as 3,1,1. By default, the proportions of "
        "the image's scale.",
    )
