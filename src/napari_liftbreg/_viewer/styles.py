"""A scale space's images as napari layer data: place, name, colours and contrast."""

import math
from typing import Any

import numpy as np

from .._images.geometry import Geometry
from .._iteration.mode import Extra
from .._iteration.scale_space import ScaleSpace
from .._modes import mode_named
from .link import KEY, ROLE_KEY, Link

LayerData = tuple[Any, dict[str, Any], str]

DIVERGING = {
    "name": "liftbreg diverging",
    "colors": ["#16407c", "#3b8bc2", "#f5f5f5", "#dd6a4c", "#7a0c20"],
}
_SAMPLED_PIXELS = 200_000
_SPAN_QUANTILE = 0.999  # so that hot pixels do not set the contrast


def sample_of(image: Any) -> np.ndarray:
    """Some finite values. Of a lazy image, only the middle chunk is read."""
    if not isinstance(image, np.ndarray):
        image = np.asarray(image.blocks[tuple(count // 2 for count in image.numblocks)])
    values = image.flat[:: image.size // _SAMPLED_PIXELS | 1]
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def value_limits(image: Any) -> list[float]:
    low, high = np.quantile(sample_of(image), [1 - _SPAN_QUANTILE, _SPAN_QUANTILE]).tolist()
    margin = 0 if high > low else abs(low) / 2 or 0.5
    return [low - margin, high + margin]


def change_size(difference: Any) -> float:
    return float(np.quantile(np.abs(sample_of(difference)), 0.99))


def symmetric_limits(size: float) -> list[float]:
    return [-(size or 1.0), size or 1.0]


def is_colour(space: ScaleSpace) -> bool:
    return space._geometry.rgb


def grey(space: ScaleSpace, image: Any) -> Any:
    """Colour has no sign, so signed images show the mean of the colour channels."""
    return image[..., :3].mean(axis=-1) if is_colour(space) else image


def _known_unit(unit: str) -> str:
    import pint

    try:
        pint.get_application_registry()(unit)
    except Exception:  # files hold any text here, and pint answers in many ways
        return "pixel"
    return unit


def placement(geometry: Geometry, ndim: int, stacked: bool) -> dict[str, Any]:
    """Keywords that put a layer where its source is, under a first axis of steps if `stacked`."""
    names = geometry.axis_labels or tuple(str(axis) for axis in range(-ndim, 0))
    keywords: dict[str, Any] = {
        "scale": (1.0,) * stacked + (geometry.scale or (1.0,) * ndim),
        "translate": (0.0,) * stacked + (geometry.translate or (0.0,) * ndim),
        "units": ("pixel",) * stacked + tuple(map(_known_unit, geometry.units or ["pixel"] * ndim)),
        "axis_labels": ("step",) * stacked + names,
    }
    if geometry.affine:
        keywords["affine"] = np.eye(ndim + stacked + 1)
        keywords["affine"][-ndim - 1 :, -ndim - 1 :] = geometry.affine
    return keywords


def layer_data(link: Link, role: str, data: Any, kind: str = "image", **style: Any) -> LayerData:
    space, geometry = link.space, link.space._geometry
    ndim = space._ndim
    stacked = data.ndim - style.get("rgb", False) > ndim
    keywords = {
        "name": f"{geometry.name or space.settings['mode']} {role}",
        "metadata": {KEY: link, ROLE_KEY: role},
        **placement(geometry, ndim, stacked),
    }
    if kind == "image":
        keywords["rgb"] = False
    return data, keywords | style, kind


def _source_limits(space: ScaleSpace) -> list[float]:
    """Limits that will suit the last step too, while only the first is known."""
    if space.source is not None:
        return value_limits(space.source)
    return list(space._bounds) or value_limits(space.result)


def values_data(link: Link, role: str, data: Any) -> LayerData:
    """For images in the data's units."""
    space = link.space
    style: dict[str, Any] = {"contrast_limits": _source_limits(space), "rgb": is_colour(space)}
    if space.source is None:
        style["colormap"] = "turbo"
    return layer_data(link, role, data, **style)


def signed_data(link: Link, role: str, data: Any, size: float) -> LayerData:
    return layer_data(link, role, data, colormap=DIVERGING, contrast_limits=symmetric_limits(size))


def differences_size(space: ScaleSpace) -> float:
    """The first step, which brings most of the contrast, may saturate: the others would fade."""
    images = [space.start, *space.iterates]
    stride = math.ceil(len(space) / 8)
    sizes = [change_size(images[k + 1] - images[k]) for k in range(0, len(space), stride)]
    return typical_size(sizes)


def typical_size(sizes: list[float]) -> float:
    return float(np.median([size for size in sizes if size] or [0]))


def extra_data(link: Link, extra: Extra) -> LayerData:
    role, data = extra[:2]
    if extra.look == "mask":
        layer = layer_data(link, role, data.astype(np.uint8), "labels", visible=False)
    elif extra.look == "signed":
        layer = signed_data(link, role, data, extra.size)
    else:
        layer = layer_data(link, role, data, colormap="magma", contrast_limits=value_limits(data))
    layer[1]["metadata"].update(extra.figures)
    return layer


def space_data(space: ScaleSpace, **options: Any) -> list[LayerData]:
    """All layers of a finished scale space."""
    link = Link(space, mode_named(space.settings["mode"]).options(**options))
    return [
        values_data(link, "result", space.result),
        signed_data(link, "differences", grey(space, space.differences), differences_size(space)),
        values_data(link, "iterates", space.iterates),
        *(extra_data(link, extra) for extra in link.options.extras(space)),
    ]
