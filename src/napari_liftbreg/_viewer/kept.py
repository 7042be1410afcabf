"""Results that the user has kept, by renaming or duplicating them, while their run changes."""

from typing import Any

from .link import KEY, PICTURES, KeptLink, Link, channels_of, layers_of, recorded_link, role_of

# The images that the sharpness or further steps can change.
_OUTCOMES = (
    "result",
    "removed",
    "depth",
    "error",
    "surface",
    "confidence",
    "occlusion",
    "area",
    *PICTURES,
)


def _outcome_layers(viewer: Any, link: Link) -> list[Any]:
    """Return the layers with an outcome of the run. Channels have roles such as "fused 2"."""
    return [one for one in layers_of(viewer, link) if str(role_of(one)).split()[0] in _OUTCOMES]


def _as_kept(links: list[Link]) -> list[KeptLink]:
    kept: list[KeptLink] = []
    kept.extend(KeptLink(link, kept) for link in links)
    return kept


def freeze_kept_layers(viewer: Any, link: Link) -> None:
    """Let renamed and duplicated results go on describing their pixels. Call it before a change.

    In a composite they are hidden.
    """
    for kept in _as_kept(channels_of(viewer, link)):
        for layer in _outcome_layers(viewer, kept.run) if kept.outcome is not None else ():
            is_own = layer is kept.run.own_layer(viewer, str(role_of(layer)))
            if not is_own and recorded_link(layer) is kept.run:
                layer.metadata[KEY] = kept
                if layer.blending == "additive":  # the new result would be added to it
                    layer.visible = False


def channels_as_selected(viewer: Any, link: Link) -> list[Link]:
    """Return the links of a run's channels, in the state that the selected results show.

    A channel of which no result is selected is as it was when the selected result was made.
    """
    links = channels_of(viewer, link)
    selected: dict[int, Link] = {}  # by channel
    others: dict[int, Link] = {}
    for latest in _as_kept(links):
        run = latest.run
        for layer in _outcome_layers(viewer, run):
            if layer not in viewer.layers.selection:
                continue
            recorded = recorded_link(layer)
            kept = recorded if isinstance(recorded, KeptLink) else latest
            is_current = kept.space is run.space
            selected[run.origin.channel] = run if is_current else kept
            others = {} if is_current else {one.origin.channel: one for one in kept.channels}
    return [(others | selected).get(one.origin.channel, one) for one in links]


def select_own_result(viewer: Any, link: Link) -> None:
    """Move the selection from a kept result to the one that follows the run."""
    is_kept = any(isinstance(recorded_link(one), KeptLink) for one in viewer.layers.selection)
    if is_kept and (result := link.own_layer(viewer, "result")) is not None:
        viewer.layers.selection.active = result
