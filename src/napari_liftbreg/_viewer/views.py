"""What the canvas shows of a run: all side by side, or one image in the place of its input.

A view is `GRID`, or the role of the layers to show, such as "input", "result" or "iterates".
A view hides whatever would cover its layers or be added to them. The link remembers those layers,
and they come back with another view or when the run is deleted.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Image

from . import framing, grid, legend, slider
from .link import PICTURES, Link, channels_of, link_of, links_in, run_of

GRID = "side by side"
CHECK = "check"  # a surface on its stack
_IN_CHECK = "stack", "band", "mesh"
_STACKS = "iterates", "differences"
_FINAL = *PICTURES, "result"
_IN_GRID = *_FINAL, *_STACKS, "depth", "error"
_NOT_IN_GRID = "confidence", "removed", "surface", "area", CHECK
# The camera's view direction and up direction for a surface, as (z, y, x): obliquely from above.
_OBLIQUE = (-0.6, -0.77, 0.2), (1.0, 0.0, 0.0)


class _State:
    """What is remembered of one viewer."""

    def __init__(self) -> None:
        self.front: weakref.ref[Link] | None = None  # the run that was presented last
        self.is_changing = False
        self.step_slider: slider.StepSlider | None = None  # as it was last seen
        self.shows_surface = False  # whether a view has turned the viewer to 3-D
        self.is_checking = False  # whether a view may have turned the viewer to a section or 3-D
        self.flat_point: tuple[float, ...] = ()  # the sliders before a surface was shown


_states: weakref.WeakKeyDictionary[Any, _State] = weakref.WeakKeyDictionary()


def _state(viewer: Any) -> _State:
    return _states.setdefault(viewer, _State())


@contextmanager
def changing(viewer: Any) -> Iterator[None]:
    """Mark changes to the viewer as the plugin's own, which the callbacks here do not answer."""
    state = _state(viewer)
    was_changing, state.is_changing = state.is_changing, True
    try:
        with framing.keeping_the_view(viewer):
            yield
    finally:
        state.is_changing, state.step_slider = was_changing, slider.step_slider(viewer)
    grid.add_captions(viewer)
    legend.update(viewer)


def front(viewer: Any) -> Link | None:
    """Return the run that was presented last, if it is still in the viewer."""
    reference = _state(viewer).front
    link = None if reference is None else reference()
    return link if any(link is one for one in links_in(viewer)) else None


def selected_run(viewer: Any) -> Link | None:
    """Return the run of the selected layers, or of their outputs.

    With only a drawing or nothing selected, it is the run that was presented last.
    """
    selected = [one for one in reversed(viewer.layers) if one in viewer.layers.selection]
    selected = [one for one in selected if isinstance(one, Image) or link_of(one) is not None]
    found = (run_of(viewer, layer) for layer in selected)
    return next((one for one in found if one is not None), None) if selected else front(viewer)


def view_of_role(role: str) -> str:
    """Return the view that shows a layer of this role. "iterate 3" belongs to "iterates"."""
    name = role.rstrip(" 0123456789")
    if name in _IN_CHECK:
        return CHECK
    return f"{name}s" if f"{name}s" in _STACKS else name


def after_view(viewer: Any, link: Link) -> str:
    """Return the view that is compared with the input: a lifted picture, or else the result."""
    present_views = set(map(view_of_role, link.own_layers(viewer)))
    return next((one for one in _FINAL if one in present_views), "iterates")


def _outputs(viewer: Any, link: Link) -> dict[Any, str]:
    """Map the run's layers that views show or hide to their view. Labels are left to the user."""
    own = link.own_layers(viewer).items()
    kept = (
        (role, one) for role, one in own if isinstance(one, Image) or role in ("surface", "mesh")
    )
    return {layer: view_of_role(role) for role, layer in kept if role != "input"}


def available_views(viewer: Any, link: Link) -> list[str]:
    """Return the views that the run has layers for, apart from the grid."""
    views = ["input"] * (link.before_layer(viewer) is not None)
    outputs = sorted(_outputs(viewer, link).items(), key=lambda one: viewer.layers.index(one[0]))
    return views + list(dict.fromkeys(view for _, view in outputs))


def _set_visible(layer: Any, visible: bool) -> None:
    if layer.visible != visible:
        layer.visible = visible


def _hide_for(link: Link, layers: set[Any]) -> None:
    """Hide these layers on behalf of the run, and bring back the others that it had hidden."""
    for layer in set(link.hidden) - layers:
        link.hidden.discard(layer)
        _set_visible(layer, True)
    for layer in layers:
        if layer.visible:
            link.hidden.add(layer)
            layer.visible = False


