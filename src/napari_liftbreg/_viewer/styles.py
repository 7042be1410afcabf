"""Converting a scale space's images to napari layer data: position, name, colours, contrast."""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS

from .._files.layer_metadata import calibration_of, roles_of_run
from .._images.geometry import Appearance, Geometry
from .._iteration.mode import Extra
from .._iteration.scale_space import ScaleSpace
from .._jobs.pictures import removed
from .link import KEY, QUANTITY_KEY, ROLE_KEY, Link
from .slider import STEP

LayerData = tuple[Any, dict[str, Any], str]

DIVERGING = {
    "name": "liftbreg diverging",
    "colors": ["#16407c", "#3b8bc2", "#f5f5f5", "#dd6a4c", "#7a0c20"],
}
_CHANNEL_COLOURS = "green", "magenta", "cyan", "yellow", "red", "blue"
_SAMPLED_PIXELS = 200_000
_SPAN_QUANTILE = 0.999  # so that hot pixels do not set the contrast


def sample_of(image: Any) -> np.ndarray:
    """Return an evenly spread sample of an image's finite values, or one zero if it has none.

    Of a lazy image, only the middle chunk is read.
    """
    if not isinstance(image, np.ndarray):
        image = np.asarray(image.blocks[tuple(count // 2 for count in image.numblocks)])
    values = image.flat[:: image.size // _SAMPLED_PIXELS | 1]
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def value_limits(image: Any) -> list[float]:
    """Return contrast limits that span all but the most extreme values, and are never equal."""
    low, high = np.quantile(sample_of(image), [1 - _SPAN_QUANTILE, _SPAN_QUANTILE]).tolist()
    margin = 0 if high > low else abs(low) / 2 or 0.5
    return [low - margin, high + margin]


def amplitude_of(difference: Any) -> float:
    """Return the amplitude of a signed image, as the 99th percentile of its absolute values."""
    return float(np.quantile(np.abs(sample_of(difference)), 0.99))


def symmetric_limits(size: float) -> list[float]:
    """Return contrast limits from -size to size, or from -1 to 1 for a size of 0."""
    return [-(size or 1.0), size or 1.0]


def is_colour(space: ScaleSpace) -> bool:
    return space._geometry.rgb


def mean_of_colours(space: ScaleSpace, image: Any) -> Any:
    """Return the mean of the colour channels if the run is RGB, and otherwise `image` itself.

    Signed images are shown like this, because a colour cannot show a sign.
    """
    return image[..., :3].mean(axis=-1) if is_colour(space) else image


def _known_unit(unit: str) -> str:
    """Return `unit` if pint, which napari uses for units, can parse it, and otherwise "pixel"."""
    import pint

    try:
        pint.get_application_registry()(unit)
    except Exception:  # files hold any text here, and pint answers in many ways
        return "pixel"
    return unit


def _axes_of(link: Link) -> list[tuple[Any, ...]]:
    """Return the `_axes` of the run's images."""
    return _axes(link.space._geometry, link.space._ndim)


def _axes(geometry: Geometry, ndim: int) -> list[tuple[Any, ...]]:
    """Return the scale, translate, unit and label of each axis of an image's layer."""
    placed = geometry.placement or [(1.0, 0.0, "pixel")] * ndim
    labels = geometry.axis_labels or map(str, range(-ndim, 0))
    return [
        (size, origin, _known_unit(unit), label)
        for (size, origin, unit), label in zip(placed, labels, strict=True)
    ]


def _placement(axes: Sequence[Any], affine: Any, own: Sequence[int]) -> dict[str, Any]:
    """Return the layer keywords for `axes`, of which those numbered `own` undergo `affine`."""
    names = "scale", "translate", "units", "axis_labels"
    keywords: dict[str, Any] = dict(zip(names, zip(*axes, strict=True), strict=True))
    if len(affine):
        keywords["affine"] = np.eye(len(axes) + 1)
        keywords["affine"][np.ix_([*own, -1], [*own, -1])] = affine
    return keywords


def placement_of(geometry: Geometry, ndim: int) -> dict[str, Any]:
    """Return the layer keywords that put an image of `ndim` axes where its geometry is shown."""
    return _placement(_axes(geometry, ndim), geometry.affine, range(ndim))


def _image_placement(link: Link, stacked: bool) -> dict[str, Any]:
    """Return the layer keywords that put one of the run's images, or a stack, on its input."""
    own, inner = _axes_of(link), link.inner_axes
    leading = [(1.0, 1.0, "pixel", STEP), *link.extra_axes] if stacked else []
    axes = [*leading, *own[:-2], *inner, *own[-2:]]
    places = [len(leading) + k + len(inner) * (k >= len(own) - 2) for k in range(len(own))]
    return _placement(axes, link.space._geometry.affine, places)


def with_viewers_axes(link: Link, data: Any, stacked: bool = True) -> Any:
    """Insert an axis of length 1 for each of the viewer's axes that the image or stack lacks."""
    if not link.inner_axes and not (stacked and link.extra_axes):
        return data
    leading = [slice(None), *[None] * len(link.extra_axes)] if stacked else []
    frames = [slice(None)] * (link.space._ndim - 2)
    return data[*leading, *frames, *[None] * len(link.inner_axes)]


def title_of(space: ScaleSpace) -> str:
    """Return the start of a run's layer names: the input's name, or else the mode's."""
    return str(space._geometry.name or space.settings["mode"])


def name_and_metadata(link: Link, role: str) -> dict[str, Any]:
    """Return the layer keywords `name` and `metadata` for one role of a run."""
    name = f"{title_of(link.space)} {role}" + f" ({link.tag})" * bool(link.tag)
    return {"name": name, "metadata": {KEY: link, ROLE_KEY: role}}


def layer_data(link: Link, role: str, data: Any, kind: str = "image", **style: Any) -> LayerData:
    """Return napari's (data, keywords, kind) for one image of a run, or for a stack of steps.

    `style` holds further keywords for the layer.
    """
    space = link.space
    stacked = data.ndim - style.get("rgb", False) > space._ndim
    keywords = name_and_metadata(link, role) | _image_placement(link, stacked)
    if kind == "image":
        keywords["rgb"] = False
    if not stacked and not link.inner_axes:
        keywords["metadata"] |= calibration_of(space._geometry)
        keywords["metadata"] |= roles_of_run(space._layout, keywords["axis_labels"])
    return with_viewers_axes(link, data, stacked), keywords | style, kind


def _with_quantity(data: LayerData, name: str, unit: str) -> LayerData:
    """Record in the layer's metadata what its values are, which gives it a colour bar."""
    data[1]["metadata"][QUANTITY_KEY] = name, unit
    return data


def _input_style(appearance: Appearance) -> dict[str, Any]:
    """Return the layer keywords that reproduce how the input's layer was displayed."""
    style = dict(appearance.layer)
    if "colormap" in style:
        name, colours = style["colormap"]
        style["colormap"] = (
            name if name in AVAILABLE_COLORMAPS else {"name": name, "colors": colours}
        )
    return style


def _source_limits(space: ScaleSpace) -> list[float]:
    """Return contrast limits that will suit the last step too, while only the first is known."""
    if space.source is not None:
        return value_limits(space.source)
    return list(space._bounds) or value_limits(space.result)


def values_data(link: Link, role: str, data: Any) -> LayerData:
    """Return the layer data of an image in the data's units, such as the result or the iterates."""
    space = link.space
    style: dict[str, Any] = {"contrast_limits": _source_limits(space), "rgb": is_colour(space)}
    if space._quantity is not None:
        return _with_quantity(
            layer_data(link, role, data, colormap="turbo", **style), *space._quantity
        )
    return layer_data(link, role, data, **style | _input_style(space._geometry.appearance))


def removed_data(link: Link) -> LayerData:
    """Return the layer data of what denoising has removed: grey, or in a channel's colours."""
    image = mean_of_colours(link.space, removed(link.space_with_source))
    style = _input_style(link.space._geometry.appearance) if link.origin.channels > 1 else {}
    style |= {"contrast_limits": symmetric_limits(amplitude_of(image)), "gamma": 1.0}
    return layer_data(link, "removed", image, **style)


def signed_data(link: Link, role: str, data: Any, size: float) -> LayerData:
    """Return the layer data of a signed image, with a diverging colour map from -size to size."""
    return layer_data(link, role, data, colormap=DIVERGING, contrast_limits=symmetric_limits(size))


def differences_amplitude(space: ScaleSpace) -> float:
    """Return the amplitude at which to show a run's differences, from up to eight of them.

    The first step brings most of the contrast, and is allowed to saturate. Otherwise the other
    steps would be too faint.
    """
    images = [space.start, *space.iterates]
    stride = math.ceil(len(space) / 8)
    sizes = [amplitude_of(images[k + 1] - images[k]) for k in range(0, len(space), stride)]
    return median_amplitude(sizes)


def median_amplitude(sizes: list[float]) -> float:
    """Return the median of the amplitudes that are not 0, or 0 if there are none."""
    return float(np.median([size for size in sizes if size] or [0]))


def _picture_data(link: Link, role: str, data: Any, appearance: Appearance) -> list[LayerData]:
    """Return the layer data of an image that looks like the input, with any channels last.

    Three channels are shown as RGB. Any other number get an additive layer each.
    """
    style: dict[str, Any] = {"contrast_limits": value_limits(data)} | _input_style(appearance)
    if data.ndim == link.space._ndim or data.shape[-1] == 3:
        return [layer_data(link, role, data, rgb=data.ndim > link.space._ndim, **style)]
    style |= {"blending": "additive"}
    return [layer_data(link, f"{role} {k}", data[..., k], **style) for k in range(data.shape[-1])]


def _channel_style(appearance: Appearance, number: int, image: Any, count: int) -> dict[str, Any]:
    """Return the colours and the contrast of one of `count` channels: its own, if it has any."""
    colormap: Any = _CHANNEL_COLOURS[number % len(_CHANNEL_COLOURS)] if count > 1 else "gray"
    if len(appearance.tables) == len(set(appearance.tables)) == count:
        table = bytes.fromhex(appearance.tables[number])
        colours = np.frombuffer(table, np.uint8).reshape(3, -1).T / 255
        colormap = {"name": f"liftbreg {zlib.crc32(table):08x}", "colors": colours}
    limits = appearance.ranges[number] if len(appearance.ranges) == count else (0, 0)
    limits = limits if limits[0] < limits[1] else tuple(value_limits(image))
    return {"colormap": colormap, "contrast_limits": limits, "blending": "additive"}


def _stains_data(link: Link, extra: Extra) -> list[LayerData]:
    """Return the layer data of a composite of an image's last axis, named as its channels are."""
    layers, count, names = [], extra.data.shape[-1], extra.appearance.channel_names
    for number in range(count):
        image = extra.data[..., number]
        style = _channel_style(extra.appearance, number, image, count)
        if len(set(names)) == count:
            style["name"] = f"{names[number]} {extra.role}" + f" ({link.tag})" * bool(link.tag)
        layers.append(layer_data(link, f"{extra.role} {number}", image, **style))
    return layers


def _surface_data(link: Link, extra: Extra) -> LayerData:
    """Return the layer data of a Surface layer with coloured vertices.

    Its heights lie along the viewer's third axis from the right, which napari's 3-D view shows.
    """
    vertices, faces, colours = extra.data
    own, fillers = _axes_of(link), link.inner_axes[:-1]
    third = (link.inner_axes or link.extra_axes * (len(own) == 2) or own)[-1]
    space_axes = [(1.0, 0.0, third[2], "z"), *((1.0, 0.0, *axis[2:]) for axis in own[-2:])]
    vertices = np.insert(vertices, [len(own) - 2] * len(fillers), 0, axis=1)
    affine = np.array(link.space._geometry.affine)
    keywords = name_and_metadata(link, extra.role) | _placement(
        [*own[:-2], *fillers, *space_axes], affine[-3:, -3:] if affine.size else (), [-3, -2]
    )
    keywords["metadata"].update(extra.figures)
    keywords |= {"vertex_colors": colours, "shading": "none", "visible": False}
    return (vertices, faces), keywords, "surface"


def _is_rgb_stack(space: Any) -> bool:
    return bool(space._stack_geometry.rgb)


def _extra_data(link: Link, extra: Extra) -> list[LayerData]:
    """Return the layer data of a mode's extra image, styled according to its `style`."""
    role, data = extra[:2]
    if role == "projected" and data.ndim > link.space._ndim and not _is_rgb_stack(link.space):
        return _stains_data(link, extra)
    if extra.style == "input":
        return _picture_data(link, role, data, extra.appearance)
    if extra.style == "surface":
        return [_surface_data(link, extra)]
    if extra.style == "mask":
        layer = layer_data(link, role, data.astype(np.uint8), "labels", visible=False)
    elif extra.style == "signed":
        layer = signed_data(link, role, data, extra.size)
    elif extra.style == "share":
        layer = layer_data(link, role, data, contrast_limits=(0, 1), visible=False)
    else:
        layer = layer_data(link, role, data, colormap="magma", contrast_limits=value_limits(data))
    layer[1]["metadata"].update(extra.figures)
    return [_with_quantity(layer, role, extra.unit) if extra.unit else layer]


def input_data(link: Link) -> list[LayerData]:
    """Return the layer data of the input, as far as the scale space has kept it."""
    space = link.space
    if space.source is not None:
        return [values_data(link, "input", space.source)]
    return [] if space._view is None else _picture_data(link, "input", space._view, Appearance())


def stacks_data(link: Link) -> list[LayerData]:
    """Return the layer data of the differences and the iterates, if the run has kept steps."""
    space = link.space
    if not len(space):
        return []
    return [
        signed_data(
            link,
            "differences",
            mean_of_colours(space, space.differences),
            differences_amplitude(space),
        ),
        values_data(link, "iterates", space.iterates),
    ]


def outcome_data(link: Link, extras: list[Extra]) -> list[LayerData]:
    """Return the layer data of the result and then of the extras."""
    layers = [layer for extra in extras for layer in _extra_data(link, extra)]
    return [values_data(link, "result", link.space.result), *layers]
