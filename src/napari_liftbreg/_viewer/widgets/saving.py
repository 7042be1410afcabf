"""Asking where to write a run, and writing it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.utils import notifications
from qtpy.QtWidgets import QFileDialog

from ..._iteration.scale_space import ScaleSpace
from ..._runtime.errors import one_line

_STORE = "Scale space (*.zarr)"
_OTHER_RESULTS = "OME-TIFF (*.ome.tif)", "OME-Zarr (*.ome.zarr)", "PNG (*.png)", "PFM (*.pfm)"


def ask_and_write(parent: Any, formats: list[str], write: Callable[[Path, str], None]) -> None:
    """Ask for a file name, and call `write` with the path and the chosen one of `formats`.

    The format's ending is added if the name lacks it. Errors are shown as notifications.
    """
    name, chosen = QFileDialog.getSaveFileName(parent, "Save", "", ";;".join(formats))
    if not name:
        return
    chosen = chosen if chosen in formats else formats[0]
    path, suffix = Path(name), chosen[chosen.index("*") + 1 : -1]
    try:
        if suffix not in path.name.lower():
            path = path.with_name(path.name + suffix)
            if path.exists():  # the dialog has not asked about this name
                raise FileExistsError(f"{path} exists already. Choose another name.")
        write(path, chosen)
    except (ValueError, OSError) as error:
        notifications.show_error(one_line(error))


def _exports(space: ScaleSpace) -> dict[str, tuple[str, str]]:
    """Map each export entry of the file dialog to the `what` and `dtype` of `ScaleSpace.export`."""
    contents = [what for what in space._CONTENTS if len(space) or what == "result"]
    contents = [
        what for what in contents if what == "differences" or getattr(space, what) is not None
    ]
    exports = {f"{what.capitalize()} for Fiji (*.tif)": (what, "float32") for what in contents}
    for what in contents:
        if what != "differences" and space._picture_for_export(what, "input").dtype != "f4":
            exports[f"{what.capitalize()} in the input's type (*.tif)"] = what, "input"
    return exports | {f"Result as {name}": ("result", "float32") for name in _OTHER_RESULTS}


def save_run(parent: Any, space: ScaleSpace, whole: bool = True, images: bool = True) -> None:
    """Ask where and how to write a run, and write it.

    The dialog offers the `whole` scale space, exports of its `images`, or both.
    """
    exports = _exports(space) if images else {}

    def write(path: Path, chosen: str) -> None:
        if chosen == _STORE:
            space.save(path)
        else:
            space.export(path, exports[chosen][0], overwrite=True, dtype=exports[chosen][1])

    ask_and_write(parent, [_STORE] * whole + list(exports), write)
