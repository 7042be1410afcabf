"""Converting any input (array, lazy array, xarray or layer) to pixels with a geometry."""

import dataclasses
import math
import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._runtime.memory import available_memory
from .._runtime.monitor import note, report, warn
from .geometry import Appearance, Geometry, Measure, geometry_of, measure_of, role_of_label

_READ_AT_ONCE = 16_000_000  # values, which take about a tenth of a second
_MAX_SNAPSHOT_SHARE = 0.25  # of the free memory


class Doubt(str):
    """One of a source's notes that a run gives as a warning."""


@dataclass(frozen=True)
class Source:
    """An input image: its pixels, in memory or lazy, and its geometry."""

    data: Any
    geometry: Geometry = field(default_factory=Geometry)
    notes: tuple[str, ...] = ()  # how it was put together from files, for the run's report
    is_private: bool = False  # nobody else holds the pixels, so they cannot change during a run

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.data, np.ndarray)

    @property
    def time_axis(self) -> int | None:
        return self.geometry.axis_for("t")

    @property
    def channel_axis(self) -> int | None:
        """The last axis of an RGB image, or else the axis labelled as channels, or None."""
        geometry = self.geometry
        return len(self.shape) - 1 if geometry.rgb else geometry.axis_for("c")

    def shows_as_colour(self, channel_axis: int | None) -> bool:
        """Return whether the image should be displayed as RGB.

        A known geometry says so itself. A bare array is RGB if it has three or four channels along
        its last axis.
        """
        if self.geometry.scale:
            return self.geometry.rgb
        return channel_axis == len(self.shape) - 1 >= 2 and self.shape[-1] in (3, 4)

    def cropped(self, region: tuple[slice, ...]) -> Source:
        """Return a region of the image, which keeps its place in the world.

        Lazy data stays lazy.
        """
        geometry, starts = self.geometry, [part.start or 0 for part in region]
        moved = np.add(geometry.translate, np.multiply(geometry.scale, starts))
        data = as_dask(self.data) if self.is_lazy else self.data
        parts = dict(zip(geometry.axis_labels, region, strict=False))
        positions = tuple((label, places[parts[label]]) for label, places in geometry.positions)
        placed = zip(geometry.shown, starts, strict=False)
        shown = tuple((size, origin + size * start, unit) for (size, origin, unit), start in placed)
        geometry = dataclasses.replace(
            geometry, translate=tuple(moved.tolist()), positions=positions, shown=shown
        )
        return Source(data[region], geometry, self.notes)

    def snapshot(self) -> Source:
        """Return the image with a copy of its pixels, which later changes to them do not reach.

        A lazy array, a file that is mapped for reading, and an array that would take much of the
        free memory are not copied. The result is then not `is_private`.
        """
        data = self.data
        if self.is_private or self.is_lazy or (isinstance(data, np.memmap) and data.mode == "r"):
            return self
        if data.nbytes > _MAX_SNAPSHOT_SHARE * available_memory():
            return self
        return dataclasses.replace(self, data=data.copy(), is_private=True)


def announce_notes(*inputs: Any) -> None:
    """Tell the listener how each input that is a `Source` was put together from files."""
    for source in inputs:
        for line in source.notes if isinstance(source, Source) else ():
            (warn if isinstance(line, Doubt) else note)(line)


def as_dask(data: Any) -> Any:
    """Wrap an array as a Dask array without reading it, keeping its chunks if it has any."""
    import dask.array as da

    if isinstance(data, da.Array):
        return data
    # Without a name, Dask would hash the whole array.
    return da.from_array(data, chunks=getattr(data, "chunks", None) or "auto", name=False)


def is_layer(value: Any) -> bool:
    """Return whether `value` is a napari layer, without importing napari."""
    layers = sys.modules.get("napari.layers")
    return layers is not None and isinstance(value, layers.Layer)


def _axis_labels(layer: Any) -> tuple[str, ...]:
    """Return the layer's axis labels, or else those that the user gave the viewer's sliders."""
    own, napari = tuple(map(str, layer.axis_labels)), sys.modules.get("napari")
    viewer = napari.current_viewer() if napari and "napari.viewer" in sys.modules else None
    if viewer is None or layer not in viewer.layers or any(map(role_of_label, own)):
        return own
    # A slider label that comes from another layer says nothing about this one.
    theirs = {label for other in viewer.layers for label in other.axis_labels}
    shown = viewer.dims.axis_labels[-len(own) :]
    return tuple(old if new in theirs else new for old, new in zip(own, shown, strict=True))


def measure_of_coordinates(label: str, places: np.ndarray, unit: str | None) -> Measure | None:
    """Return the calibration that an axis's coordinates give. Dates and durations are seconds."""
    if places.dtype.kind in "mM":
        since = places - places[0] if places.dtype.kind == "M" else places
        places, unit = since / np.timedelta64(1, "s"), "s"
    is_usable = places.ndim == 1 and places.dtype.kind in "iuf" and role_of_label(label) != "c"
    return measure_of(places, unit or "pixel") if is_usable else None


def _from_xarray(array: Any) -> Source:
    """Convert a DataArray: its dimensions give the labels, and its coordinates the positions."""
    labels = [str(name) for name in array.dims]
    measures = {
        str(name): measure_of_coordinates(str(name), np.asarray(one), one.attrs.get("units"))
        for name, one in array.coords.items()
        if name in array.dims
    }
    is_rgb = bool(labels) and labels[-1].lower() in ("s", "rgb") and array.shape[-1] in (3, 4)
    geometry = geometry_of(labels[: len(labels) - is_rgb], measures, is_rgb)
    return Source(array.data, dataclasses.replace(geometry, name=str(array.name or "")))


