"""The command's argument parser, generated from the modes' declared settings."""

import argparse
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from .._files.exporting import FORMATS
from .._files.exporting.picture import DTYPES
from .._iteration.mode import Mode
from .._modes import MODES
from .._settings.declared import Declaration, replace_keywords

_NUMBERS = re.compile(r"-?\.?[0-9][-+0-9.,eE]*")
COMMANDS = {name: mode for name, mode in MODES.items() if all(one.is_image for one in mode.inputs)}


class _Parser(argparse.ArgumentParser):
    """An argument parser that reports an error in one line, without the usage text."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"liftbreg: error: {message} (see {self.prog} --help)\n")


def flags_of(mode: Mode) -> dict[str, Declaration]:
    """Map each flag of a mode, such as "--data-term", to its setting's declaration."""
    declared = (mode.settings.declarations() | mode.options.declarations()).items()
    return {"--" + name.replace("_", "-"): one for name, one in declared if one.on_command_line}


def _add_mode(modes: Any, mode: Mode) -> None:
    """Add the mode's subcommand, with the common arguments and a flag for each setting."""
    add = modes.add_parser(mode.name, help=mode.summary, description=mode.summary).add_argument
    names = " ".join(one.name.upper() for one in mode.inputs)
    add("inputs", nargs="+", type=Path, metavar=names, help="Image files, or folders of slices.")
    about_output = (
        f"A .zarr store for the whole scale space, or an image: .{', .'.join(FORMATS)}. "
        "For several inputs, a folder."
    )
    add("-o", "--output", required=True, help=about_output)
    formats = ["zarr", "tiff", *FORMATS]
    add("--format", choices=formats, default="zarr", help="What to write into a folder.")
    add("--what", choices=mode.space._CONTENTS, default="result", help="What an image file holds.")
    about_type = (
        "An image file's type. input is the input's own, rounded and clipped. The default is "
        "float32, but input for a surface's projection."
    )
    add("--dtype", choices=DTYPES, help=about_type)
    add("--series", help="The number or the name of the image, where a file holds several.")
    add("--overwrite", action="store_true", help="Replace an output that exists.")
    for flag, declared in flags_of(mode).items():
        about = declared.help.replace("%", "%%")
        if declared.kind.form == "switch":
            add(flag, action=argparse.BooleanOptionalAction, help=about)
        else:
            add(flag, choices=declared.kind.choices or None, help=about)


def make_parser() -> argparse.ArgumentParser:
    """Build the parser, with a subcommand for the demo and for each mode in `COMMANDS`."""
    parser = _Parser(prog="liftbreg", description="Take images and depth maps apart by scale.")
    parser.add_argument("--version", action="version", version=version("napari-liftbreg"))
    modes = parser.add_subparsers(dest="mode", required=True)
    for mode in COMMANDS.values():
        _add_mode(modes, mode)
    about = "Open napari with a sample running. Without a display, write its steps to a folder."
    demo = modes.add_parser("demo", help=about, description=about)
    demo.add_argument("folder", nargs="?", type=Path, help="By default a new one, demo-output.")
    demo.add_argument("--headless", action="store_true", help="Write files even with a display.")
    return parser


def keywords_to_flags(message: str, mode: Mode) -> str:
    """Rewrite the Python keywords in a message as flags: `time_axis=0` as `--time-axis 0`."""

    def spell(name: str, value: str | None) -> str:
        flag = name.replace("_", "-")
        switched = {"True": f"--{flag}", "False": f"--no-{flag}", "None": f"--{flag} none"}
        return switched.get(value or "") or f"--{flag} {value or ''}".strip()

    return replace_keywords(
        message, mode.settings.declarations() | mode.options.declarations(), spell
    )


def join_list_arguments(words: Sequence[str]) -> list[str]:
    """Join the numbers that follow a flag which takes a pair or a list into one argument.

    Thus `--value-range -8 24` becomes `--value-range=-8,24`. argparse would not accept the former.
    """
    declared = (flag for mode in COMMANDS.values() for flag in flags_of(mode).items())
    forms = {flag: one.kind.form for flag, one in declared}
    joined: list[str] = []
    for word in words:
        flag, _, values = joined[-1].partition("=") if joined else ("", "", "")
        is_full = forms.get(flag) == "pair" and "," in values
        if forms.get(flag) in ("pair", "list") and _NUMBERS.fullmatch(word) and not is_full:
            joined[-1] += ("," if values else "=") + word
        else:
            joined.append(word)
    return joined
