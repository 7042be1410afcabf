"""Choosing the jobs' output paths, and checking that they may be written."""

from collections.abc import Sequence
from pathlib import Path

from .._files.exporting import FORMATS, check_writable, format_of
from .._files.store import is_store, is_vacant, read_header
from .._files.writing import refuse_existing

_OVERWRITE_HINT = "Pass --overwrite, or choose another name."


def _output_format(output: Path) -> str | None:
    """Return the format that the path's ending names, or None if it names none."""
    return format_of(output) or ("zarr" if output.suffix.lower() == ".zarr" else None)


def output_paths(first_inputs: list[Path], output: Path, suffix: str) -> tuple[list[Path], str]:
    """Return the output path of each job, and the format of them all.

    An `output` with a known ending is the single job's own path. Any other is a folder, in which
    each output is named after its job's first input, and ends in `suffix`.
    """
    if kind := _output_format(output):
        if len(first_inputs) > 1:
            raise ValueError(f"Several inputs need a folder as the output, not {output}.")
        return [output], kind
    if output.is_file() or (output.suffix and len(first_inputs) == 1 and not output.is_dir()):
        endings = ", .".join(["zarr", *FORMATS])
        raise ValueError(f"The output {output} must be a folder, or end in .{endings}.")
    # Inputs of one name, as Middlebury's im0.png, are told apart by their folder or their ending.
    for naming in ("{0.stem}", "{0.parent.name}-{0.stem}", "{0.name}", "{1}-{0.stem}"):
        names = [naming.format(path.absolute(), k) for k, path in enumerate(first_inputs, 1)]
        if len(set(map(str.casefold, names))) == len(names):
            break
    names = [name.removesuffix(".ome") if "ome" in suffix else name for name in names]
    return [output / f"{name}.{suffix}" for name in names], suffix.replace("tiff", "tif")


def is_unfinished(path: Path) -> bool:
    """Return whether `path` is the store of a block-wise run that has not finished."""
    return is_store(path) and "images" not in read_header(path)


def check_output(path: Path, kind: str, inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise if `path` cannot or may not be written.

    It is called before the run, so that no work is wasted. An input is never replaced, nor is a
    folder of another kind. Anything else needs `overwrite`, except an empty .zarr folder and an
    unfinished run.
    """
    check_writable(path)
    if not path.exists():
        return
    if any(one.exists() and path.samefile(one) for one in inputs):
        raise ValueError(f"The output {path} is also an input. Choose another name.")
    if path.suffix.lower() != ".zarr" or not is_vacant(path):
        is_ours = (path / ".zgroup").exists() if kind == "ome.zarr" else is_store(path)
        if path.is_dir() and not is_ours:
            refuse_existing(path, "It is no scale space, so it is kept. Choose another name.")
        if not overwrite and not is_unfinished(path):
            refuse_existing(path, _OVERWRITE_HINT)
