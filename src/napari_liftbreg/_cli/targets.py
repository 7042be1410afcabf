"""Where the command writes, and whether it may."""

from collections.abc import Sequence
from pathlib import Path

from .._files.export import EXPORT_SUFFIXES
from .._files.store import is_store, is_vacant, read_header
from .._files.writing import refuse_existing

SUFFIXES = (".zarr", *EXPORT_SUFFIXES)
_ASK = "Pass --overwrite, or choose another name."


def outputs_for(firsts: list[Path], output: Path, suffix: str) -> list[Path]:
    if output.suffix.lower() in SUFFIXES:
        if len(firsts) > 1:
            raise ValueError(f"Several inputs need a folder as the output, not {output}.")
        return [output]
    if output.is_file() or (output.suffix and len(firsts) == 1 and not output.is_dir()):
        raise ValueError(f"The output {output} must be a folder, or end in {', '.join(SUFFIXES)}.")
    # Inputs of one name, as Middlebury's im0.png, are told apart by their folder or their ending.
    for naming in ("{0.stem}", "{0.parent.name}-{0.stem}", "{0.name}", "{1}-{0.stem}"):
        names = [naming.format(path.absolute(), k) for k, path in enumerate(firsts, 1)]
        if len(set(map(str.casefold, names))) == len(names):
            break
    return [output / f"{name}.{suffix}" for name in names]


def is_unfinished(path: Path) -> bool:
    return is_store(path) and "images" not in read_header(path)


def check_output(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Before the work, so that none is wasted."""
    if not path.exists():
        return
    if any(one.exists() and path.samefile(one) for one in inputs):
        raise ValueError(f"The output {path} is also an input. Choose another name.")
    if path.suffix.lower() != ".zarr" or not is_vacant(path):
        if path.is_dir() and not is_store(path):
            refuse_existing(path, "It is no scale space, so it is kept. Choose another name.")
        if not overwrite and not is_unfinished(path):
            refuse_existing(path, _ASK)
