"""Creating the magicgui control for each setting and each input."""

import html
from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit

from ..._settings.declared import Declaration

_SWITCH = [("auto", "auto"), ("on", True), ("off", False)]
_AXES = ["auto", "none", *map(str, range(5))]


def tooltip(text: str) -> str:
    """Return plain text as rich text, because Qt wraps a tooltip's lines only if it is rich."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def text_field(name: str, help_text: str, placeholder: str = "auto") -> Any:
    """Return a text field that shows `placeholder` while it is empty."""
    field = LineEdit(name=name, tooltip=tooltip(help_text))
    field.native.setPlaceholderText(placeholder)
    return field


def choice_field(name: str, help_text: str, choices: Any, **options: Any) -> Any:
    """Return a drop-down list whose width does not depend on its entries."""
    field = ComboBox(name=name, choices=choices, tooltip=tooltip(help_text), **options)
    # A long layer name must not widen the dock.
    policy = field.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    field.native.setSizeAdjustPolicy(policy)
    field.native.setMinimumContentsLength(10)
    return field


def _file_field(name: str, help_text: str) -> Any:
    """Return a path field with a compact button for browsing."""
    field = FileEdit(name=name, tooltip=tooltip(help_text))
    field.line_edit.tooltip = field.choose_btn.tooltip = tooltip(help_text)
    field.choose_btn.text = "…"
    return field


def setting_field(name: str, declared: Declaration) -> Any:
    """Return the control that suits a setting's kind, set to its default."""
    form, about, default = declared.kind.form, declared.help, declared.default
    if form == "choice":
        choices = ["auto"] * (default is None) + list(declared.kind.choices)
        return choice_field(name, about, choices, value=default or "auto", label=declared.label)
    if form == "switch" and isinstance(default, bool):
        return CheckBox(name=name, value=default, tooltip=tooltip(about))
    if form in ("switch", "axis"):
        return choice_field(name, about, _SWITCH if form == "switch" else _AXES)
    if form == "file":
        return _file_field(name, about)
    return text_field(name, about, str(default or declared.placeholder))


def entered_value(field: Any) -> Any:
    """Return what the user has entered in a field.

    For a file field that is its text, because the value of an empty one is the current folder.
    """
    return field.line_edit.value if isinstance(field, FileEdit) else field.value


def layer_field(
    name: str, help_text: str, layers: Callable[[], list[Any]], none_label: str | None = None
) -> Any:
    """Return a drop-down list of the layers that `layers` returns whenever the choices are reset.

    If `none_label` is given, the first entry has that text and the value None.
    """

    def choices(_: Any) -> list[tuple[str, Any]]:
        empty = [] if none_label is None else [(none_label, None)]
        return [*empty, *((one.name, one) for one in layers())]

    return choice_field(name, help_text, choices)
