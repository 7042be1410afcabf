"""Where an image lies in the world, what its axes are called, and how it is shown."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .units import factor, is_length, symbol

_ROLES = {
    **dict.fromkeys(("t", "time", "frame", "frames", "timepoint"), "t"),
    **dict.fromkeys(("c", "ch", "channel", "channels", "s", "rgb", "band", "sample"), "c"),
    **dict.fromkeys(("z", "depth", "plane", "pln", "slice", "slices", "focus"), "z"),
    **dict.fromkeys(("y", "height"), "y"),
    **dict.fromkeys(("x", "width"), "x"),
}
_PLACEHOLDER_LABELS = "", "q", "i", "axis", "dim"  # from napari, xarray and tifffile
# Positions are even if none is further than this share of a step from its place on a ruler.
_EVEN_TOLERANCE = 0.01
# Steps within this share of the usual one are a stage's or a clock's jitter, and one size is true.
_JITTER = 0.25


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
    profile: str = ""  # the ICC colour profile, in Base64


class Measure(NamedTuple):
    """The calibration of one axis: the size of a pixel, its unit, and the first one's position.

    Where the pixels are not evenly spaced, `positions` has the place of each, and `size` is the
    usual step. A single plane that knows only its place has just that position, and no true size.
    """

    size: float
    unit: str
    origin: float = 0.0
    positions: tuple[float, ...] = ()

    @property
    def has_one_size(self) -> bool:
        """Whether `size` describes all steps, apart from jitter."""
        return bool(np.allclose(np.diff(self.positions), self.size, rtol=_JITTER, atol=0))

    @property
    def error_if_even(self) -> float:
        """The furthest that a pixel lies from where equal steps of `size` put it, in steps."""
        steps = np.subtract(self.positions, self.positions[:1]) / self.size
        return float(np.abs(steps - np.arange(len(steps))).max(initial=0))


UNCALIBRATED = Measure(1.0, "pixel")


def measure_of(positions: Any, unit: str) -> Measure | None:
    """Return the calibration of an axis from the position of each of its pixels.

    It is None if there are fewer than two, or they are not all finite and different.
    """
    places = np.asarray(positions, float)
    if len(places) < 2 or not np.isfinite(places).all() or len(np.unique(places)) < len(places):
        return None
    ruler, step = np.linspace(places[0], places[-1], len(places), retstep=True)
    if np.abs(places - ruler).max() <= _EVEN_TOLERANCE * abs(step):
        return Measure(float(step), unit, float(places[0]))
    usual = math.copysign(np.median(np.diff(np.sort(places))), step)
    return Measure(usual, unit, float(places[0]), tuple(places.tolist()))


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
    # The labels of spatial axes whose size is not known. Their `scale` only repeats that of x.
    unmeasured: tuple[str, ...] = ()
    # For each unevenly spaced axis, its label and the position of each pixel, in its unit.
    positions: tuple[tuple[str, tuple[float, ...]], ...] = ()
    # The label and `Measure` of "t" or "z" where a file gives one but has no such axis. It holds
    # for an axis that is given that role later, as by `time_axis`.
    unassigned: tuple[tuple[str, tuple[Any, ...]], ...] = ()
    # The (scale, translate, unit) of each axis in the viewer, if the image's layer does not have
    # the true ones. A file that napari has opened, for example, lies there in pixels.
    shown: tuple[tuple[Any, ...], ...] = ()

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
        names = ("scale", "translate", "units", "axis_labels", "shown")
        fields: dict[str, Any] = {name: kept(getattr(self, name)) for name in names}
        labels = fields["axis_labels"]
        fields["unmeasured"] = tuple(label for label in self.unmeasured if label in labels)
        fields["positions"] = tuple(one for one in self.positions if one[0] in labels)
        return dataclasses.replace(self, affine=kept(list(map(kept, self.affine))), **fields)

    def with_first_axis(self, label: str) -> Self:
        """Return the geometry of a stack of such images, along a new axis of unknown size."""
        affine = np.eye(len(self.affine) + 1)
        affine[1:, 1:] = self.affine or 1
        return dataclasses.replace(
            self,
            scale=(1.0, *self.scale),
            translate=(0.0, *self.translate),
            units=("pixel", *self.units),
            axis_labels=(label, *self.axis_labels),
            affine=self.affine and tuple(map(tuple, affine.tolist())),
            shown=self.shown and ((1.0, 0.0, "pixel"), *self.shown),
        )

    def with_size(self, axis: int, size: float, unit: str, origin: float = 0.0) -> Self:
        """Return the geometry with another true pixel size along `axis`, and shown as before."""

        def replaced(values: tuple[Any, ...], value: Any) -> tuple[Any, ...]:
            return *values[:axis], value, *values[axis + 1 :]

        label = self.axis_labels[axis]
        return dataclasses.replace(
            self,
            scale=replaced(self.scale, size),
            translate=replaced(self.translate, origin),
            units=replaced(self.units, unit),
            unmeasured=tuple(one for one in self.unmeasured if one != label),
            positions=tuple(one for one in self.positions if one[0] != label),
            shown=self.placement,
        )

    @property
    def placement(self) -> tuple[tuple[Any, ...], ...]:
        """The (scale, translate, unit) of each axis of the image's layer."""
        count = len(self.scale)
        origins, units = self.translate or (0.0,) * count, self.units or ("pixel",) * count
        return self.shown or tuple(zip(self.scale, origins, units, strict=True))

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

        The role "other" is kept only if x is named too, and y or z. Otherwise an axis with an
        unknown name might itself be x or y, so its role is None.
        """
        roles = list(map(role_of_label, self.axis_labels))
        has_plane = "x" in roles and ("y" in roles or "z" in roles)
        return [None if role == "other" and not has_plane else role for role in roles]

    def axis_for(self, role: str) -> int | None:
        """Return the first axis that has this role, or None."""
        return self.roles.index(role) if role in self.roles else None

    def measure(self, axis: int) -> Measure:
        """Return what is known of an axis's calibration, which is `UNCALIBRATED` if nothing is."""
        if axis >= len(self.scale):
            return UNCALIBRATED
        label = self.axis_labels[axis] if self.axis_labels else ""
        places = dict(self.positions).get(label, ())
        if label in self.unmeasured:  # any positions then only give the order
            return UNCALIBRATED._replace(positions=places)
        origin = self.translate[axis] if self.translate else 0.0
        unit = self.units[axis] if self.units else "pixel"
        return Measure(self.scale[axis], unit, origin, places)

    def unassigned_step(self, label: str, count: int | None = None) -> Measure | None:
        """Return what the file gave for "t" or "z" without having such an axis.

        Uneven positions hold only for an axis of as many pixels, if their `count` is given.
        """
        found = dict(self.unassigned).get(label)
        measure = Measure(*found) if found else None
        places = len(measure.positions) if measure else 0
        return measure if places == 0 or (places > 1 and count in (None, places)) else None

    def slice_distance(self, axis: int, count: int | None = None) -> Measure | None:
        """Return the distance of `count` slices along an axis that is not labelled as space.

        The axis's own step counts if it is a length. So does a bare number on a layer, which is so
        many pixel widths as the viewer shows it. Otherwise it is what the file gave for "z".
        """
        own = self.measure(axis)
        if is_length(own.unit):
            return own
        if self.appearance.layer and own.unit == "pixel" and own.size != 1:
            column = self.axis_for("x") or len(self.scale) - 1
            ratio = self.scale[column] / self.placement[column][0]
            return Measure(own.size * ratio, self.units[column], own.origin * ratio)
        return self.unassigned_step("z", count)

    @property
    def measures(self) -> dict[str, Measure]:
        """All known calibrations by label, as `geometry_of` takes them."""
        own = {label: self.measure(axis) for axis, label in enumerate(self.axis_labels)}
        spare = {label: Measure(*one) for label, one in self.unassigned}
        return spare | {label: one for label, one in own.items() if one != UNCALIBRATED}


