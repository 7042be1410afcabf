"""Where an image lies in the world, what its axes are called, and how it is shown."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from .units import factor, is_length, symbol

_ROLES = {
    **dict.fromkeys(("t", "time", "frame", "frames", "timepoint"), "t"),
    **dict.fromkeys(("c", "ch", "channel", "channels", "s", "rgb", "band", "sample"), "c"),
    **dict.fromkeys(("z", "depth", "plane", "pln", "slice", "slices", "focus"), "z"),
    **dict.fromkeys(("y", "height"), "y"),
    **dict.fromkeys(("x", "width"), "x"),
}
_PLACEHOLDER_LABELS = "", "q", "i", "axis", "dim"  # from napari, xarray and tifffile


def role_of_label(label: str) -> str | None:
    """Return the role that an axis label stands for: "t", "c", "z", "y" or "x".

    Any other name gives "other". A placeholder, such as "axis 0" or "-1", gives None.
    """
    name = label.lower().partition("(")[0].partition("[")[0].strip(" _-0123456789")
    return None if name in _PLACEHOLDER_LABELS else _ROLES.get(name, "other")


@dataclass(frozen=True)
class Appearance:
    """The input's type and display settings, kept so that outputs can look the same.

    An empty field is unknown.
    """

    dtype: str = ""  # the input's type
    channel_names: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()  # each channel's colours: 3 × 256 bytes in hexadecimal
    ranges: tuple[tuple[float, ...], ...] = ()
    mode: str = ""  # ImageJ's: "composite", "color" or "grayscale"
    layer: tuple[tuple[str, Any], ...] = ()  # napari's keywords, if the input was a layer


@dataclass(frozen=True)
class Geometry:
    """An image's position in the world, with its axis labels, name and appearance.

    As in napari, `scale`, `translate`, `units` and `axis_labels` have one entry for each axis,
    except for the last axis of an RGB image. An empty field is unknown.
    """

    scale: tuple[float, ...] = ()
    translate: tuple[float, ...] = ()
    units: tuple[str, ...] = ()
    axis_labels: tuple[str, ...] = ()
    affine: tuple[tuple[float, ...], ...] = ()  # applied after scale and translate
    rgb: bool = False
    name: str = ""
    appearance: Appearance = dataclasses.field(default_factory=Appearance)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Rebuild a geometry from `dataclasses.asdict`, even if JSON has made lists of tuples."""

        def frozen(value: Any) -> Any:
            if isinstance(value, dict):
                return Appearance(**{name: frozen(one) for name, one in value.items()})
            return tuple(map(frozen, value)) if isinstance(value, list) else value

        return cls(**{name: frozen(value) for name, value in values.items()})

    def without(self, *axes: int | None) -> Self:
        """Return the geometry with the given axes removed. None and an RGB axis are ignored."""

        def kept(values: Sequence[Any]) -> tuple[Any, ...]:
            return tuple(value for axis, value in enumerate(values) if axis not in removed)

        removed = {axis for axis in axes if axis is not None and axis < len(self.scale)}
        names = ("scale", "translate", "units", "axis_labels")
        fields: dict[str, Any] = {name: kept(getattr(self, name)) for name in names}
        return dataclasses.replace(self, affine=kept(list(map(kept, self.affine))), **fields)

    def for_scalar_map(self, *axes: int | None) -> Self:
        """Return the geometry of a map derived from this image, without the given axes.

        A map, such as a disparity, has one number at each pixel and is not in the input's units. It
        is therefore not RGB, and does not inherit the appearance.
        """
        return dataclasses.replace(self.without(*axes), rgb=False, appearance=Appearance())

    def looking(self, **appearance: Any) -> Self:
        """Return a copy with the given fields of the appearance replaced."""
        return dataclasses.replace(
            self, appearance=dataclasses.replace(self.appearance, **appearance)
        )

    @property
    def roles(self) -> list[str | None]:
        """The role of each axis, as `role_of_label` gives it.

        The role "other" is kept only if an x and a y axis are named too. Otherwise an axis with an
        unknown name might itself be x or y, so its role is None.
        """
        roles = list(map(role_of_label, self.axis_labels))
        has_plane = "x" in roles and "y" in roles
        return [None if role == "other" and not has_plane else role for role in roles]

    def axis_for(self, role: str) -> int | None:
        """Return the first axis that has this role, or None."""
        return self.roles.index(role) if role in self.roles else None


class Measure(NamedTuple):
    """The calibration of one axis: the size of a pixel, its unit, and the first one's position."""

    size: float
    unit: str
    origin: float = 0.0


def geometry_of(
    labels: Sequence[str], measures: Mapping[str, Measure], rgb: bool = False
) -> Geometry:
    """Build a geometry from axis labels and the calibrations that are known, by label.

    All lengths are converted to the unit of x. A spatial axis without a calibration gets the pixel
    size of x, and any other axis a size of 1.
    """
    known = {label: one for label, one in measures.items() if 0 < abs(one.size) < math.inf}
    by_role = {role_of_label(label): one for label, one in known.items()}
    pixel = by_role.get("x") or by_role.get("y") or Measure(1.0, "pixel")
    rows = []
    for label in labels:
        # A volume without a slice distance has cubic voxels, not slices of 1 beside pixels of 0.1.
        is_spatial = role_of_label(label) in ("x", "y", "z")
        unknown = pixel._replace(origin=0) if is_spatial else Measure(1, "pixel")
        size, unit, origin = known.get(label, unknown)
        target = pixel.unit if is_length(unit) and is_length(pixel.unit) else unit
        ratio = factor(unit, target)
        rows.append((float(f"{size * ratio:.12g}"), float(origin * ratio), symbol(target)))
    scale, translate, units = zip(*rows, strict=True) if rows else ((), (), ())
    return Geometry(scale, translate, units, tuple(labels), rgb=rgb)
