"""The `liftbreg` command."""

import argparse
import dataclasses
import functools
import re
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._api import denoise, stereo
from .._files.export import CONTENTS, EXPORT_SUFFIXES, export, write_image
from .._files.images import read_image
from .._files.store import is_store, is_vacant, read_header
from .._files.writing import refuse_existing, replacing
from .._iteration.run import MODES
from .._iteration.scale_space import ScaleSpace
from .._modes.stereo.calibration import read_calibration
from .._runtime.progress_bar import terminal_progress
from .._settings.common import CHOICES
from .._settings.texts import HELP, one_line, parse_settings

_SUFFIXES = (".zarr", *EXPORT_SUFFIXES)
_PAIRS = ("--disparity", "--value-range")
_LISTS = (*_PAIRS, "--spacing", "--labels")
_NUMBERS = re.compile(r"-?\.?[0-9][-+0-9.,eE]*")
_ASK = "Pass --overwrite, or choose another name."
# Denoising goes through the store block by block from this many values on.
_LARGE = 8_000_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"liftbreg: error: {message} (see {self.prog} --help)\n")


def _add_mode(modes: Any, mode: str, summary: str, inputs: str, about_inputs: str) -> Any:
    parser = modes.add_parser(mode, help=summary, description=summary)
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar=inputs, help=about_inputs)
    about_output = (
        "A .zarr store for the whole scale space, or a .tif, .pfm or .npy image. "
        "For several inputs, a folder."
    )
    add("-o", "--output", required=True, type=Path, help=about_output)
    formats = [suffix[1:] for suffix in _SUFFIXES]
    add("--format", choices=formats, default="zarr", help="What to write into a folder.")
    add("--what", choices=CONTENTS, default="result", help="What an image file holds.")
    add("--overwrite", action="store_true", help="Replace an output that exists.")
    for field in dataclasses.fields(MODES[mode].settings):
        flag, about = "--" + field.name.replace("_", "-"), HELP[field.name]
        if field.name in ("edge_weights", "refine", "color"):
            add(flag, action=argparse.BooleanOptionalAction, help=about)
        else:
            add(flag, choices=CHOICES.get(field.name), help=about)
    return parser


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="liftbreg", description="Bregman scale spaces for denoising and stereo.")
    parser.add_argument("--version", action="version", version=__version__)
    modes = parser.add_subparsers(dest="mode", required=True)
    kinds = "PNG, JPEG, TIFF, PFM, NPY or Zarr."
    denoising = _add_mode(modes, "denoise", "Denoise images, volumes or series.", "INPUT", kinds)
    denoising.add_argument("--scheduler", metavar="ADDRESS", help=HELP["scheduler"])
    about_pairs = f"One or more rectified pairs: {kinds}"
    matching = _add_mode(modes, "stereo", "Find the disparity of pairs.", "LEFT RIGHT", about_pairs)
    about_calibration = (
        "A Middlebury calib.txt. It gives the disparity range, and --depth its scale."
    )
    matching.add_argument("--calibration", type=Path, metavar="FILE", help=about_calibration)
    matching.add_argument("--depth", action="store_true", help="Write depth in place of disparity.")
    return parser


def _with_lists_joined(words: Sequence[str]) -> list[str]:
    """Let `--disparity -8 24` mean `--disparity=-8,24`, which argparse would not."""
    joined: list[str] = []
    for word in words:
        flag, _, values = joined[-1].partition("=") if joined else ("", "", "")
        is_full = flag in _PAIRS and "," in values
        if flag in _LISTS and _NUMBERS.fullmatch(word) and not is_full:
            joined[-1] += ("," if values else "=") + word
        else:
            joined.append(word)
    return joined


def _outputs(firsts: list[Path], output: Path, suffix: str) -> list[Path]:
    if output.suffix.lower() in _SUFFIXES:
        if len(firsts) > 1:
            raise ValueError(f"Several inputs need a folder as the output, not {output}.")
        return [output]
    if output.is_file() or (output.suffix and len(firsts) == 1 and not output.is_dir()):
        raise ValueError(f"The output {output} must be a folder, or end in {', '.join(_SUFFIXES)}.")
    # Inputs of one name, as Middlebury's im0.png, are told apart by their folder or their ending.
    for naming in ("{0.stem}", "{0.parent.name}-{0.stem}", "{0.name}", "{1}-{0.stem}"):
        names = [naming.format(path.absolute(), k) for k, path in enumerate(firsts, 1)]
        if len(set(map(str.casefold, names))) == len(names):
            break
    return [output / f"{name}.{suffix}" for name in names]


