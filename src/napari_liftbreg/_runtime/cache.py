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


def key_on_all_sources(dispatcher: Any) -> None:
    """Should Numba rename these, a test fails, and its own key still holds."""
    index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _digest()