def _retire_rivals(viewer: Any, link: Link) -> None:
    """Hide the layers of other runs on the same input, and take over what those had hidden."""
    before = link.before_layer(viewer)
    for other in links_in(viewer) if before is not None else ():
        if other is not link and not other.is_live and other.before_layer(viewer) is before:
            outputs = _outputs(viewer, other)
            for layer in outputs:
                _set_visible(layer, False)
            link.hidden.update(other.hidden)
            link.hidden.difference_update(outputs)
            other.hidden.clear()
            other.view = None


def _covers_middle(layer: Any, other: Any) -> bool:
    """Return whether `layer` reaches over the middle of `other`, in the image plane."""
    (low, high), middle = layer.extent.world[:, -2:], other.extent.world[:, -2:].mean(axis=0)
    return bool(np.all((low <= middle) & (middle <= high)))


def _in_the_way(viewer: Any, link: Link, view: str, shown: list[Any]) -> set[Any]:
    """Return the layers of others that would cover the `shown` ones, or be blended with them.

    A denoised image takes its input's place among the channels of a composite. Any other image is
    shown alone.
    """
    layers, before, family = viewer.layers, link.before_layer(viewer), channels_of(viewer, link)
    ours = {one for member in family for one in member.own_layers(viewer).values()}
    ours |= {member.before_layer(viewer) for member in family}
    others = [one for one in layers if isinstance(one, Image) and one not in ours]
    if view == "surface":
        return {*others, before} - {None}
    takes_inputs_place = view == "input" or (link.is_denoising and view in ("result", "iterates"))
    hides_all_below = all(map(grid.is_opaque, shown)) and link.origin.channels == 1
    lowest = min(map(layers.index, shown))
    above = [one for one in others if layers.index(one) > lowest]
    if takes_inputs_place:
        others = list(filter(grid.is_opaque, above))
    elif hides_all_below:
        others = above
    found = {one for one in others if _covers_middle(one, shown[0])}
    if view == "projected":
        found.update(link.input_layers(viewer))
    if before is not None and view != "input":
        is_replaced = link.is_denoising and tuple(before.level_shapes[0]) == link.space.result.shape
        shines_through = not grid.is_opaque(shown[0])
        lies_on_top = layers.index(before) > lowest
        if is_replaced or shines_through or lies_on_top:
            found.add(before)
    return found


def _show_in_grid(viewer: Any, link: Link) -> None:
    """Lay out the input and the results in one row, and the iterates and differences below."""
    for other in links_in(viewer):
        if other is not link and other.view and not other.is_live:
            _hide_for(other, set(other.input_layers(viewer)[1:]))
            for layer, view in _outputs(viewer, other).items():
                _set_visible(layer, view in _FINAL)
            other.view = GRID
    outputs, inputs = _outputs(viewer, link), link.input_layers(viewer)
    _hide_for(link, set(inputs[1:]))
    for layer in inputs[:1]:
        _set_visible(layer, True)
    for layer, view in outputs.items():
        if view in (*_IN_GRID, *_NOT_IN_GRID):
            _set_visible(layer, view in _IN_GRID)
    first_row = len(inputs[:1]) + sum(view in _FINAL for view in outputs.values())
    grid.arrange(viewer, [*inputs[:1], *outputs], max(first_row, 2))


def _give_grid_back(viewer: Any, link: Link) -> None:
    """Turn the grid off, and leave one image of each other run that was in it."""
    grid.restore(viewer)
    viewer.canvas.grid.enabled = False
    for other in links_in(viewer):
        if other is not link and other.view == GRID:
            other.view = "iterates" if other.is_live else usual_view(viewer, other)
            for layer, own_view in _outputs(viewer, other).items():
                _set_visible(layer, own_view == other.view)


def _show_alone(viewer: Any, link: Link, view: str) -> None:
    """Give the grid back, and show only the layers of one view."""
    _give_grid_back(viewer, link)
    outputs = _outputs(viewer, link)
    shown = [layer for layer, own_view in outputs.items() if own_view == view]
    shown = link.input_layers(viewer)[:1] if view == "input" else shown
    _hide_for(link, _in_the_way(viewer, link, view, shown) if shown else set())
    for layer in {*outputs, *shown}:
        _set_visible(layer, layer in shown)


def stack_layers(viewer: Any, link: Link) -> list[Any]:
    """Return the layers that show the run's stack as a volume."""
    inputs = [layer for layer in link.input_layers(viewer) if layer.ndim > 2]
    added = link.own_layers(viewer).get("stack")
    return inputs or [added] * (added is not None)


def _show_on_stack(viewer: Any, link: Link) -> None:
    """Show the stack with the marks of the surface, or in 3-D with its mesh."""
    _give_grid_back(viewer, link)
    stack, outputs = stack_layers(viewer, link), _outputs(viewer, link)
    overlay = link.own_layers(viewer).get("mesh" if viewer.dims.ndisplay == 3 else "band")
    images = {layer for layer in viewer.layers if isinstance(layer, Image)}
    _hide_for(link, images - {*stack, *outputs})
    for layer in outputs:
        _set_visible(layer, layer is overlay or layer in stack)
    if not any(layer.visible for layer in stack):
        for layer in stack:
            layer.visible = True