def _in_unit(measure: Measure, unit: str) -> Measure:
    """Convert a length to `unit`, if that is a length too, and spell its unit by its symbol."""
    target = unit if is_length(measure.unit) and is_length(unit) else measure.unit
    ratio = factor(measure.unit, target)
    size, *places = (float(f"{one * ratio:.12g}") for one in (measure.size, *measure.positions))
    return Measure(size, symbol(target), float(measure.origin * ratio), tuple(places))


def geometry_of(
    labels: Sequence[str], measures: Mapping[str, Measure | None], rgb: bool = False
) -> Geometry:
    """Build a geometry from axis labels and the calibrations that are known, by label.

    All lengths are converted to the unit of x. A spatial axis without a calibration gets the pixel
    size of x and is listed as unmeasured. Any other axis without one gets a size of 1.
    """
    known = {label: one for label, one in measures.items() if one and 0 < abs(one.size) < math.inf}
    by_role = {role_of_label(label): one for label, one in known.items()}
    pixel = by_role.get("x") or by_role.get("y") or UNCALIBRATED
    known = {label: _in_unit(one, pixel.unit) for label, one in known.items()}
    if is_length(pixel.unit):  # formats that must give a size for every axis write a bare 1
        known = {label: one for label, one in known.items() if one != UNCALIBRATED}
    # A volume without a slice distance has cubic voxels, not slices of 1 beside pixels of 0.1.
    cubic = _in_unit(Measure(pixel.size, pixel.unit), pixel.unit)
    spatial = [label for label in labels if role_of_label(label) in ("x", "y", "z")]
    sized = {label: one for label, one in known.items() if len(one.positions) != 1}
    rows = [sized.get(label, cubic if label in spatial else UNCALIBRATED) for label in labels]
    roles = set(map(role_of_label, labels))
    return Geometry(
        tuple(one.size for one in rows),
        tuple(one.origin for one in rows),
        tuple(one.unit for one in rows),
        tuple(labels),
        rgb=rgb,
        unmeasured=tuple(one for one in spatial if one not in sized and cubic != UNCALIBRATED),
        positions=tuple(
            (label, one.positions) for label, one in zip(labels, rows, strict=True) if one.positions
        ),
        unassigned=tuple((a, tuple(known[a])) for a in "tz" if a in known and a not in roles),
    )
