"""Creating the magicgui control for each setting and each input."""

import html
from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit

from ..._settings.declared import Declaration
from .wording import Wording

_SWITCH = [("auto", "auto"), ("on", True), ("off", False)]
_AXES = ["auto", "none", *map(str, range(5))]


def tooltip(text: str, keyword: str = "") -> str:
    """Return plain text as rich text, because Qt wraps a tooltip's lines only if it is rich.

    The `keyword` that does the same in Python is added.
    """
    python = f"<p>In Python: <code>{html.escape(keyword, quote=False)}</code></p>"
    return f"<p>{html.escape(text, quote=False)}</p>{python * bool(keyword)}"


def text_field(name: str, help_text: str, placeholder: str = "auto", keyword: str = "") -> Any:
    """Return a text field that shows `placeholder` while it is empty."""
    field = LineEdit(name=name, tooltip=tooltip(help_text, keyword))
    field.native.setPlaceholderText(placeholder)
    return field


def choice_field(name: str, help_text: str, choices: Any, keyword: str = "", **options: Any) -> Any:
    """Return a drop-down list whose width does not depend on its entries."""
    field = ComboBox(name=name, choices=choices, tooltip=tooltip(help_text, keyword), **options)
    # A long layer name must not widen the dock.
    policy = field.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    field.native.setSizeAdjustPolicy(policy)
    field.native.setMinimumContentsLength(6)
    return field


def _file_field(name: str, help_text: str) -> Any:
    """Return a path field with a compact button for browsing."""
    field = FileEdit(name=name, tooltip=tooltip(help_text, name))
    field.line_edit.tooltip = field.choose_btn.tooltip = field.tooltip
    field.choose_btn.text = "…"
    return field


def setting_field(name: str, declared: Declaration, wording: Wording) -> Any:
    """Return the control that suits a setting's kind, set to its default."""
    form, about, default = declared.kind.form, declared.help, declared.default
    if form == "switch" and isinstance(default, bool):
        return CheckBox(name=name, text=wording.label, value=default, tooltip=tooltip(about, name))
    if form == "choice":
        values = ["auto"] * (default is None) + list(declared.kind.choices)
        choices = [(wording.choices.get(value, value), value) for value in values]
        meanings = ", ".join(
            f'"{value}" ({words})' for value, words in wording.choices.items() if value != "auto"
        )
        keyword = f"{name}={meanings}" if meanings else name
        field = choice_field(name, about, choices, keyword, value=default or "auto")
    elif form in ("switch", "axis"):
        field = choice_field(name, about, _SWITCH if form == "switch" else _AXES, name)
    elif form == "file":
        field = _file_field(name, about)
    else:
        field = text_field(name, about, str(default or declared.placeholder), name)
    field.label = wording.label
    return field


def entered_value(field: Any) -> Any:
    """Return what the user has entered in a field.

    For a file field that is its text, because the value of an empty one is the current folder.
    """
    return field.line_edit.value if isinstance(field, FileEdit) else field.value


def layer_field(
    name: str,
    help_text: str,
    layers: Callable[[], list[Any]],
    none_label: str | None = None,
    keyword: str = "",
) -> Any:
    """Return a drop-down list of the layers that `layers` returns whenever the choices are reset.

    If `none_label` is given, the first entry has that text and the value None.
    """

    def choices(_: Any) -> list[tuple[str, Any]]:
        empty = [] if none_label is None else [(none_label, None)]
        return [*empty, *((one.name, one) for one in layers())]

    return choice_field(name, help_text, choices, keyword)
