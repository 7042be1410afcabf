"""The suffix that tells a run's layer names from those of earlier runs on the same image."""

from typing import Any

from .._iteration.scale_space import ScaleSpace
from .link import links_in
from .styles import title_of

_MAX_SETTINGS_IN_NAME = 2
# These can change after the layers have been named, or say nothing about the result.
_NEVER_NAMED = "mode", "report", "steps", "backend"
_NEVER_NAMED_IN = {"surface": ("offset", "thickness", "method", "channel_axis")}


def _spelled(value: Any) -> str | None:
    """Return a setting's value in a few characters, or None if they would not state it exactly."""
    if isinstance(value, float):
        return f"{value:g}" if float(f"{value:g}") == value else None
    if isinstance(value, list | tuple):
        parts = [_spelled(one) for one in value]
        return ",".join(map(str, parts)) if len(parts) <= 3 and all(parts) else None
    return str(value)


def _new_axis_role(space: ScaleSpace, earlier: ScaleSpace) -> str:
    """Say in the form's words how denoising takes an axis that the earlier run took otherwise."""
    if space._quantity or earlier._quantity or space.result.shape != earlier.result.shape:
        return ""
    now, before = space._layout, earlier._layout
    if now.time_axis not in (None, before.time_axis):
        return "as time"
    if now.channel_axis not in (None, before.channel_axis):
        return "as channels"
    return "as slices" if len(now.spatial_axes) > len(before.spatial_axes) else ""


def name_suffix(viewer: Any, space: ScaleSpace, given: dict[str, Any]) -> str:
    """Return the suffix for a new run, which is empty for the first one on an image.

    It names up to two of the settings that the user has set (`given`), first those that differ from
    the latest such run. Failing that, it names switches and choices that differ. A setting is named
    only with the value that the run has. An axis with a new role is named in words. A run number
    is added if the suffix is not unique.
    """
    earlier = [link for link in links_in(viewer) if title_of(link.space) == title_of(space)]
    if not earlier:
        return ""
    unnamed = *_NEVER_NAMED, *_NEVER_NAMED_IN.get(space.settings["mode"], ())
    settings = {name: one for name, one in space.settings.items() if name not in unnamed}
    role = _new_axis_role(space, earlier[-1].space)
    for name in ("channel_axis", "time_axis"):
        if role or settings.get(name) is None:
            settings.pop(name, None)
    texts = {name: text for name, one in settings.items() if (text := _spelled(one))}
    changed = [name for name in texts if earlier[-1].get(name) != settings[name]]
    named = [name for name in given if name in texts and texts[name] == _spelled(given[name])]
    named = named or [name for name in changed if isinstance(settings[name], str | bool)]
    named = sorted(named, key=lambda name: name not in changed)[:_MAX_SETTINGS_IN_NAME]
    named = [name for name in named if name in given] if role else named
    parts = [role] * bool(role) + [f"{name}={texts[name]}" for name in named]
    tag, tags = ", ".join(parts), {one.tag for one in earlier}
    number = len(earlier)
    suffix = tag
    while not suffix or suffix in tags:
        number += 1
        suffix = f"{tag}, run {number}".lstrip(", ")
    return suffix
