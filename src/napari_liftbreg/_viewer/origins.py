"""Finding the layers that a run was made from, where no widget has said which they are."""

import weakref
from typing import Any

import numpy as np
from napari.layers import Image

from .._images.source import Source
from .._iteration.request import Request
from .._iteration.scale_space import ScaleSpace
from .composites import composite_stacks
from .link import Origin, role_of, space_of


def image_named(viewer: Any, name: str) -> Any:
    """Return the viewer's Image layer of that name, or None."""
    return next((one for one in viewer.layers if one.name == name and isinstance(one, Image)), None)


def origin_of_request(viewer: Any, request: Request) -> Origin:
    """Return the origin of a run that is about to start. Its inputs have their layers' names."""
    sources = [one for one in request.inputs if isinstance(one, Source)]
    layers = [
        image_named(viewer, one.geometry.name) for one in sources if one.geometry.appearance.layer
    ]
    return Origin(tuple(weakref.ref(layer) for layer in layers if layer is not None))


def _saved_input(viewer: Any, name: str) -> Any:
    """Return the layer with which an opened run has brought its input of that name, or None."""
    inputs = (layer for layer in viewer.layers if role_of(layer) == "input")
    return next((layer for layer in inputs if space_of(layer)._geometry.name == name), None)


def _holds(layer: Any, source: Any) -> bool:
    """Return whether a layer of the source's shape has its values, along one line of pixels."""
    line = tuple(size // 2 for size in source.shape[:-1])
    own = np.asarray((layer.data[0] if layer.multiscale else layer.data)[line], np.float32)
    theirs = np.asarray(source[line])
    return bool(np.allclose(own[np.isfinite(theirs)], theirs[np.isfinite(theirs)]))


def _channel_layers(viewer: Any, space: Any) -> list[Any]:
    """Return the layers that are the channels of a surface projection's stack, or none."""
    projected = getattr(space, "projected", None)
    if projected is None or projected.ndim == space.result.ndim:
        return []
    named = [image_named(viewer, one) for one in space._stack_geometry.appearance.channel_names]
    main = image_named(viewer, space._geometry.name)
    for group in (named, *(one for one in composite_stacks(viewer.layers) if main in one)):
        fits = all(one is not None and one.ndim == projected.ndim for one in group)
        if fits and len(group) == projected.shape[-1] and main in group:
            return group
    return []


def inputs_of_space(viewer: Any, space: ScaleSpace, may_be_part: bool) -> tuple[Any, ...]:
    """Return a weak reference to the layer that a finished run was made from, or nothing.

    A name alone does not do, as another image may have it by now. The layer must also have the
    run's shape, unless the run `may_be_part` of it, and for denoising its values.
    """
    if viewer is not None and (channels := _channel_layers(viewer, space)):
        return tuple(map(weakref.ref, channels))
    name = space._geometry.name
    if viewer is None or (layer := image_named(viewer, name) or _saved_input(viewer, name)) is None:
        return ()
    shape = tuple(layer.level_shapes[0])
    if space._quantity is not None:
        fits = may_be_part or shape[: layer.ndim][-2:] == tuple(space.result.shape[-2:])
    elif not space._geometry.appearance.layer:
        fits = False
    elif shape != tuple(space.result.shape):
        fits = may_be_part
    else:
        fits = space.source is None or _holds(layer, space.source)
    return (weakref.ref(layer),) if fits else ()
