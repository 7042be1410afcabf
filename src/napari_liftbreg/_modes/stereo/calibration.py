"""Middlebury's calib.txt."""

import codecs
import math
import re
from pathlib import Path
from typing import NamedTuple

_LARGEST_FILE = 100_000
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Calibration(NamedTuple):
    focal_length: float
    baseline: float
    offset: float = 0.0
    disparities: float | None = None  # `ndisp`
    width: float | None = None

    def scaled(self, factor: float) -> "Calibration":
        """For images resized by `factor`."""
        in_pixels = {name: value for name, value in self._asdict().items() if name != "baseline"}
        return self._replace(
            **{name: value and factor * value for name, value in in_pixels.items()}
        )

    def check_width(self, width: int) -> None:
        if self.width is not None and abs(self.width - width) > 0.02 * width:
            raise ValueError(
                f"The calibration is for images {self.width:g} pixels wide, and these are "
                f"{width}. Use the calib.txt of this size."
            )


def _entries(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        raw = file.read(_LARGEST_FILE)
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    entries: dict[str, str] = {}
    for line in raw.decode(encoding, errors="replace").splitlines():
        name, equals, value = line.partition("#")[0].partition("=")
        name, value = name.strip().lower(), " ".join(value.split())
        if equals and entries.setdefault(name, value) != value:
            raise ValueError(f"{path} gives {name} twice, with different values.")
    return entries


def read_calibration(path: Path) -> Calibration:
    entries = _entries(path)

    def numbers(name: str, count: int) -> list[float]:
        if name not in entries:
            raise ValueError(f"{path} has no line '{name}=…'. Is it a Middlebury calib.txt?")
        words = re.split(r"[\s;]+|,\s", entries[name].strip("[]; "))
        words = [word for word in words if word]
        if len(words) == count and all(re.fullmatch(_NUMBER, word) for word in words):
            values = [float(word) for word in words]
            if all(map(math.isfinite, values)):
                return values
        wanted = "a number" if count == 1 else f"a matrix of {count} numbers"
        raise ValueError(
            f"In {path}, {name} must be {wanted} with a decimal point, not {entries[name][:80]!r}."
        )

    def optional(name: str) -> float | None:
        return numbers(name, 1)[0] if name in entries else None

    camera, (baseline,), offset = numbers("cam0", 9), numbers("baseline", 1), optional("doffs")
    if offset is None:
        offset = numbers("cam1", 9)[2] - camera[2] if "cam1" in entries else 0.0
    calibration = Calibration(camera[0], baseline, offset, optional("ndisp"), optional("width"))
    if min(camera[0], baseline, calibration.disparities or 1) <= 0:
        raise ValueError(f"In {path}, the focal length, baseline and ndisp must be positive.")
    return calibration