def _display_settings(layer: Any) -> tuple[tuple[str, Any], ...]:
    """Return the layer's display settings as (keyword, value) pairs that JSON can hold."""
    style: dict[str, Any] = {"blending": str(layer.blending)}
    if hasattr(layer, "gamma"):
        colours = tuple(map(tuple, np.asarray(layer.colormap.colors).round(4).tolist()))
        style["colormap"] = str(layer.colormap.name), colours
        style |= {"contrast_limits": tuple(map(float, layer.contrast_limits))}
        style |= {"gamma": float(layer.gamma), "opacity": float(layer.opacity)}
    return tuple(style.items())


def from_layer(layer: Any, level: int = 0) -> Source:
    """Take the pixels and the geometry of a layer, at the given level if it is multiscale.

    Whatever the layer's transform does beyond scaling and translating goes into `affine`.
    """
    if not hasattr(layer, "multiscale"):
        raise TypeError(f"The layer {layer.name!r} holds no image. Choose an Image layer.")
    data, scale, translate = layer.data, np.array(layer.scale), np.array(layer.translate)
    ndim = len(scale)
    origin = np.array(layer.data_to_world(np.zeros(ndim)))
    linear = np.transpose([np.array(layer.data_to_world(unit)) - origin for unit in np.eye(ndim)])
    affine = np.eye(ndim + 1)
    affine[:-1, :-1] = linear / scale
    affine[:-1, -1] = origin - affine[:-1, :-1] @ translate
    levels = len(data) if layer.multiscale else 1
    if not 0 <= level < levels:
        raise ValueError(f"The layer {layer.name!r} has levels 0 to {levels - 1}, not {level}.")
    if layer.multiscale:
        factors = np.divide(data[0].shape[:ndim], data[level].shape[:ndim])
        data, translate, scale = data[level], translate + scale * (factors - 1) / 2, scale * factors
    geometry = Geometry(
        tuple(scale.tolist()),
        tuple(translate.tolist()),
        tuple(map(str, layer.units)),
        _axis_labels(layer),
        () if np.allclose(affine, np.eye(ndim + 1)) else tuple(map(tuple, affine.tolist())),
        bool(getattr(layer, "rgb", False)),
        str(layer.name),
        Appearance(layer=_display_settings(layer)),
    )
    # A layer handed to a widget is a proxy, and so is its data.
    data = getattr(data, "__wrapped__", data)
    if hasattr(data, "dims") and hasattr(data, "coords"):
        names, data = tuple(map(str, data.dims))[:ndim], data.data
        geometry = (
            geometry if any(geometry.roles) else dataclasses.replace(geometry, axis_labels=names)
        )
    return Source(data, geometry)


def as_source(value: Any, name: str) -> Source:
    """Convert any input to a `Source`, checking its type and shape without reading a pixel.

    `name` is what error messages call the input.
    """
    source = value if isinstance(value, Source) else None
    if hasattr(value, "dims") and hasattr(value, "coords"):
        source = _from_xarray(value)
    source = source or (from_layer(value) if is_layer(value) else Source(value))
    data = source.data
    if not isinstance(getattr(data, "dtype", None), np.dtype) or isinstance(
        data, np.generic | np.matrix
    ):
        try:
            data = np.asarray(data)
        except ValueError as error:
            raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if data.dtype.kind not in "biuf":
        found = data.dtype if data.ndim else type(source.data).__name__
        raise TypeError(f"{name} must be an array or a layer of real numbers, not {found}.")
    if not data.shape or 0 in data.shape:
        raise ValueError(f"{name} has shape {tuple(data.shape)} and holds no image.")
    # A reader that needs floats to mark missing data has kept the file's own type.
    geometry = source.geometry.looking(dtype=source.geometry.appearance.dtype or data.dtype.name)
    return dataclasses.replace(source, data=data, geometry=geometry)


def _read_in_slabs(data: Any, dtype: type) -> np.ndarray:
    """Read a large array in slabs along its first axis, so that a run can be cancelled between.

    A slab holds whole chunks, because a chunk that was cut would be read twice.
    """
    values: np.ndarray = np.empty(data.shape, dtype)
    unit = getattr(data, "chunksize", (1,))[0]
    rows = unit * max(1, _READ_AT_ONCE * data.shape[0] // math.prod(data.shape) // unit)
    for start in range(0, len(values), rows):
        report("reading")
        values[start : start + rows] = _as_floats(data[start : start + rows], dtype)
    return values


def read_floats(data: Any, dtype: type = np.float64) -> np.ndarray:
    """Read the data into a new float array, with NaN for every masked or infinite pixel."""
    is_large = math.prod(data.shape) > _READ_AT_ONCE
    return _read_in_slabs(data, dtype) if is_large else _as_floats(data, dtype)


def _as_floats(data: Any, dtype: type) -> np.ndarray:
    """Do the work of `read_floats` in one piece."""
    data = data.compute() if hasattr(data, "compute") else data
    with np.errstate(over="ignore", invalid="ignore"):
        values: np.ndarray = np.array(data, dtype, order="C")
    if np.ma.is_masked(data):
        values[np.ma.getmaskarray(data)] = np.nan
    if data.dtype.kind == "f":
        values[np.isinf(values)] = np.nan
    return values
