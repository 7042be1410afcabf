"""Every setting, with its default and its check. All front ends go through these."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from .._lifting.labels import Labels

CHOICES = {
    "tv": ("isotropic", "anisotropic"),
    "subgradient": ("raw", "transformed"),
    "backend": ("auto", "numba", "torch"),
    "data_term": ("quadratic", "truncated", "absolute"),
    "cost": ("census", "gradient", "color"),
    "preset": ("default", "paper"),
}
MAX_STEPS = 10_000
MAX_LABELS = 1024
MAX_GROWTH = 1e30  # of growth ** (steps - 1)

STEREO_PRESETS: dict[str, dict[str, Any]] = {
    "default": {"cost": "census", "edge_weights": True, "refine": True},
    "paper": {"cost": "gradient", "edge_weights": False, "refine": False, "growth": 1.0},
}


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}.")
    return float(value)


def whole_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise ValueError(f"{name}={number} is more than time and memory allow. Use at most {most}.")
    return number


def finite_numbers(name: str, value: Any) -> tuple[float, ...]:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a sequence of numbers, not {value!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, without NaN or inf.")
    return tuple(array.astype(float).tolist())


def increasing_numbers(name: str, value: Any) -> tuple[float, ...]:
    values = finite_numbers(name, value)
    if len(values) < 2 or np.any(np.diff(values) <= 0):
        raise ValueError(f"{name} must be two or more strictly increasing numbers.")
    return values


def _interval(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a pair (low, high), such as (0, {value}).")
    values = finite_numbers(name, value)
    if len(values) != 2 or values[0] >= values[1]:
        raise ValueError(f"{name} must be a pair (low, high) with low < high, not {value!r}.")
    return values


def _growth(name: str, value: Any) -> float:
    if positive_number(name, value) < 1:
        raise ValueError(f"{name} must be at least 1 (constant steps), not {value}.")
    return float(value)


def _labels(name: str, value: Any) -> Labels:
    if isinstance(value, numbers.Real):
        return whole_number(name, value, 2, MAX_LABELS)
    values = increasing_numbers(name, value)
    whole_number(name, len(values), 2, MAX_LABELS)
    return values


def _spacing(name: str, value: Any) -> tuple[float, ...]:
    return tuple(positive_number(name, step) for step in finite_numbers(name, value))


def _choice(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in CHOICES[name]:
        options = ", ".join(map(repr, CHOICES[name]))
        raise ValueError(f"{name} must be one of {options}, not {value!r}.")
    return str(value)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _axis(name: str, value: Any) -> int | str | None:
    return value if value is None or str(value) == "auto" else whole_number(name, value)


_CHECKS: dict[str, Any] = {
    **dict.fromkeys(CHOICES, _choice),
    **dict.fromkeys(("weight", "tol", "noise", "cutoff", "gain"), positive_number),
    **dict.fromkeys(("value_range", "disparity"), _interval),
    **dict.fromkeys(("edge_weights", "refine", "color"), _switch),
    **dict.fromkeys(("channel_axis", "time_axis"), _axis),
    "offset": lambda name, value: finite_numbers(name, [value])[0],
    "growth": _growth,
    "steps": lambda name, value: whole_number(name, value, 1, MAX_STEPS),
    "max_iterations": lambda name, value: whole_number(name, value, 1),
    "tile": lambda name, value: whole_number(name, value, 16),
    "labels": _labels,
    "spacing": _spacing,
}

Axis = int | Literal["auto"] | None


@dataclass(frozen=True)
class Settings:
    """None leaves a value to be chosen from the data."""

    mode: ClassVar[str]

    weight: float | None = None
    growth: float | None = None
    steps: int | None = None
    tv: str = "isotropic"
    labels: Labels | None = None
    subgradient: str = "raw"
    tol: float | None = None
    max_iterations: int = 10_000
    backend: str = "auto"

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _CHECKS[field.name](field.name, value))
        if self.growth and self.steps:
            most = 1 + math.log(MAX_GROWTH) / max(math.log(self.growth), 1e-12)
            if self.steps > most:
                raise ValueError(
                    f"steps={self.steps} with growth={self.growth:g} overflows the data term. "
                    f"Use at most {int(most)} steps, or a smaller growth."
                )

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in keywords:
            if name not in known:
                raise TypeError(f"{cls.mode} has no setting {name!r}. It has: {', '.join(known)}.")
        return cls(**keywords)

    def with_defaults(self, **defaults: Any) -> Self:
        """Fill in what was left out."""
        missing = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **missing)

    def given(self) -> dict[str, Any]:
        """The keywords that differ from the defaults."""
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        return {name: value for name, value in vars(self).items() if value != defaults[name]}

    def as_dict(self) -> dict[str, Any]:
        """In the types that JSON gives back."""
        plain = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}
        return {"mode": self.mode, **plain}


@dataclass(frozen=True)
class DenoiseSettings(Settings):
    mode = "denoise"

    data_term: str = "quadratic"
    channel_axis: Axis = "auto"
    time_axis: Axis = "auto"
    spacing: tuple[float, ...] | None = None
    value_range: tuple[float, ...] | None = None
    noise: float | None = None
    cutoff: float | None = None
    tile: int | None = None
    gain: float | None = None
    offset: float | None = None
    color: bool | None = None
    refine: bool = True


@dataclass(frozen=True)
class StereoSettings(Settings):
    mode = "stereo"

    disparity: tuple[float, ...] | None = None
    preset: str = "default"
    cost: str | None = None
    edge_weights: bool | None = None
    refine: bool | None = None


@dataclass(frozen=True)
class SolveSettings(Settings):
    mode = "solve"

    spacing: tuple[float, ...] | None = None
