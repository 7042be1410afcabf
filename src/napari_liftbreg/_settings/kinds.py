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
    """A type of setting: how its values are checked, parsed from text, and entered in a form."""

    check: Callable[[str, Any], Any]  # takes the name and the value; returns the value to keep
    parse: Callable[[Any], Any] = lambda value: value
    expected_text: str = ""  # describes what `parse` can read, for error messages
    form: str = "text"  # or "pair", "list", "switch", "axis", "choice", "file" or "image"
    choices: tuple[str, ...] = ()


def positive_number(name: str, value: Any) -> float:
    """Return `value` as a float, or raise unless it is a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}.")
    return float(value)


def whole_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> int:
    """Return `value` as an int, or raise unless it is an integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise ValueError(f"{name}={number} is more than time and memory allow. Use at most {most}.")
    return number


def finite_numbers(name: str, value: Any) -> tuple[float, ...]:
    """Return `value` as a tuple of floats, or raise unless it is a sequence of finite numbers."""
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
    """Return `value` as a tuple, or raise unless it is two or more strictly increasing numbers."""
    values = finite_numbers(name, value)
    if len(values) < 2 or np.any(np.diff(values) <= 0):
        raise ValueError(f"{name} must be two or more strictly increasing numbers.")
    return values


def _interval(name: str, value: Any) -> tuple[float, ...]:
    """Check a pair (low, high) with low < high."""
    if isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a pair (low, high), such as (0, {value}).")
    values = finite_numbers(name, value)
    if len(values) != 2 or values[0] >= values[1]:
        raise ValueError(f"{name} must be a pair (low, high) with low < high, not {value!r}.")
    return values


def _growth(name: str, value: Any) -> float:
    """Check a growth factor, which must be at least 1."""
    if positive_number(name, value) < 1:
        raise ValueError(f"{name} must be at least 1 (constant steps), not {value}.")
    return float(value)


def _labels(name: str, value: Any) -> Labels:
    """Check a number of labels, or an increasing sequence of their values."""
    if isinstance(value, numbers.Real):
        return whole_number(name, value, 2, MAX_LABELS)
    values = increasing_numbers(name, value)
    whole_number(name, len(values), 2, MAX_LABELS)
    return values


def _spacing(name: str, value: Any) -> tuple[float, ...]:
    """Check a sequence of positive pixel sizes."""
    return tuple(positive_number(name, step) for step in finite_numbers(name, value))


def _switch(name: str, value: Any) -> bool:
    """Check a Python or NumPy boolean."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _axis(name: str, value: Any) -> int | str | None:
    """Check an axis number, "auto" or None. Its range is checked later, against the image."""
    return value if value is None or str(value) == "auto" else whole_number(name, value)


def parse_numbers(text: str) -> tuple[float, ...]:
    """Parse numbers separated by commas, semicolons or spaces, with or without brackets."""
    return tuple(float(word) for word in re.split(r"[\s,;]+", text.strip("()[], ")))


def _parse_labels(text: str) -> int | tuple[float, ...]:
    return int(text) if text.isdecimal() else parse_numbers(text)


def _parse_axis(text: str) -> int | None:
    return None if text.lower() == "none" else int(text)


def choice(*choices: str) -> Kind:
    """Return the kind of a setting that is one of the given strings."""

    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            options = ", ".join(map(repr, choices))
            raise ValueError(f"{name} must be one of {options}, not {value!r}.")
        return str(value)

    return Kind(check, form="choice", choices=choices)


def count(least: int, most: float = math.inf) -> Kind:
    """Return the kind of a setting that is an integer from `least` to `most`."""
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


def parse_setting(name: str, kind: Kind, text: Any) -> Any:
    """Parse the text of the setting `name`, or raise a ValueError that says what is expected."""
    try:
        return kind.parse(text)
    except ValueError:
        raise ValueError(f"{name} must be {kind.expected_text}, not {text!r}.") from None
