"""Writing so that an interruption never costs what was there."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"A path must be a string or a Path, not {type(path).__name__}.")
    return Path(os.path.abspath(os.path.expanduser(path)))


def displaced(path: Path) -> Path:
    """Where a folder waits during the instant in which it is replaced."""
    return path.with_name(f".{path.name}.replaced")


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place on success."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        yield draft
        if draft.is_dir() and path.is_dir():
            _remove(displaced(path))
            path.rename(displaced(path))
        draft.replace(path)
    finally:
        if not path.exists() and displaced(path).exists():
            displaced(path).rename(path)
        _remove(draft)
    _remove(displaced(path))


def refuse_existing(path: Path, remedy: str) -> None:
    if path.exists():
        raise FileExistsError(f"{path} exists already. {remedy}")
