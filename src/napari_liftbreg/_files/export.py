"""Writing images for other programs."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._images.layout import Layout
from .._images.source import Geometry
from .pfm import write_pfm
from .writing import replacing

EXPORT_SUFFIXES = (".tif", ".tiff", ".pfm", ".npy")
CONTENTS = ("result", "iterates", "differences")
_IMAGEJ_UNITS = {
    "micrometer": "um",
    "nanometer": "nm",
    "millimeter": "mm",
    "centimeter": "cm",
    "second": "s",
}


class Description(NamedTuple):
    """Of one image, which may be written alone or as a stack of steps."""

    layout: Layout
    geometry: Geometry
    spacing: list[float] | None


def _imagej_axes(layout: Layout, stacked: bool) -> list[str]:
    """A letter for each axis. The steps are time, or depth if the image has time itself."""
    letters = dict(zip(layout.spatial_axes[::-1], "XYZ", strict=False))
    others = {layout.time_axis: "T", layout.channel_axis: "C"}
    axes = [letters.get(axis) or others[axis] for axis in range(len(layout.shape))]
    free = [letter for letter in "TZC" if letter not in axes]
    if stacked and not free:
        raise ValueError(
            "Fiji has five axes, and these steps of a multichannel 3-D series need six. "
            "Export the result, or use .npy or a Zarr store."
        )
    return [free[0], *axes] if stacked else axes


def _write_tiff(path: Path, image: Any, described: Description, stacked: bool) -> None:
    import tifffile

    layout, geometry, spacing = described
    axes = _imagej_axes(layout, stacked)
    scale = dict(zip(axes[stacked:], geometry.scale, strict=False))
    if not scale and spacing:
        scale = dict(zip("XYZ", spacing[::-1], strict=False))
    units = {
        a: _IMAGEJ_UNITS.get(u, u) for a, u in zip(axes[stacked:], geometry.units, strict=False)
    }
    metadata: dict[str, Any] = {"axes": "TZCYX", "unit": units.get("X", "pixel")}
    if "Z" in scale:
        metadata |= {"spacing": abs(scale["Z"]), "zunit": units.get("Z", "pixel")}
    if units.get("T", "pixel") != "pixel":
        metadata |= {"finterval": scale["T"], "tunit": units["T"]}
    axes += [letter for letter in "TZCYX" if letter not in axes]
    image = image[(..., *[None] * (5 - image.ndim))].transpose([axes.index(a) for a in "TZCYX"])
    if image.shape[2] > 1:
        metadata["mode"] = "composite"
    # Plane by plane, so that a lazy stack is never in memory at once.
    planes = (np.asarray(image[index], np.float32) for index in np.ndindex(image.shape[:3]))
    tifffile.imwrite(
        path,
        planes,
        shape=image.shape,
        dtype=np.float32,
        imagej=True,
        resolution=(1 / abs(scale.get("X", 1)), 1 / abs(scale.get("Y", 1))),
        metadata=metadata,
    )


def _write_npy(path: Path, image: Any) -> None:
    target = np.lib.format.open_memmap(path, "w+", np.float32, tuple(map(int, image.shape)))
    if isinstance(image, np.ndarray):
        target[...] = image
    else:
        image.store(target, scheduler="threads")
    target.flush()


def write_image(target: Path, image: Any, described: Description) -> None:
    """Write an image of the described shape, or a stack of them."""
    suffix = target.suffix.lower()
    if suffix not in EXPORT_SUFFIXES:
        raise ValueError(f"{target.name} must end in one of {', '.join(EXPORT_SUFFIXES)}.")
    stacked = image.ndim > len(described.layout.shape)
    if suffix == ".pfm" and stacked:
        raise ValueError("PFM holds one image, not a stack. Export the result, or use .tif.")
    with replacing(target) as draft:
        if suffix == ".pfm":
            write_pfm(draft, np.asarray(image))
        elif suffix == ".npy":
            _write_npy(draft, image)
        else:
            _write_tiff(draft, image, described, stacked)
