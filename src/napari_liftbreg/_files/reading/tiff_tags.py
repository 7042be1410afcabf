"""Reading pixel sizes and channels from the TIFF tags of ImageJ, OME and instrument makers."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._images.geometry import Appearance, Measure, measure_of
from ..._images.units import factor, is_length, is_time, symbol
from ..._runtime.monitor import warn
from .agreement import shared_measure
from .values import encode_lut, linear_lut

Measures = dict[str, Measure]

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_MAX_PRINTER_DPI = 1200  # up to here, dots per inch are nearly always a printer's default
_USUAL_DPI = 72, 96, 150, 180, 200, 240, 300, 350, 600, 1200  # defaults, even if given per cm
# Planes' positions that agree with a stated step to this share confirm it.
_STEP_TOLERANCE = 0.05
_CONTRADICTION = 0.25  # and beyond this share, one of the two is a mistake
_ZEISS_REFERENCE_WIDTH = 1024  # pixels


def _as_list(value: Any) -> list[Any]:
    """Return a metadata entry as a list, whether it is absent, single or a list already."""
    return [] if value is None else value if isinstance(value, list) else [value]


def ome_pixels(tiff: Any, number: int) -> dict[str, Any]:
    """Return the OME "Pixels" element of image `number`, or an empty dict if there is none."""
    import tifffile

    images = (
        _as_list(tifffile.xml2dict(tiff.ome_metadata)["OME"].get("Image")) if tiff.is_ome else []
    )
    return dict(images[number]["Pixels"]) if number < len(images) else {}


def _ome_axis(pixels: dict[str, Any], axis: str, planes: list[dict[str, Any]]) -> Measure | None:
    """Return the calibration of one axis, from its stated step and the positions of `planes`.

    Where the two disagree the positions count, unless they lack a unit.
    """
    key, place, unit = f"PhysicalSize{axis}", f"Position{axis}", "um"
    if axis == "T":
        key, place, unit = "TimeIncrement", "DeltaT", "s"
    # Of several planes at one index, the first stands for all.
    planes = [one for one in planes if place in one]
    planes.sort(key=lambda one: [one.get(f"The{other}", 0) for other in "TZC"], reverse=True)
    found = {one.get(f"The{axis}", 0): one for one in planes}
    planes = [found[k] for k in sorted(found)]
    place_unit = planes[0].get(f"{place}Unit", unit) if planes else unit
    step = float(pixels.get(key) or 0)
    unit = pixels.get(f"{key}Unit", unit) if step else place_unit
    places = [one[place] * factor(one.get(f"{place}Unit", place_unit), unit) for one in planes]
    measured = measure_of(places, unit) if len(places) == pixels.get(f"Size{axis}") else None
    if not step:
        # A file of one plane can tell only where it lies, which `positions` then holds.
        is_single = len(places) == 1 == pixels.get(f"Size{axis}") and axis in "ZT"
        return Measure(1.0, unit, places[0], (places[0],)) if is_single else measured
    if measured and math.isclose(abs(measured.size), step, rel_tol=_STEP_TOLERANCE):
        return measured._replace(size=math.copysign(step, measured.size))
    has_unit = bool(planes) and (axis == "T" or f"{place}Unit" in planes[0])
    if measured and has_unit and (is_length(place_unit) or is_time(place_unit)):
        return measured
    return Measure(step, unit, places[0] if places else 0.0)


def _ome_slices(pixels: dict[str, Any], planes: list[dict[str, Any]], name: str) -> Measure | None:
    """Return the calibration of z on which all frames agree, with a warning if it is in doubt."""
    count, frames = pixels.get("SizeZ", 1), defaultdict(list)
    for plane in planes:
        if "PositionZ" in plane:
            frames[plane.get("TheT", 0)].append(plane)
    # A frame that was broken off says nothing against the others.
    whole = [k for k in sorted(frames) if len({one.get("TheZ", 0) for one in frames[k]}) == count]
    if count < 2 or not whole:
        return _ome_axis(pixels, "Z", planes)
    stated = {f"frame {k} of {name}": _ome_axis(pixels, "Z", frames[k]) for k in whole}
    measure = shared_measure("z", stated, count)
    step = _ome_axis(pixels, "Z", [])
    places = {one.get("TheZ", 0): one["PositionZ"] for one in reversed(frames[whole[0]])}
    if 1 < len(set(places.values())) < count:
        used = f"steps of {step.size:g} {symbol(step.unit)}" if step else "the slices' numbers"
        warn(f"Some slices of {name} have the same position, so {used} are used in their place.")
    elif measure and step and not measure.positions:
        apart, unit = abs(measure.size), symbol(step.unit)
        if not math.isclose(apart, step.size, rel_tol=_CONTRADICTION):
            warn(
                f"{name} states a slice distance of {step.size:g} {unit}, but its planes lie "
                f"{apart:g} {unit} apart. The planes' positions are used."
            )
    return measure


def _ome_stored_along(
    pixels: dict[str, Any], axis: str, along: str, planes: list[dict[str, Any]]
) -> Measure | None:
    """Return the calibration of `axis` from the planes' positions, as if `along` were that axis."""
    count = pixels.get(f"Size{along}", 1)
    renamed = [one | {f"The{axis}": one.get(f"The{along}", 0)} for one in planes]
    return _ome_axis({f"Size{axis}": count}, axis, renamed) if count > 1 else None


