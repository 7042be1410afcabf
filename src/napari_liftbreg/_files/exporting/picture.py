"""An image to be exported, and the mapping of its axes to the TZCYX of microscopy formats."""

import base64
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._images.geometry import UNCALIBRATED, Geometry, Measure
from ..._images.layout import Layout
from ..._images.units import spelled_unit
from ..._runtime.monitor import warn

AXES = "TZCYX"
DTYPES = ("float32", "input")
_MAX_EVEN_ERROR = 0.1  # in steps; a plane that is misplaced by more gets a warning


class Picture(NamedTuple):
    """An image to be exported, with its layout, its geometry and the type to write it in."""

    image: Any  # of the layout's shape, or a stack of steps of it
    layout: Layout
    geometry: Geometry  # with a label for each axis
    dtype: np.dtype = np.dtype("f4")
    quantity: tuple[str, str] | None = None  # the name and the unit of a map's values

    def with_quantity(self, name: str, unit: str) -> Picture:
        """Return a copy that states what its values are, if their unit is known."""
        if not unit:
            return self
        stated = self._replace(quantity=(name, unit))
        return stated._replace(geometry=self.geometry.looking(channel_names=(stated.caption,)))

    @property
    def caption(self) -> str:
        """What the values are, such as "height in µm", or nothing if that is not known."""
        return f"{self.quantity[0]} in {spelled_unit(self.quantity[1])}" if self.quantity else ""

    def with_dtype(self, name: str) -> Picture:
        """Return a copy that is written as "float32", or in the type of the "input".

        A map that is not in the input's units, such as a disparity, is always float32.
        """
        if name not in DTYPES:
            raise ValueError(f"dtype must be one of {', '.join(map(repr, DTYPES))}, not {name!r}.")
        own = self.geometry.appearance.dtype if name == "input" else ""
        return self._replace(dtype=np.dtype(own or "f4"))

    @property
    def is_stacked(self) -> bool:
        """Whether the image has a leading axis of steps."""
        return bool(self.image.ndim > len(self.layout.shape))

    def cast(self, part: Any) -> Any:
        """Convert a part of the image to the type to write, rounding and clipping for integers."""
        if self.dtype.kind in "iub" and part.dtype != self.dtype:
            low, high = (
                (0, 1)
                if self.dtype == bool
                else (np.iinfo(self.dtype).min, np.iinfo(self.dtype).max)
            )
            # The largest 64-bit integers round up, and would wrap.
            top = float(high) if float(high) <= high else np.nextafter(float(high), 0)
            part = np.nan_to_num(part.astype(float)).round().clip(low, top)
        return part.astype(self.dtype.newbyteorder("="))

    @property
    def letters(self) -> list[str | None]:
        """The letter of TZCYX for each axis of the image, or None if it gets none.

        Steps and batch axes take the first of T, Z and C that is free.
        """
        layout, roles = self.layout, self.geometry.roles
        named = {layout.time_axis: "T", layout.channel_axis: "C"}
        letters = [named.get(axis) for axis in range(len(layout.shape))]
        for axis in layout.spatial_axes:
            letters[axis] = str(roles[axis]).upper()
        letters, sizes = [None] * self.is_stacked + letters, self.image.shape
        letters = [
            None if n == 1 and one in ("T", "C") else one
            for one, n in zip(letters, sizes, strict=True)
        ]
        free = [letter for letter in "TZC" if letter not in letters]
        for axis, size in enumerate(sizes):
            if letters[axis] is None and size > 1 and free:
                own = roles[axis - self.is_stacked] if axis >= self.is_stacked else None
                letters[axis] = free.pop(free.index("Z") if own == "z" and "Z" in free else 0)
        return letters

    def hyperstacks(self, order: str = AXES) -> Iterator[Any]:
        """Yield the image as five-dimensional arrays whose axes are in `order`.

        There is one for each position along the axes that have no letter, so usually just one.
        """
        letters = self.letters
        spare = [
            1 if letter else size for letter, size in zip(letters, self.image.shape, strict=True)
        ]
        kept = [letter for letter in letters if letter]
        kept += [letter for letter in order if letter not in kept]
        for place in np.ndindex(*spare):
            part = self.image[
                tuple(slice(None) if one else k for one, k in zip(letters, place, strict=True))
            ]
            yield part[(..., *[None] * (5 - part.ndim))].transpose([kept.index(a) for a in order])

    @property
    def measures(self) -> dict[str, Measure]:
        """The calibration of each axis by its letter, for axes whose role is what the letter says.

        Steps that are stored along T, for example, have none.
        """
        geometry, letters = self.geometry, self.letters[self.is_stacked :]
        return {
            str(letter): geometry.measure(axis)
            for axis, (letter, role) in enumerate(zip(letters, geometry.roles, strict=False))
            if letter == str(role).upper()
        }

    def even_measures(self, format_name: str) -> dict[str, Measure]:
        """Return `measures` for a format that has one positive step for each axis.

        An unevenly spaced axis has no such step. It is left without a size, with a warning.
        """
        measures = {}
        for letter, measure in self.measures.items():
            if not measure.has_one_size:
                warn(
                    f"The {letter.lower()} axis is not evenly spaced, which {format_name} cannot "
                    "hold, so it gets no size. An .ome.tif keeps uneven slices and frames."
                )
                measure = UNCALIBRATED
            elif (error := measure.error_if_even) > _MAX_EVEN_ERROR:
                warn(
                    f"The {letter.lower()} axis is not quite evenly spaced, and {format_name} "
                    f"holds only its usual step. That misplaces some planes by {error:.1f} steps. "
                    "An .ome.tif keeps uneven slices and frames."
                )
            measures[letter] = measure._replace(size=abs(measure.size))
        return measures

    @property
    def is_rgb(self) -> bool:
        """Whether the image has the three colours of a photograph."""
        return self.geometry.rgb and self.layout.channels == 3

    @property
    def profile(self) -> bytes | None:
        """The input's ICC profile, if it has one that fits the image's channels."""
        profile = base64.b64decode(self.geometry.appearance.profile)
        is_for_rgb = profile[16:20] == b"RGB "
        fits = self.is_rgb if is_for_rgb else self.layout.channels == 1
        return profile if profile and fits else None

    def per_channel(self, values: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return the appearance's per-channel `values` if they belong to the C axis, or else ()."""
        sizes = dict(zip(self.letters, self.image.shape, strict=True))
        return values if len(values) == self.layout.channels == sizes.get("C", 1) else ()

    @property
    def tables(self) -> list[np.ndarray]:
        """The lookup table of each channel as a (3, 256) array, or an empty list if unknown."""
        texts = self.per_channel(self.geometry.appearance.tables)
        return [np.frombuffer(bytes.fromhex(text), np.uint8).reshape(3, 256) for text in texts]

    @property
    def colours(self) -> list[bytes]:
        """The brightest colour of each channel as three RGB bytes, or an empty list if unknown."""
        if self.geometry.rgb and not self.tables:
            return list(self.per_channel((b"\xff\0\0", b"\0\xff\0", b"\0\0\xff")))
        return [table[:, table.sum(axis=0).argmax()].tobytes() for table in self.tables]
