"""The Focus widget."""

from ..._modes.focus import MODE
from .stacks import StackWidget


class FocusWidget(StackWidget):
    """The widget for `focus`."""

    mode = MODE
    page = "focus.md"

    def _folder_outputs(self) -> tuple[str, list[str]]:
        return "result", ["fused", "confidence"]
