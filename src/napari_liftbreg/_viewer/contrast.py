"""Keeping the contrast of layers alike, so that they can be compared by eye.

napari's `link_layers` is not used, because it keeps deleted layers alive and knows no factor.
"""

import weakref
from typing import Any

import numpy as np

from .link import PICTURES, Link, role_of
from .origins import image_named

_IN_INPUTS_UNITS = "result", "iterates", "iterate", *PICTURES


def _follow(leader: Any, follower: Any, factor: float, with_colours: bool) -> None:
    """Give `follower` the look of `leader` whenever that changes. Its values are `factor` times."""
    references = weakref.ref(leader), weakref.ref(follower)

    def copy_look(_: Any = None) -> None:
        one, other = (reference() for reference in references)
        if one is None or other is None:
            return
        limits = [factor * limit for limit in one.contrast_limits]
        if not np.allclose(other.contrast_limits, limits, rtol=1e-9, atol=0):
            other.contrast_limits = limits
        if other.gamma != one.gamma:
            other.gamma = one.gamma
        if with_colours and other.colormap != one.colormap:
            other.colormap = one.colormap

    for event in (leader.events.contrast_limits, leader.events.gamma, leader.events.colormap):
        event.connect(copy_look)
    copy_look()


def share_contrast(leader: Any, follower: Any, factor: float = 1.0) -> None:
    """Give `follower` the contrast, gamma and colours of `leader`, and keep the two alike."""
    with_colours = not (leader.rgb or follower.rgb)
    _follow(leader, follower, factor, with_colours)
    _follow(follower, leader, 1 / factor, with_colours)


def _share_with_truth(viewer: Any, link: Link, layer: Any) -> None:
    """Give the ground truth's layer the range of `layer`, in the units that it is stored in."""
    source, reference = getattr(link.options, "truth", None), link.options.reference()
    truth = source and image_named(viewer, source.geometry.name)
    if source is None or truth is None or reference is None:
        return
    known = np.isfinite(reference) & (reference != 0)
    if known.any():
        share_contrast(
            layer, truth, float(np.median(np.asarray(source.data)[known] / reference[known]))
        )


def link_contrast(viewer: Any, link: Link, layer: Any) -> None:
    """Tie a new layer's contrast to the input's or, for a map, to that of the run's other maps."""
    role = str(role_of(layer))
    if role.split()[0] not in _IN_INPUTS_UNITS or role.endswith("comparison"):
        return
    before = link.before_layer(viewer)
    if before is not None and (link.is_denoising or role in PICTURES):
        share_contrast(before, layer)
        return
    if role.split()[0] in PICTURES:
        inputs, space = link.input_layers(viewer), link.space
        is_composite = role.startswith("projected ") and all(one.ndim > 2 for one in inputs)
        if is_composite and len(inputs) == space._texture.shape[-1] > 1:  # type: ignore[attr-defined]
            share_contrast(inputs[int(role.split()[1])], layer)
        return
    own = link.own_layers(viewer)
    others = (own.get(one) for one in ("iterates", "iterate 1", "result"))
    leader = next((one for one in others if one is not None and one is not layer), None)
    if leader is not None:
        share_contrast(leader, layer)
    if leader is None or role == "result":
        _share_with_truth(viewer, link, layer)
