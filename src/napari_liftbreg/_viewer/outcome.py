"""Showing a finished run, and what can be changed or added afterwards."""

import dataclasses
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from .._iteration.mode import Extra
from .._iteration.scale_space import ScaleSpace
from .._modes import mode_named
from .._runtime.monitor import WarningCollector, listening
from . import check, slider, styles, views
from .host import require_viewer
from .kept import freeze_kept_layers
from .link import QUANTITY_KEY, ROLE_KEY, Link, Origin, channels_of
from .origins import inputs_of_space
from .placing import add_layer, new_link, put_layer, spare_axis


def extras_of(link: Link) -> list[Extra]:
    """Compute the mode's extra images, and record what there is to say about them in the link."""
    with listening(collector := WarningCollector()):
        extras = link.options.extras(link.space)
    link.figures = {one.role: one.summary for one in extras if one.summary}
    link.figures |= {"warning": " ".join(collector.messages)} if collector.messages else {}
    return extras


def _make_room_for_heights(viewer: Any, link: Link) -> None:
    """Give the stacks of steps a further axis if a surface's heights would share their slider."""
    if link.inner_axes or link.extra_axes:
        return
    step, link.extra_axes = slider.current_step(viewer, link), (spare_axis(link.space),)
    with views.changing(viewer):
        for layer_data in styles.stacks_data(link):
            old = link.own_layer(viewer, layer_data[1]["metadata"][ROLE_KEY], even_if_renamed=True)
            if old is not None:
                viewer.layers.remove(old)
                add_layer(viewer, layer_data).name = old.name
        slider.move_to(viewer, link, step)


def put_outcome(viewer: Any, link: Link, only_shown: bool = False) -> Iterator[None]:
    """Add or update the layers of the result and of the mode's extra images.

    With `only_shown`, an extra image that the user has deleted is not added again.
    """
    freeze_kept_layers(viewer, link)
    extras, own = extras_of(link), link.own_layers(viewer)
    link.result_steps, link.outcome = len(link.space), link.space
    if any(extra.style == "surface" for extra in extras):
        _make_room_for_heights(viewer, link)
    removed = [styles.removed_data(link)] if "removed" in own else []
    for layer_data in (*styles.outcome_data(link, extras), *removed):
        role = layer_data[1]["metadata"][ROLE_KEY]
        if not only_shown or role == "result" or role in own:
            put_layer(viewer, link, layer_data)
            yield
    for role, layer in own.items():  # the unit of a height is known only now
        if views.view_of_role(role) == "iterates" and QUANTITY_KEY in layer.metadata:
            layer.metadata[QUANTITY_KEY] = link.space._quantity
    check.update_layers(viewer, link)


def reveal_result(viewer: Any, link: Link, in_grid: bool) -> None:
    """Show and select the result of a run that has ended, or the surface that was asked for."""
    own = link.own_layers(viewer)
    alone = "projected" if "projected" in map(views.view_of_role, own) else "result"
    view = "surface" if "surface" in own else views.GRID if in_grid else alone
    views.present(viewer, link, view)
    if "result" in own:
        viewer.layers.selection.active = own["result"]


def set_sharpness(viewer: Any, link: Link, amount: float) -> None:
    """Make a finished run's result smoother or sharper, and update what depends on it."""
    if amount == link.space._sharpness:
        return
    link.point_to(link.space._with_sharpness(amount))
    deque(put_outcome(viewer, link, only_shown=True), maxlen=0)
    if link.view not in (views.GRID, "removed", "surface", "depth", "error"):
        views.present(viewer, link, "result")


def offered_views(viewer: Any, link: Link) -> list[str]:
    """Return the views that `show_view` can give of a run, if need be by adding a layer."""
    found = views.available_views(viewer, link)
    is_done = link.result_steps is not None and not link.is_live
    wanted = {
        "removed": link.is_denoising and (link.space.source is not None or link.driver is not None),
        "surface": getattr(link.space, "_texture", None) is not None,
        views.CHECK: getattr(link.space, "projected", None) is not None,
    }
    return found + [view for view, can in wanted.items() if is_done and can and view not in found]


def show_view(viewer: Any, link: Link, view: str) -> None:
    """Show one view of all channels of a run. What was removed, or a surface, is added first."""
    if view == views.CHECK:
        _make_room_for_heights(viewer, link)
        check.update_layers(viewer, link, add=True)
        views.present(viewer, link, view)
        check.look(viewer, link, check.SLICES)
        return
    for member in channels_of(viewer, link):
        if view in views.available_views(viewer, member):
            continue
        if view == "removed":
            add_layer(viewer, styles.removed_data(member))
        elif view == "surface":
            changes: dict[str, Any] = {"surface": True}
            member.options = dataclasses.replace(member.options, **changes)
            _make_room_for_heights(viewer, member)
            add_layer(viewer, styles.outcome_data(member, extras_of(member)[-1:])[-1])
    views.present_run(viewer, link, view)


def _show_channel(
    space: ScaleSpace, viewer: Any, sharpness: float | None, options: dict[str, Any], origin: Origin
) -> list[Any]:
    """Add all layers of a finished scale space, and return them with the result first."""
    chosen = mode_named(space.settings["mode"]).options(**options).completed_from(space)
    space = chosen.recorded_in(space if sharpness is None else space._with_sharpness(sharpness))
    origin = origin._replace(inputs=inputs_of_space(viewer, space, True))
    link = new_link(viewer, space, chosen, origin, {})
    deque(put_outcome(viewer, link), maxlen=0)
    result, *extras = link.own_layers(viewer).values()
    stacks = [add_layer(viewer, one) for one in styles.stacks_data(link)]
    slider.move_to(viewer, link, space.chosen)
    reveal_result(viewer, link, viewer.canvas.grid.enabled)
    return [result, *stacks, *extras]


def _checked_channels(given: Any) -> list[ScaleSpace]:
    """Return a scale space, or a list of those that can be the channels of one run, as a list."""
    spaces = list(given) if isinstance(given, list | tuple) and given else [given]
    for one in spaces:
        if not isinstance(one, ScaleSpace):
            raise TypeError(f"show takes a ScaleSpace and then a viewer, not {type(one).__name__}.")
    if len(spaces) > 1 and (
        len({tuple(one.result.shape) for one in spaces}) > 1
        or any(one._quantity or one._layout.channel_axis is not None for one in spaces)
    ):
        raise ValueError(
            "A list must hold denoised channels of one shape. Show other runs one by one."
        )
    return spaces


def show(
    given: ScaleSpace | Sequence[ScaleSpace], viewer: Any, sharpness: Any, options: dict[str, Any]
) -> list[Any]:
    """Add all layers of a finished run, and return them with each channel's result first."""
    spaces, viewer, group = _checked_channels(given), require_viewer(viewer), object()
    amounts = sharpness if isinstance(sharpness, list | tuple) else [sharpness] * len(spaces)
    if len(amounts) != len(spaces):
        raise ValueError(f"sharpness has {len(amounts)} values for {len(spaces)} channels.")
    channels = [
        _show_channel(space, viewer, amount, options, Origin((), group, number, len(spaces)))
        for number, (space, amount) in enumerate(zip(spaces, amounts, strict=True))
    ]
    return [layers[0] for layers in channels] + [one for layers in channels for one in layers[1:]]
