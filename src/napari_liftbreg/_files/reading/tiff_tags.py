"""Reading pixel sizes and channels from the TIFF tags of ImageJ, OME and instrument makers."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._images.geometry import Appearance, Measure
from ..._images.units import factor
from .values import encode_lut, linear_lut

Measures = dict[str, Measure]

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_MAX_PRINTER_DPI = 1200  # up to here, dots per inch are nearly always a printer's default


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


def _from_ome(pixels: dict[str, Any]) -> Measures:
    """Return the calibration of x, y, z and t from an OME "Pixels" element."""
    planes, measures = _as_list(pixels.get("Plane")), {}
    for axis in "XYZT":
        key, place, unit = f"PhysicalSize{axis}", f"Position{axis}", "um"
        if axis == "T":
            key, place, unit = "TimeIncrement", "DeltaT", "s"
        place_unit = planes[0].get(f"{place}Unit", unit) if planes else unit
        unit = pixels.get(f"{key}Unit", unit) if key in pixels else place_unit
        # Each plane may have its place, from which the step follows too.
        found = {one.get(f"The{axis}", 0): one[place] for one in planes[::-1] if place in one}
        places = factor(place_unit, unit) * np.array([found[k] for k in sorted(found)], float)
        size = pixels.get(key) or (np.median(np.diff(places)) if len(places) > 1 else None)
        if size:
            measures[axis.lower()] = Measure(float(size), unit, places[0] if found else 0.0)
    return measures


def _from_imagej(tags: dict[str, Any], page: Any) -> Measures:
    """Return the calibration of each axis from ImageJ's metadata and the page's resolution.

    ImageJ leaves out a slice distance of 1, and counts the origin in pixels.
    """
    unit = tags.get("unit") or _RESOLUTION_UNITS.get(int(page.resolutionunit), "inch")
    unit = "pixel" if unit == "inch" and "unit" not in tags else unit
    sizes = {axis: 1 / dots for axis, dots in zip("xy", page.resolution, strict=True) if dots}
    if "spacing" in tags or "unit" in tags:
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
    size, unit = (factor(unit, "um"), "um") if unit == "inch" else (1, unit)
    return {
        a: Measure(size / dots, unit) for a, dots in zip("xy", page.resolution, strict=True) if dots
    }


def _fluoview(tiff: Any, axis: str) -> tuple[float, str]:
    """Return the pixel size and unit along an axis of an Olympus FluoView file."""
    (found,) = (one for one in tiff.fluoview_metadata["Dimensions"] if one[0].lower() == axis)
    return found[3], found[4]


def _metaseries(tiff: Any, axis: str) -> tuple[float, str]:
    """Return the pixel size and unit of a MetaMorph MetaSeries file; 0 if it is uncalibrated."""
    plane = tiff.metaseries_metadata["PlaneInfo"]
    is_set = plane.get("spatial-calibration-state", True) in (True, "on")
    return is_set * plane[f"spatial-calibration-{axis}"], plane["spatial-calibration-units"]


def _zeiss_sem(tiff: Any, _: str) -> tuple[float, str]:
    """Return the pixel size and unit of a Zeiss electron micrograph."""
    tags = tiff.sem_metadata
    return tuple((tags.get("ap_image_pixel_size") or tags["ap_pixel_size"])[1:3])


def _micromanager(tiff: Any, axis: str) -> tuple[float, str]:
    """Return the step along an axis of a Micro-Manager file, and its unit."""
    summary = tiff.micromanager_metadata["Summary"]
    key = {"z": "z-step_um", "t": "Interval_ms"}.get(axis, "PixelSize_um")
    return abs(summary[key]), key[-2:]


def _stk(tiff: Any, axis: str) -> tuple[float, str]:
    """Return the pixel size or slice distance of a MetaMorph STK file, with its unit."""
    tags = tiff.stk_metadata
    size = (
        abs(np.ravel(tags["ZDistance"])[0]) if axis == "z" else tags[f"{axis.upper()}Calibration"]
    )
    return size, tags.get("CalibrationUnits", "um")


# Each entry has the name in tifffile's `is_...` flag, the axes that such a file can calibrate,
# and a function that returns the size and unit along one of them.
_VENDOR_READERS: list[tuple[str, str, Callable[[Any, str], tuple[float, str]]]] = [
    ("lsm", "xyz", lambda tiff, a: (1e6 * tiff.lsm_metadata[f"VoxelSize{a.upper()}"], "um")),
    ("lsm", "t", lambda tiff, _: (tiff.lsm_metadata["TimeIntervall"], "s")),
    ("fei", "x", lambda tiff, _: (1e9 * tiff.fei_metadata["Scan"]["PixelWidth"], "nm")),
    ("fei", "y", lambda tiff, _: (1e9 * tiff.fei_metadata["Scan"]["PixelHeight"], "nm")),
    ("sis", "xy", lambda tiff, a: (1e6 * tiff.sis_metadata[f"pixelsize{a}"], "um")),
    (
        "svs",
        "xy",
        lambda tiff, _: (
            float(re.findall(r"MPP = ([\d.]+)", tiff.pages.first.description)[0]),
            "um",
        ),
    ),
    (
        "scanimage",
        "z",
        lambda tiff, _: (
            tiff.scanimage_metadata["FrameData"]["SI.hStackManager.stackZStepSize"],
            "um",
        ),
    ),
    ("sem", "xy", _zeiss_sem),
    ("stk", "xyz", _stk),
    ("metaseries", "xy", _metaseries),
    ("micromanager", "xyzt", _micromanager),
    ("fluoview", "xyzt", _fluoview),
]


def read_measures(tiff: Any, number: int) -> Measures:
    """Return the calibration of each axis of series `number`, by its label.

    OME's metadata takes precedence over a maker's tags, and those over ImageJ's or the resolution.
    """
    page = tiff.series[number].keyframe
    measures = (
        _from_imagej(tiff.imagej_metadata, page) if tiff.is_imagej else _from_resolution(page)
    )
    for flag, axes, read in _VENDOR_READERS:
        for axis in axes if getattr(tiff, f"is_{flag}", False) else "":
            # Any of a maker's fields may be absent, or hold something else.
            with suppress(LookupError, TypeError, ValueError):
                size, unit = read(tiff, axis)
                measures |= {axis: Measure(float(size), unit)} if size else {}
    return measures | _from_ome(ome_pixels(tiff, number))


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
