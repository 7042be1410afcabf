"""Checking paths, and replacing files so that an interruption never destroys the old ones."""

import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]

_URL = re.compile(r"([a-zA-Z][\w+.-]+)(::|:[/\\])")  # a drive has one letter
# In seconds. A virus scanner lets go of a new file within this time.
_RETRY_DELAYS = 0.05, 0.1, 0.2, 0.5, 1, 2


def as_path(path: PathLike) -> Path:
    """Return an absolute local path, with ~ expanded. A URL is refused."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"A path must be a string or a Path, not {type(path).__name__}.")
    if _URL.match(os.fspath(path)):
        raise ValueError(f"{path} is a URL, and only local paths are supported. Copy or mount it.")
    return Path(os.path.abspath(os.path.expanduser(path)))


def backup_path(path: Path) -> Path:
    """Return the hidden name that an old folder has for the instant in which it is replaced."""
    return path.with_name(f".{path.name}.replaced")


def _remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _rename(source: Path, target: Path) -> None:
    """Rename `source` to `target`, trying again for a few seconds if permission is denied.

    Windows refuses a rename while another program has either of them open.
    """
    for wait in _RETRY_DELAYS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes the place of `path` on success.

    On failure the temporary file or folder is removed, and `path` stays as it was.
    """
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        yield draft
        if draft.is_dir() and path.is_dir():
            _remove(backup_path(path))
            _rename(path, backup_path(path))
        _rename(draft, path)
    finally:
        if not path.exists() and backup_path(path).exists():
            _rename(backup_path(path), path)
        _remove(draft)
    _remove(backup_path(path))


def refuse_existing(path: Path, remedy: str) -> None:
    """Raise a FileExistsError that ends with the advice `remedy`, if `path` exists."""
    if path.exists():
        raise FileExistsError(f"{path} exists already. {remedy}")
