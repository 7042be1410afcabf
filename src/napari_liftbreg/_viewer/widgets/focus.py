"""The Focus widget."""

from typing import Any

from ..._modes.focus import MODE
from ..folder_worker import FolderRules
from .stacks import StackWidget


class FocusWidget(StackWidget):
    """The widget for `focus`."""

    mode = MODE
    page = "focus.md"

    def _folder_rules(self, keywords: dict[str, Any]) -> FolderRules:
        return FolderRules(others={"fused": "fused", "confidence": "confidence"})
