"""One magicgui control for each setting, and for each input."""

import dataclasses
import html
from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, LineEdit

from ..._settings.common import CHOICES, Settings
from ..._settings.texts import HELP

_SWITCH = [("auto", "auto"), ("on", True), ("off", False)]
_AXES = ["auto", "none", *map(str, range(5))]
_LABELS = {"tv": "TV"}


def tooltip(text: str) -> str:
    """Qt wraps a tooltip's lines only if it is rich text."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def text_field(name: str, help_text: str, placeholder: str = "auto") -> Any:
    field = LineEdit(name=name, tooltip=tooltip(help_text))
    field.native.setPlaceholderText(placeholder)
    return field


def choice_field(name: str, help_text: str, choices: Any, **options: Any) -> Any:
    field = ComboBox(name=name, choices=choices, tooltip=tooltip(help_text), **options)
    # A long layer name must not widen the dock.
    policy = field.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    field.native.setSizeAdjustPolicy(policy)
    field.native.setMinimumContentsLength(10)
    return field


def setting_field(kind: type[Settings], name: str) -> Any:
    default = {field.name: field.default for field in dataclasses.fields(kind)}.get(name)
    if name in CHOICES:
        choices = ["auto"] * (default is None) + list(CHOICES[name])
        return choice_field(
            name, HELP[name], choices, value=default or "auto", label=_LABELS.get(name)
        )
    if name in ("edge_weights", "refine", "color"):
        return choice_field(name, HELP[name], _SWITCH)
    if name in ("channel_axis", "time_axis"):
        return choice_field(name, HELP[name], _AXES)
    nothing = "none" if name in ("store", "scheduler") else "auto"
    return text_field(name, HELP[name], str(default or nothing))


def layer_field(
    name: str, help_text: str, layers: Callable[[], list[Any]], nothing: str | None = None
) -> Any:
    def choices(_: Any) -> list[tuple[str, Any]]:
        return [(nothing, None)] * (nothing is not None) + [(one.name, one) for one in layers()]  # type: ignore[return-value]

    return choice_field(name, help_text, choices)