def _from_ome(pixels: dict[str, Any], name: str) -> Measures:
    """Return the calibration of x, y, z and t from the OME "Pixels" element of the file `name`."""
    planes = _as_list(pixels.get("Plane"))
    found = {axis.lower(): _ome_axis(pixels, axis, planes) for axis in "XYT"}
    found["z"] = _ome_slices(pixels, planes, name)
    # A movie may be stored as slices, or a stack as frames. Its planes then tell the other step.
    if pixels.get("SizeT", 1) == 1 and not found["z"]:
        found["t"] = _ome_stored_along(pixels, "T", "Z", planes) or found["t"]
    if pixels.get("SizeZ", 1) == 1:
        found["z"] = _ome_stored_along(pixels, "Z", "T", planes) or found["z"]
    return {axis: one for axis, one in found.items() if one}


def _from_imagej(tags: dict[str, Any], page: Any) -> Measures:
    """Return the calibration of each axis from ImageJ's metadata and the page's resolution.

    ImageJ leaves out a slice distance of 1, and counts the origin in pixels.
    """
    unit = tags.get("unit") or _RESOLUTION_UNITS.get(int(page.resolutionunit), "inch")
    # ImageJ takes over a printer's resolution from the file that it has opened.
    if unit == "inch" and round(page.resolution[0]) in _USUAL_DPI:
        tags = {key: value for key, value in tags.items() if key not in ("unit", "spacing")}
        unit, sizes = "pixel", {}
    else:
        unit = "pixel" if unit == "inch" and "unit" not in tags else unit
        sizes = {axis: 1 / dots for axis, dots in zip("xy", page.resolution, strict=True) if dots}
    if "spacing" in tags or ("unit" in tags and "slices" in tags):
        sizes["z"] = abs(tags.get("spacing", 1.0))
    measures = {
        axis: Measure(size, tags.get(f"{axis}unit", unit), 0 - size * tags.get(f"{axis}origin", 0))
        for axis, size in sizes.items()
    }
    if "finterval" in tags:
        measures["t"] = Measure(tags["finterval"], tags.get("tunit", "s"))
    return measures


def _from_resolution(page: Any) -> Measures:
    """Return the calibration of x and y from the resolution tags, unless meant for a printer."""
    unit = _RESOLUTION_UNITS.get(int(page.resolutionunit))
    if unit is None or (unit == "inch" and min(page.resolution) <= _MAX_PRINTER_DPI):
        return {}
    dpi = page.resolution[0] * factor("inch", unit)
    if any(math.isclose(dpi, usual, rel_tol=0.002) for usual in _USUAL_DPI):
        return {}
    size, unit = (factor(unit, "um"), "um") if unit == "inch" else (1, unit)
    return {
        a: Measure(size / dots, unit) for a, dots in zip("xy", page.resolution, strict=True) if dots
    }


def _from_lsm(tiff: Any, _: Any) -> Measures:
    """Return the voxel size and the frame interval of a Zeiss LSM file."""
    tags = tiff.lsm_metadata
    measures = {a: Measure(1e6 * float(tags[f"VoxelSize{a.upper()}"]), "um") for a in "xyz"}
    if tags["DimensionZ"] < 2:
        del measures["z"]
    return measures | {"t": Measure(float(tags["TimeIntervall"]), "s")}


def _from_fei(tiff: Any, _: Any) -> Measures:
    """Return the pixel size of an FEI electron micrograph."""
    scan = tiff.fei_metadata["Scan"]
    return {
        "x": Measure(1e9 * scan["PixelWidth"], "nm"),
        "y": Measure(1e9 * scan["PixelHeight"], "nm"),
    }


