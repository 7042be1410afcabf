"""Keying the cache of machine code on all that goes into it.

Numba looks at a kernel's own file only, so an upgrade that changes a routine would keep old code.
"""

import functools
import hashlib
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
# These hold the constants and the types that kernels use, beside the kernels of the solver.
_FOLDERS = "_runtime", "_solvers", "_lifting"


def sources_digest(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        text = path.read_bytes()
        if path.relative_to(package).parts[0] in _FOLDERS or b"compiling import" in text:
            digest.update(text)
    return digest.hexdigest()


@functools.cache
def _digest() -> str:
    return sources_digest(_PACKAGE)


def _index(dispatcher: Any) -> Any:
    """Should Numba rename these, a test fails, and its own key still holds."""
    return getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)


def awaits_compiling(dispatcher: Any) -> bool:
    """Whether a kernel has no machine code yet, and a cache to keep it in."""
    if dispatcher.overloads or not hasattr(_index(dispatcher), "_load_index"):
        return False
    return not _index(dispatcher)._load_index()


def key_on_all_sources(dispatcher: Any) -> None:
    if (index := _index(dispatcher)) is not None:
        index._source_stamp = _digest()
