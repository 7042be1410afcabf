"""Units of length and time, in the many ways that files spell them."""

import re

_METRES = {
    "pm": 1e-12, "angstrom": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2,
    "inch": 0.0254, "dm": 0.1, "m": 1.0, "km": 1e3,
}  # fmt: skip
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_PREFIXES = {
    "pico": "p",
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "deci": "d",
    "kilo": "k",
}
_OME_NAMES = {
    **{long + "meter": short + "m" for long, short in _PREFIXES.items()},
    **{long + "second": short + "s" for long, short in _PREFIXES.items()},
    "meter": "m", "second": "s", "minute": "min", "hour": "h",
    "angstrom": "angstrom", "inch": "inch",
}  # fmt: skip
_SPELLINGS = _OME_NAMES | {
    "micron": "um", "å": "angstrom", "ångström": "angstrom", "in": "inch", "inche": "inch",
    "sec": "s", "msec": "ms", "usec": "us", "min": "min", "hr": "h",
    "px": "pixel", "pixel": "pixel",
}  # fmt: skip


def symbol(unit: object) -> str:
    """Return the standard symbol of a unit, such as "um" for "microns".

    An unknown unit stays as it is, and a missing one is "pixel".
    """
    text = re.sub(
        r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(unit or "").strip()
    )
    text = re.sub("^[µμ]", "u", text)
    return _SPELLINGS.get(text.lower().replace("metre", "meter").removesuffix("s"), text or "pixel")


def spelled_unit(unit: str) -> str:
    """Return a unit's symbol as people write it."""
    return {"um": "µm", "angstrom": "Å"}.get(unit, unit)


def long_name(unit: str) -> str | None:
    """Return the unit's name in OME-Zarr, such as "micrometer", or None if it is unknown."""
    return next((name for name, short in _OME_NAMES.items() if short == symbol(unit)), None)


def is_length(unit: str) -> bool:
    return symbol(unit) in _METRES


def is_time(unit: str) -> bool:
    return symbol(unit) in _SECONDS


def factor(unit: str, target: str) -> float:
    """Return how many of `target` make one `unit`, or 1 unless both are lengths or both times."""
    one, other = symbol(unit), symbol(target)
    sizes = next((sizes for sizes in (_METRES, _SECONDS) if one in sizes and other in sizes), None)
    return sizes[one] / sizes[other] if sizes else 1.0


def in_convenient_unit(size: float, unit: str) -> tuple[float, str]:
    """Express a length in a unit in which it lies between 1e-4 and 1e4, if there is one."""
    units = [symbol(unit), *(["um", "nm", "pm", "m"] if is_length(unit) else [])]
    sizes = ((size * factor(unit, other), other) for other in units)
    return next((one for one in sizes if 1e-4 <= one[0] <= 1e4), (size, units[0]))