def _from_sis(_: Any, page: Any) -> Measures:
    """Return the pixel size of an Olympus SIS page. Without a calibration, it says 1 metre."""
    tags = page.tags["OlympusSIS"].value
    sizes = {axis: tags[f"pixelsize{axis}"] for axis in "xy"}
    return {axis: Measure(1e9 * size, "nm") for axis, size in sizes.items() if size < 1}


def _from_zeiss_sem(tiff: Any, page: Any) -> Measures:
    """Return the pixel size of a Zeiss electron micrograph, from the width of its field.

    The tag "Pixel Size" is that of a picture 1024 pixels wide, whatever this one's width. If the
    tag "Image Pixel Size" contradicts the outcome, there is no size.
    """
    tags = tiff.sem_metadata
    if "ap_width" in tags:
        _, width, unit = tags["ap_width"]
    else:
        _, size, unit = tags["ap_pixel_size"]
        width = size * _ZEISS_REFERENCE_WIDTH
    size = width * factor(unit, "nm") / page.imagewidth
    _, own, own_unit = tags.get("ap_image_pixel_size", ("", size, "nm"))
    agrees = math.isclose(own * factor(own_unit, "nm"), size, rel_tol=_STEP_TOLERANCE)
    return dict.fromkeys("xy", Measure(size, "nm")) if agrees and is_length(unit) else {}


def _from_stk(tiff: Any, _: Any) -> Measures:
    """Return the pixel size of a MetaMorph STK file, if its calibration is switched on."""
    tags = tiff.stk_metadata
    if not tags["SpatialCalibration"]:
        return {}
    unit = tags["CalibrationUnits"]
    return {a: Measure(float(tags[f"{a.upper()}Calibration"]), unit) for a in "xy"}


def _from_svs(_: Any, page: Any) -> Measures:
    """Return the pixel size of an Aperio slide, which only its finest level states."""
    size = float(re.findall(r"MPP = ([\d.]+)", page.description)[0])
    return dict.fromkeys("xy", Measure(size, "um"))


# By the name in tifffile's `is_...` flag. A maker belongs here only if a real file or a published
# description of the format confirms what its tags mean.
_VENDOR_READERS: dict[str, Callable[[Any, Any], Measures]] = {
    "lsm": _from_lsm,
    "fei": _from_fei,
    "sis": _from_sis,
    "sem": _from_zeiss_sem,
    "stk": _from_stk,
    "svs": _from_svs,
}


def read_measures(tiff: Any, number: int) -> Measures:
    """Return the calibration of each axis of series `number`, by its label.

    OME's metadata takes precedence over a maker's tags, and those over ImageJ's or the resolution.
    """
    page = tiff.series[number].keyframe
    measures = (
        _from_imagej(tiff.imagej_metadata, page) if tiff.is_imagej else _from_resolution(page)
    )
    for flag, read in _VENDOR_READERS.items():
        if getattr(page, f"is_{flag}"):
            # Any of a maker's fields may be absent, or hold something else.
            with suppress(LookupError, TypeError, ValueError):
                measures |= {axis: one for axis, one in read(tiff, page).items() if one.size}
    return measures | _from_ome(ome_pixels(tiff, number), tiff.filename)


def read_appearance(tiff: Any, number: int, channels: int) -> Appearance:
    """Return the channels' names, lookup tables and display ranges, from ImageJ's or OME's tags."""
    if not tiff.is_imagej:
        found = _as_list(ome_pixels(tiff, number).get("Channel"))
        names, colours = ([one[key] for one in found if key in one] for key in ("Name", "Color"))
        tables = [linear_lut(list((int(one) % 2**32).to_bytes(4))[:3]) for one in colours]
        whole = (
            tuple(one) if len(one) == channels else ()
            for one in ([str(name) for name in names], tables)
        )
        return Appearance("", *whole)  # type: ignore[arg-type]
    tags = tiff.imagej_metadata
    ranges = tags.get("Ranges") or (
        [tags["min"], tags["max"]] if {"min", "max"} <= set(tags) else []
    )
    labels = _as_list(tags.get("Labels"))
    return Appearance(
        channel_names=tuple(labels[:channels])
        if len(labels) >= channels > 1 or len(labels) == 1
        else (),
        tables=tuple(encode_lut(np.asarray(table)) for table in _as_list(tags.get("LUTs"))),
        ranges=tuple(map(tuple, np.reshape(ranges, (-1, 2)).tolist())),
        mode=tags.get("mode", ""),
    )
