"""Reading TIFF and its dialects, through tifffile."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import geometry_of
from ..._images.source import Source
from ..._runtime.monitor import note, warn
from .common import (
    cut_off_error,
    is_large,
    require_memory_for_image,
    select_image,
    warn_of_missing_planes,
)
from .ome_sets import own_series
from .pictures import read_picture
from .tiff_damage import check_complete, collected_complaints, require_pixels
from .tiff_pages import lazy_series
from .tiff_tags import read_appearance, read_measures
from .values import (
    CONVERTED,
    apply_palette,
    cmyk_to_rgb,
    encode_lut,
    encode_profile,
    is_display_lut,
    mask_missing,
    without_alpha,
)

_WHITE_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR, _LAB = 0, 2, 3, 5, 6, 8
_JPEG = 6, 7, 33007, 34892  # tifffile turns their YCbCr into RGB
_PREMULTIPLIED, _ALPHA = 1, 2
_POLYNOMIALS = range(4)  # ImageJ's numbers for calibration functions
_CURVES = {4: lambda v, a, b: a * np.exp(b * v), 5: lambda v, a, b: a * v**b}
_AUXILIARY_SERIES = "thumbnail", "label", "macro", "overview"


def _read_series(path: Path, tiff: Any, number: int, lazy: bool) -> Any:
    """Return the pixels of series `number`: in memory, or as a Dask array if large or `lazy`.

    Planes that the file describes but does not hold are missing data, with a warning.
    """
    series = tiff.series[number]
    page, is_small = series.keyframe, not is_large(series.nbytes)
    if series.dataoffset is not None and not series.is_multifile:
        holder = path if page.parent is tiff else Path(page.parent.filehandle.path)
        require_pixels(holder, series.shape, series.dataoffset + series.nbytes)
        if holder != path:  # tifffile would read the open file, at the other one's offset
            pixels = lazy_series(holder, number, series)
            return np.asarray(pixels) if is_small and not lazy else pixels
    elif any(are_missing := [one is None for one in series.pages]):
        loss = f"{sum(are_missing)} of {len(are_missing)} planes"
        if series.is_multifile:
            raise ValueError(f"{path} is one of a set of files, of which {loss} are missing.")
        if not is_small:
            raise cut_off_error(path, f"{loss} are missing")
        warn_of_missing_planes(path, sum(are_missing), len(are_missing))
        planes = series.asarray().reshape(len(are_missing), -1)
        return mask_missing(planes, np.array(are_missing)[:, None]).reshape(series.shape)
    if is_small and not lazy:
        is_elsewhere = page.parent is not tiff and len(series) == 1  # in a file that is closed
        return np.asarray(lazy_series(path, number, series)) if is_elsewhere else series.asarray()
    if series.dataoffset is None or series.nbytes > path.stat().st_size:
        require_memory_for_image(path, page.shape, series.dtype.itemsize)
    return lazy_series(path, number, series)


def _appended_pages(tiff: Any, series: Any) -> list[int]:
    """Return the numbers of pages that were appended after the file's description was written.

    Only pages of the same shape as the image's count.
    """
    if len(tiff.series) > 1 or series.is_multifile or series.kind not in ("imagej", "ome"):
        return []
    described = series.size // series.keyframe.size
    later = range(described, len(tiff.pages))
    return [k for k in later if tiff.pages[k].shape == series.keyframe.shape]


def _select_pixels(
    path: Path, tiff: Any, pick: str | None, lazy: bool
) -> tuple[Any, list[str], int]:
    """Select the image to read, and return its pixels, its axis letters and its series' number.

    Thumbnails and labels are skipped. Series that are merely frames of one shape and type are
    joined into a stack, and so are appended pages where the image has at most one axis of frames.
    """
    numbers = [
        k
        for k, one in enumerate(tiff.series)
        if not k or not (one.keyframe.is_reduced or str(one.name).lower() in _AUXILIARY_SERIES)
    ]
    found = [tiff.series[k] for k in numbers]
    calibrated = [k for k, one in enumerate(found) if one.keyframe.is_sis]
    if pick is None and len(found) == 2 and calibrated == [1]:  # Olympus puts a preview first
        pick = "1"
    plane, own = found[0].keyframe.shape, list(found[0].keyframe.axes)
    are_frames = all(
        one.kind in ("shaped", "generic")
        and one.dtype == found[0].dtype
        and one.shape[-len(plane) :] == plane
        for one in found
    )
    if pick is None and len(found) > 1 and are_frames:
        parts = [_read_series(path, tiff, k, lazy) for k in numbers]
        if len({part.shape for part in parts}) == 1 and set(found[0].axes).isdisjoint("QI"):
            return np.stack(parts), ["Q", *found[0].axes], 0
        return np.concatenate([part.reshape(-1, *plane) for part in parts]), ["Q", *own], 0
    names = [str(one.name or " × ".join(map(str, one.shape))) for one in found]
    if pick is None and len(found) > 1 and tiff.is_ome:
        held = own_series(tiff)
        if len(held) == 1 and (places := [k for k, one in enumerate(found) if one is held[0]]):
            note(f"{path.name} describes {len(found)} images. The one that it holds is used.")
            numbers, names = [numbers[places[0]]], [names[places[0]]]
    number = numbers[select_image(path, names, pick, default_to_first=True)]
    pixels, axes = _read_series(path, tiff, number, lazy), list(tiff.series[number].axes)
    if appended := _appended_pages(tiff, tiff.series[number]):
        if len(axes) > len(own) + 1:
            warn(f"{path} has {len(appended)} more frames than it describes. They are left out.")
            return pixels, axes, number
        more = np.stack([tiff.pages[k].asarray() for k in appended])
        axes = axes if len(axes) > len(own) else ["Q", *own]
        pixels = np.concatenate([pixels.reshape(-1, *plane), more])
    return pixels, axes, number


def _apply_calibration(pixels: Any, tags: dict[str, Any], path: Path) -> Any:
    """Apply ImageJ's calibration function, if the file has one.

    ImageJ keeps signed and calibrated values as a function of the unsigned ones that it stores.
    """
    factors = [tags[key] for key in map("c{}".format, range(6)) if key in tags]
    if "cf" not in tags or not factors or pixels.dtype.kind != "u":
        return pixels
    if factors == [-32768, 1]:
        return (pixels.astype(np.int32) - 32768).astype(np.int16)
    values = pixels.astype(np.float32)
    if tags["cf"] in _POLYNOMIALS:
        return sum(factor * values**power for power, factor in enumerate(factors))
    if tags["cf"] in _CURVES:
        return _CURVES[tags["cf"]](values, *factors[:2])
    warn(f"{path} has a calibration curve of ImageJ's that is not known. It is not applied.")
    return pixels


def _convert_samples(pixels: Any, axes: list[str], page: Any) -> tuple[Any, list[str]]:
    """Move the samples axis last, convert CMYK to RGB, and remove any alpha.

    It returns the new pixels and their axis letters.
    """
    pixels, axes = np.moveaxis(pixels, axes.index("S"), -1), [a for a in axes if a != "S"]
    extras, count = list(page.extrasamples), pixels.shape[-1]
    if page.photometric == _CMYK and count - len(extras) == 4:
        pixels = np.concatenate([cmyk_to_rgb(pixels), pixels[..., 4:]], axis=-1)
    for kind in (_PREMULTIPLIED, _ALPHA):
        if kind in extras:
            pixels = without_alpha(pixels, extras.index(kind) - len(extras), kind == _PREMULTIPLIED)
            break
    return pixels, axes + ["S"] * (pixels.ndim > len(axes))


def _read_values(path: Path, tiff: Any, pick: str | None, lazy: bool) -> Source:
    """Read one image of an open file as measured values, with its geometry and appearance.

    Palettes, alpha, CMYK, inverted grey and ImageJ's calibration are resolved here. Lab, and YCbCr
    that is not JPEG-compressed, are left to Pillow.
    """
    first = tiff.pages.first
    if first.photometric == _LAB or (
        first.photometric == _YCBCR and first.compression not in _JPEG
    ):
        return read_picture(path)
    pixels, axes, number = _select_pixels(path, tiff, pick, lazy)
    page, table = tiff.series[number].keyframe, None
    channels = pixels.shape[axes.index("C")] if "C" in axes else 1
    measures, appearance = read_measures(tiff, number), read_appearance(tiff, number, channels)
    if "S" in axes:
        pixels, axes = _convert_samples(pixels, axes, page)
    if "GDAL_NODATA" in page.tags:
        pixels = mask_missing(pixels, pixels == page.nodata)
    if page.photometric == _PALETTE and page.colormap is not None:
        table = page.colormap >> (8 if page.colormap.max() > 255 else 0)
        if not (tiff.is_imagej or tiff.is_ome or tiff.is_lsm or is_display_lut(table)):
            pixels, table = apply_palette(np.asarray(pixels), table), None
            axes = axes + ["S"] * (pixels.ndim > len(axes))
            note(f"{CONVERTED} by the file's palette.")
    elif page.photometric == _WHITE_IS_ZERO:
        # To ImageJ that is only a way to show the values.
        if tiff.is_imagej or pixels.dtype.kind not in "bu":
            table = np.tile(np.arange(256)[::-1], (3, 1))
        else:
            pixels = ~pixels if pixels.dtype == bool else 2**page.bitspersample - 1 - pixels
            note(f"{CONVERTED} by inverting them, as white is zero.")
    stored, pixels = pixels, _apply_calibration(pixels, tiff.imagej_metadata or {}, path)
    if pixels is not stored:
        note(f"{CONVERTED} by ImageJ's calibration.")
    if table is not None and not appearance.tables:
        appearance = dataclasses.replace(appearance, tables=(encode_lut(table),) * channels)
    is_colour = page.photometric in (_RGB, _PALETTE, _CMYK, _YCBCR)
    is_rgb = axes[-1] == "S" and pixels.shape[-1] == 3 and is_colour
    geometry = geometry_of([axis.lower() for axis in axes[: len(axes) - is_rgb]], measures, is_rgb)
    appearance = dataclasses.replace(appearance, profile=encode_profile(page.iccprofile, is_rgb))
    return Source(pixels, dataclasses.replace(geometry, appearance=appearance))


def read_tiff(path: Path, pick: str | None, lazy: bool = False) -> Source:
    """Read one image of a TIFF file. One that is damaged is refused, or read with a warning."""
    import tifffile

    with collected_complaints() as complaints, tifffile.TiffFile(path) as tiff:
        breaks_off = check_complete(path, tiff)
        source = _read_values(path, tiff, pick, lazy)
        is_turned = tiff.pages.first.tags.valueof("Orientation", 1) != 1
    if is_turned:
        note(f"{path.name} has an orientation tag. Its pixels are taken as stored, as in ImageJ.")
    unexplained = [text for text in complaints if "OME series is missing" not in text]
    if unexplained and not breaks_off:
        warn(f"{path} is damaged, and its axes or sizes may be lost: {unexplained[0]}.")
    return source
