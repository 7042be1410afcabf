"""Showing a page of the manual, which is installed with the package and needs no network."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QImage, QTextDocument
from qtpy.QtWidgets import QTextBrowser

from .controls import button

_PACKAGE = Path(__file__).parents[2]
_SIZE = 860, 640
_PICTURE_WIDTH = 800


def manual_folder() -> Path:
    """Return the folder of the pages: that in the wheel, or that of a checkout."""
    installed = _PACKAGE / "_manual"
    return installed if installed.is_dir() else _PACKAGE.parents[1] / "docs"


class ManualWindow(QTextBrowser):
    """A window that shows the manual's Markdown pages, and follows their links."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.setWindowFlag(Qt.WindowType.Window)
        self.setWindowTitle("LiftBreg manual")
        self.setStyleSheet("background: white; color: black; padding: 8px;")
        self.setOpenExternalLinks(True)
        self.resize(*_SIZE)

    def loadResource(self, kind: Any, url: QUrl) -> Any:
        """Load a page, or a picture that is made to fit the window."""
        if url.path().endswith(".png"):
            image = QImage(str(manual_folder() / "pictures" / url.fileName()))
            width = min(image.width(), _PICTURE_WIDTH)
            return image.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
        return super().loadResource(kind, url)


def help_button(parent: Any, page: str) -> Any:
    """Return a button that opens a page of the manual, in a window that belongs to `parent`."""

    def open_page() -> None:
        window = parent.findChild(ManualWindow) or ManualWindow(parent)
        url = QUrl.fromLocalFile(str(manual_folder() / page))
        window.setSource(url, QTextDocument.ResourceType.MarkdownResource)
        window.show()
        window.raise_()

    control = button("help", "Help", "Open this widget's page of the manual.")
    control.clicked.connect(open_page)
    return control
