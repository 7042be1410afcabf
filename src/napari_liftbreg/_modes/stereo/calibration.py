"""Reading the cameras' calibration from a calib.txt in the format of the Middlebury data sets."""

import codecs
import math
import re
from pathlib import Path
from typing import NamedTuple

# No more than this is read, in case some other, large file was chosen.
_MAX_BYTES = 100_000
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Calibration(NamedTuple):
    """The geometry of a rectified pair. All but the baseline is in pixels."""

    focal_length: float
    baseline: float
    offset: float = 0.0  # `doffs`, the distance between the principal points
    disparities: float | None = None  # `ndisp`, a bound on the disparity
    width: float | None = None

    def scaled(self, factor: float) -> Calibration:
        """Return the calibration for images that are resized by `factor`."""
        in_pixels = {name: value for name, value in self._asdict().items() if name != "baseline"}
        return self._replace(
            **{name: value and factor * value for name, value in in_pixels.items()}
        )

    def check_width(self, width: int) -> None:
        """Raise a ValueError if the calibration is for images over 2 % wider or narrower."""
        if self.width is not None and abs(self.width - width) > 0.02 * width:
            raise ValueError(
                f"The calibration is for images {self.width:g} pixels wide, and these are "
                f"{width}. Use the calib.txt of this size."
            )


def _read_entries(path: Path) -> dict[str, str]:
    """Read the file's name=value lines, in UTF-8, UTF-16 or UTF-32, without any comments."""
    with path.open("rb") as file:
        raw = file.read(_MAX_BYTES)
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8-sig"
    )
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
    """Read a calib.txt, or raise a ValueError that names the entry that is missing or wrong.

    Without `doffs`, the offset is taken from the two camera matrices, or else is 0.
    """
    entries = _read_entries(path)

    def numbers(name: str, count: int) -> list[float]:
        """Parse the entry `name` as exactly `count` finite numbers."""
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