def _is_unfinished(path: Path) -> bool:
    return is_store(path) and "images" not in read_header(path)


def _check_output(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Before the work, so that none is wasted."""
    if not path.exists():
        return
    if any(one.exists() and path.samefile(one) for one in inputs):
        raise ValueError(f"The output {path} is also an input. Choose another name.")
    if path.suffix.lower() != ".zarr" or not is_vacant(path):
        if path.is_dir() and not is_store(path):
            refuse_existing(path, "It is no scale space, so it is kept. Choose another name.")
        if not overwrite and not _is_unfinished(path):
            refuse_existing(path, _ASK)


def _write(space: ScaleSpace, path: Path, options: argparse.Namespace) -> None:
    if path.suffix.lower() == ".zarr":
        space.save(path, overwrite=options.overwrite)
    else:
        export(space, path, options.what, options.overwrite)


def _denoise(
    inputs: Sequence[Path], path: Path, options: argparse.Namespace, keywords: dict[str, Any]
) -> None:
    image, is_zarr = read_image(inputs[0]), path.suffix.lower() == ".zarr"
    is_large = image.data.size >= _LARGE or _is_unfinished(path)
    if not (is_large or options.scheduler or (is_zarr and (image.is_lazy or "tile" in keywords))):
        _write(denoise(image, **keywords), path, options)
        return
    keywords = keywords | {"scheduler": options.scheduler}
    if is_zarr and not (options.overwrite and path.exists()):
        denoise(image, store=path, **keywords)
    elif is_zarr:
        with replacing(path) as draft:
            denoise(image, store=draft, **keywords)
    else:
        with tempfile.TemporaryDirectory(
            ".partial", f".{path.stem}.", _made(path.parent)
        ) as scratch:
            _write(denoise(image, store=Path(scratch) / "run.zarr", **keywords), path, options)


def _made(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _stereo(
    inputs: Sequence[Path], path: Path, options: argparse.Namespace, keywords: dict[str, Any]
) -> None:
    left, right = map(read_image, inputs)
    calibration = read_calibration(options.calibration) if options.calibration else None
    if calibration is not None:
        calibration.check_width(left.shape[:2][-1])
        if calibration.disparities:
            keywords = {"disparity": (0, calibration.disparities)} | keywords
    space = stereo(left, right, **keywords)
    if calibration is not None and options.depth:
        write_image(path, space.depth(*calibration[:3]), space)
    else:
        _write(space, path, options)


def _plan(options: argparse.Namespace) -> tuple[list[tuple[list[Path], Path]], dict[str, Any]]:
    """Each job's inputs and output, and the settings. What is wrong here is wrong for all."""
    mode, paths = MODES[options.mode], options.inputs
    names = [field.name for field in dataclasses.fields(mode.settings)]
    keywords = parse_settings({name: getattr(options, name) for name in names})
    mode.settings.from_keywords(keywords)
    size = len(mode.inputs)
    if len(paths) % size:
        raise ValueError(
            f"stereo needs pairs of LEFT and RIGHT, but the inputs number {len(paths)}."
        )
    outputs = _outputs(paths[::size], options.output, options.format)
    suffix = outputs[0].suffix.lower()
    if getattr(options, "depth", False) and (not options.calibration or suffix == ".zarr"):
        raise ValueError("--depth needs --calibration, and an output in .tif, .pfm or .npy.")
    if suffix == ".pfm" and options.what != "result":
        raise ValueError(f"PFM holds one image, not the {options.what}. Use .tif.")
    return [(paths[k * size : (k + 1) * size], path) for k, path in enumerate(outputs)], keywords


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(
        _with_lists_joined(sys.argv[1:] if arguments is None else arguments)
    )
    try:
        jobs, keywords = _plan(options)
    except (ValueError, TypeError) as error:
        parser.exit(2, f"liftbreg: error: {one_line(error)}\n")
    work, failures = _denoise if options.mode == "denoise" else _stereo, 0
    for inputs, path in jobs:
        try:
            _check_output(path, options.inputs, options.overwrite)
            prefix = functools.partial("liftbreg: {1}: {0}: ".format, inputs[0])
            with terminal_progress(inputs[0].name, prefix):
                work(inputs, path, options, keywords)
            print(path, flush=True)
        except KeyboardInterrupt:
            print("liftbreg: interrupted", file=sys.stderr)
            return 130
        except Exception as error:  # whatever went wrong, the other files go on
            text = one_line(error)
            named = any(str(one) in text for one in inputs)
            print(f"liftbreg: error: {'' if named else f'{inputs[0]}: '}{text}", file=sys.stderr)
            failures += 1
    return int(failures > 0)
