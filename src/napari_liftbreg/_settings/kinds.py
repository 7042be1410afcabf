"""The kinds of value that a setting can have: how each is checked, and read from text."""

import functools
import math
import numbers
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

MAX_LABELS = 1024  # far more than any run has needed, and little enough to allocate

Axis = int | Literal["auto"] | None
Labels = int | tuple[float, ...]


class Kind(NamedTuple):
    check: Callable[[str, Any], Any]  # of the name and the value; gives the value to keep
    parse: Callable[[Any], Any] = lambda value: value
    wanted: str = ""  # what `parse` can read
    form: str = "text"  # or "pair", "list", "switch", "axis", "choice", "file" or "image"
    choices: tuple[str, ...] = ()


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


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _axis(name: str, value: Any) -> int | str | None:
    return value if value is None or str(value) == "auto" else whole_number(name, value)


def parse_numbers(text: str) -> tuple[float, ...]:
    return tuple(float(word) for word in re.split(r"[\s,;]+", text.strip("()[], ")))


def _parse_labels(text: str) -> int | tuple[float, ...]:
    return int(text) if text.isdecimal() else parse_numbers(text)


def _parse_axis(text: str) -> int | None:
    return None if text.lower() == "none" else int(text)


def choice(*choices: str) -> Kind:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            options = ", ".join(map(repr, choices))
            raise ValueError(f"{name} must be one of {options}, not {value!r}.")
        return str(value)

    return Kind(check, form="choice", choices=choices)


def count(least: int, most: float = math.inf) -> Kind:
    return Kind(functools.partial(whole_number, least=least, most=most), int, "a whole number")


ANYTHING = Kind(lambda _, value: value)
FILE = ANYTHING._replace(form="file")
POSITIVE = Kind(positive_number, float, "a number like 0.5")
NUMBER = POSITIVE._replace(check=lambda name, value: finite_numbers(name, [value])[0])
GROWTH = POSITIVE._replace(check=_growth)
NUMBERS = Kind(finite_numbers, parse_numbers, "numbers with commas between them", "list")
SPACING = NUMBERS._replace(check=_spacing)
INTERVAL = Kind(_interval, parse_numbers, "two numbers like 0,64", "pair")
LABELS = Kind(_labels, _parse_labels, "a whole number, or values with commas between them", "list")
SWITCH = Kind(_switch, form="switch")
AXIS = Kind(_axis, _parse_axis, "an axis number, none or auto", "axis")


def parsed(name: str, kind: Kind, text: Any) -> Any:
    try:
        return kind.parse(text)
    except ValueError:
        raise ValueError(f"{name} must be {kind.wanted}, not {text!r}.") from None