def _leave_check(viewer: Any) -> None:
    """Turn the viewer back to the image plane."""
    viewer.dims.ndisplay, viewer.dims.order = 2, tuple(range(viewer.dims.ndim))
    _state(viewer).is_checking = False


def _leave_3d(viewer: Any) -> None:
    """Go back to the flat view. napari would leave a slider at the height of the camera."""
    state, viewer.dims.ndisplay = _state(viewer), 2
    point, state.shows_surface = state.flat_point, False
    if len(point) == viewer.dims.ndim and len(point) > 2:
        viewer.dims.set_point(viewer.dims.ndim - 3, point[-3])


def present(viewer: Any, link: Link, view: str) -> None:
    """Show one view of one channel's run."""
    state = _state(viewer)
    was_3d, ends_check = state.shows_surface, state.is_checking and view != CHECK
    with changing(viewer):
        if ends_check:
            _leave_check(viewer)
        if was_3d and view != "surface":
            _leave_3d(viewer)
        _retire_rivals(viewer, link)
        link.view, state.front = view, weakref.ref(link)
        if view == GRID:
            _show_in_grid(viewer, link)
        elif view == CHECK:
            state.is_checking = True
            _show_on_stack(viewer, link)
        else:
            _show_alone(viewer, link, view)
        if view == "surface" and not was_3d:
            state.flat_point, viewer.dims.ndisplay = tuple(viewer.dims.point), 3
            state.shows_surface = True
            viewer.scene.camera.set_view_direction(*_OBLIQUE)
    if ends_check or was_3d != (view == "surface"):
        framing.fit(viewer)


def present_run(viewer: Any, link: Link, view: str) -> None:
    """Show one view of all channels that were run together."""
    for member in channels_of(viewer, link):
        present(viewer, member, view)


def usual_view(viewer: Any, link: Link) -> str:
    """Return the view that shows what a run is for: its projection, or else its result."""
    own = set() if link.is_live else set(map(view_of_role, link.own_layers(viewer)))
    return next((one for one in ("projected", "result") if one in own), "iterates")


def on_grid_switched(viewer: Any) -> None:
    """Give the grid back if it no longer suits, and bring captions and legend up to date."""
    state = _state(viewer)
    if state.is_changing:
        return
    if grid.is_unsuitable(viewer):
        with changing(viewer):
            grid.restore(viewer)
            if (link := front(viewer)) is not None:
                present_run(viewer, link, usual_view(viewer, link))
    state.step_slider = slider.step_slider(viewer)
    framing.follow_cell_size(viewer)
    grid.add_captions(viewer)
    legend.update(viewer)


def on_layers_changed(viewer: Any, event: Any) -> None:
    """Answer what the user does to the layers.

    Layers that a run has hidden come back once it has nothing left to show in their place.
    """
    state = _state(viewer)
    if event.type == "data":
        state.step_slider = slider.step_slider(viewer)
    if state.is_changing or event.type not in ("inserted", "removed", "visible"):
        return
    link = link_of(event.value) if event.type == "removed" else None
    if link is not None and not any(one.visible for one in _outputs(viewer, link)):
        with changing(viewer):
            _hide_for(link, set())
            if state.shows_surface and link.view == "surface":
                _leave_3d(viewer)
            if state.is_checking and link.view == CHECK:
                _leave_check(viewer)
    on_grid_switched(viewer)


def on_slider_moved(viewer: Any) -> None:
    """Show the iterates when the user moves the step slider, and no stack of steps is in view."""
    state = _state(viewer)
    before, now = state.step_slider, slider.step_slider(viewer)
    state.step_slider = now
    if state.is_changing or before is None or now is None or viewer.canvas.grid.enabled:
        return
    is_same_slider = (before.axis, before.end) == (now.axis, now.end)
    if not is_same_slider or before.position == now.position or slider.was_moved_by_a_run(viewer):
        return
    link = selected_run(viewer) or front(viewer)
    if link is not None and link.view not in _STACKS and "iterates" in link.own_layers(viewer):
        present_run(viewer, link, "iterates")


def on_display_changed(viewer: Any) -> None:
    """Bring the images back when the user leaves the 3-D view of a surface.

    On the stack, the marks and the mesh take each other's place.
    """
    state, link = _state(viewer), front(viewer)
    if not state.is_changing and link is not None and link.view == CHECK:
        present(viewer, link, CHECK)
    if not state.is_changing and state.shows_surface and viewer.dims.ndisplay == 2:
        if link is None:
            state.shows_surface = False
        else:
            present_run(viewer, link, usual_view(viewer, link))
