"""Saving and exporting a run in the viewer, with all the channels that were run together."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._files.exporting.picture import Picture
from .._files.statements import file_of
from .._images.geometry import Appearance
from .._jobs.pictures import SIGNED, as_channels, exportable_roles, picture_of, with_steps
from .composites import appearance_of
from .link import KeptLink, Link, layers_of, role_of
from .outcome import extras_of
from .styles import title_of

# The layers of the Inspect widget that have the result's shape, and can be exported as it is.
_INSPECTED = "filtered", "scale map", "result comparison"


def title_of_run(links: Sequence[Link]) -> str:
    """Return a name for a run: its input's, or what its channels' names have in common."""
    if len(links) == 1:
        return title_of(links[0].space)
    words = zip(*(title_of(link.space).split() for link in links), strict=False)
    shared = []
    for column in words:
        if len(set(column)) > 1:
            break
        shared.append(column[0])
    return " ".join(shared).removesuffix(" layer").strip(" :-_") or "channels"


def folder_of_run(viewer: Any, link: Link) -> Path:
    """Return the folder of the run's input file or of its store, or else the current one."""
    files = [file_of(layer) for layer in link.input_layers(viewer)]
    store = link.origin.store
    store = store.parent if store is not None and link.origin.channels > 1 else store
    return next((one.parent for one in (store, *files) if one is not None), Path.cwd())


def _inspected_images(viewer: Any, link: Link) -> dict[str, Any]:
    """Return the images that the Inspect widget has added to the run, by role.

    A selected layer stands for its role, as it may be a filter that the user has kept.
    """
    layers = layers_of(viewer, link.run if isinstance(link, KeptLink) else link)
    selected = {str(role_of(one)): one for one in layers if one in viewer.layers.selection}
    own, result = link.own_layers(viewer) | selected, link.space.result
    images = {role: own[role].data for role in _INSPECTED if role in own}
    return {
        role: one.reshape(result.shape) for role, one in images.items() if one.size == result.size
    }


def _picture_makers(viewer: Any, link: Link, dtype: str) -> dict[str, Any]:
    """Map each role of one channel to a function that prepares its picture."""
    space, extras = link.space_with_source, {one.role: one for one in extras_of(link)}
    makers = {
        role: lambda role=role: picture_of(space, extras, role, dtype)
        for role in exportable_roles(space, extras)
    }
    inspected = _inspected_images(viewer, link).items()
    return makers | {role: lambda one=one: space._picture(one) for role, one in inspected}


def roles_of_run(viewer: Any, links: Sequence[Link]) -> list[str]:
    """Return the roles of the images that every channel has, and what Inspect has added to any."""
    first, *others = (_picture_makers(viewer, link, "float32") for link in links)
    shared = [role for role in first if all(role in one for one in others)]
    return list(
        dict.fromkeys(shared + [r for one in (first, *others) for r in one if r in _INSPECTED])
    )


def _appearance(viewer: Any, links: Sequence[Link], role: str) -> Appearance:
    """Return the channels' names, and their colours and ranges as the viewer has them now."""
    names = tuple(title_of(link.space) for link in links)
    layers = [link.own_layers(viewer).get("result") or link.before_layer(viewer) for link in links]
    if any(layer is None for layer in layers):
        return Appearance(channel_names=names)
    appearance = appearance_of(layers, names)
    return appearance if role in ("result", "iterates") else replace(appearance, ranges=())


def _as_shown(viewer: Any, link: Link, picture: Picture) -> Picture:
    """Give a projection's channels the colours and ranges that their layers have now."""
    own = link.own_layers(viewer)
    layers = [own.get(f"projected {k}") for k in range(picture.layout.channels)]
    if any(layer is None for layer in layers):
        return picture
    shown = appearance_of(layers, ())
    geometry = picture.geometry.looking(tables=shown.tables, ranges=shown.ranges, mode=shown.mode)
    return picture._replace(geometry=geometry)


def picture_of_run(viewer: Any, links: Sequence[Link], role: str, dtype: str) -> Picture:
    """Prepare one image of a run for export. The channels that have it become one hyperstack."""
    dtype = "float32" if role in SIGNED else dtype
    links = [link for link in links if role in _picture_makers(viewer, link, dtype)]
    pictures = [_picture_makers(viewer, link, dtype)[role]() for link in links]
    if len(pictures) == 1:
        return _as_shown(viewer, links[0], pictures[0]) if role == "projected" else pictures[0]
    if pictures[0].is_stacked:
        count = max(len(link.space) for link in links)
        pictures = [with_steps(one, count, is_difference=role == "differences") for one in pictures]
    return as_channels(pictures, _appearance(viewer, links, role))


def save_run(links: Sequence[Link], path: Path) -> None:
    """Save a run with all its channels as one store."""
    from .._files.store import save_channels

    if len(links) == 1:
        links[0].space.save(path)
    else:
        save_channels([link.space._record() for link in links], path)
