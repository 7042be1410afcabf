"""Asking where to write a run, writing it, and saying what was written."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari.utils import notifications
from qtpy.QtWidgets import QFileDialog

from ..._files.exporting import format_of, write_image
from ..._files.exporting.picture import Picture
from ..._images.units import is_length
from ..._runtime.errors import one_line
from ..._runtime.monitor import WarningCollector, listening
from ..exports import folder_of_run, picture_of_run, roles_of_run, save_run, title_of_run
from ..link import PICTURES, Link
from .status import plain_text, problem_text

_STORE = "Scale space (*.zarr)"
_OTHER_RESULTS = "OME-TIFF (*.ome.tif)", "OME-Zarr (*.ome.zarr)", "PNG (*.png)", "PFM (*.pfm)"


def _ending(entry: str) -> str:
    return entry[entry.index("*") + 1 : -1]


def ask_and_write(
    parent: Any, folder: Path, names: dict[str, str], write: Callable[[Path, str], str]
) -> str:
    """Ask for a file name, and call `write` with the path and the chosen entry of the dialog.

    `names` has a name to propose for each entry, such as "Picture (*.png)". The entry's ending is
    added if the name has none. What `write` says, or an error, is shown as a notification and is
    returned as rich text.
    """
    files = {
        entry: re.sub(r'[<>:"/\\|?*]+', "-", one) + _ending(entry) for entry, one in names.items()
    }
    first = next(iter(files))
    name, chosen = QFileDialog.getSaveFileName(
        parent, "Save", str(folder / files[first]), ";;".join(files)
    )
    if not name:
        return ""
    chosen, asked = chosen if chosen in files else first, Path(name)
    # The dialog keeps the proposed name when another entry is chosen.
    is_proposed = asked.name in (
        files[first],
        files[first].removesuffix(_ending(first)) + _ending(chosen),
    )
    path = asked.with_name(files[chosen]) if is_proposed else asked
    has_ending = format_of(path) if _ending(chosen) == ".tif" else None
    if not has_ending and not path.name.lower().endswith(_ending(chosen)):
        path = path.with_name(path.name + _ending(chosen))
    try:
        if path != asked and path.exists():  # the dialog has not asked about this name
            raise FileExistsError(f"{path} exists already. Choose another name.")
        with listening(collector := WarningCollector()):
            message = write(path, chosen)
    except (ValueError, OSError) as error:
        notifications.show_error(one_line(error))
        return problem_text(one_line(error))
    notifications.show_info(f"{message} It is in {path.parent}.")
    for warning in collector.messages:
        notifications.show_warning(warning)
    return plain_text(message)


def _exports(viewer: Any, links: Sequence[Link]) -> dict[str, tuple[str, str]]:
    """Map each export entry of the file dialog to the role of its image and the type to write."""
    roles, exports = roles_of_run(viewer, links), {}
    for role in roles:
        exports[f"{role.capitalize()} for Fiji (*.tif)"] = role, "float32"
    for role in ("result", *PICTURES, "iterates"):
        if role in roles and any(
            link.space._picture_for_export(role, "input").dtype != "f4" for link in links
        ):
            exports[f"{role.capitalize()} in the input's type (*.tif)"] = role, "input"
    main = next((role for role in links[0].space._IN_INPUT_TYPE if role in roles), "result")
    usual = main, links[0].space._usual_dtype(main)
    first = sorted(exports, key=lambda entry: (exports[entry] != usual, exports[entry][0] != main))
    exports = exports if main == "result" else {entry: exports[entry] for entry in first}
    return exports | {f"{main.capitalize()} as {name}": usual for name in _OTHER_RESULTS}


def _remarks(links: Sequence[Link]) -> str:
    """Say how many channels were written, and whether any is missing or was cut short."""
    planned = links[0].origin.channels
    count = f"{len(links)} of the {planned}" if len(links) < planned else str(planned)
    is_cut_short = any(link.result_steps is None for link in links)
    return (
        f", with {count} channels" * (planned > 1) + "." + " The run was cut short." * is_cut_short
    )


def _units_remark(picture: Picture, kind: str | None) -> str:
    """Name the unit of a map's values, and say if a file of this `kind` gets no pixel size."""
    remark = f" It holds the {picture.caption}." if picture.caption else ""
    width = picture.measures.get("X")
    if kind in ("png", "pfm", "npy"):
        return f"{remark} This format holds no pixel size."
    if width is None or not is_length(width.unit):
        return f"{remark} It has no pixel size, as none with a unit is known."
    return remark


def ask_and_save(parent: Any, viewer: Any, links: Sequence[Link], whole: bool, images: bool) -> str:
    """Ask where and how to write a run with all its channels, and do what `ask_and_write` does.

    The dialog offers the `whole` scale space, exports of its `images`, or both.
    """
    exports, title = _exports(viewer, links) if images else {}, title_of_run(links)
    tag = f" ({links[0].tag})" * bool(links[0].tag)
    names = {entry: f"{title} {role}{tag}" for entry, (role, _) in exports.items()}

    def write(path: Path, chosen: str) -> str:
        if chosen == _STORE:
            save_run(links, path)
            return f"Wrote “{path.name}”{_remarks(links)}"
        picture = picture_of_run(viewer, links, *exports[chosen])
        write_image(path, picture)
        return f"Wrote “{path.name}”{_remarks(links)}{_units_remark(picture, format_of(path))}"

    names = ({_STORE: f"{title} run{tag}"} if whole else {}) | names
    return ask_and_write(parent, folder_of_run(viewer, links[0]), names, write)
