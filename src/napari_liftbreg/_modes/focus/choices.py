"""The automatic choices of a frame, and their lines in the report."""

from collections.abc import Sequence
from typing import NamedTuple

_MOST_LISTED = 8


class Choice(NamedTuple):
    """What `decide` announces."""

    topic: str
    choice: str
    evidence: str
    overrule: str
    is_moot: bool = False


def listed(noun: str, numbers: Sequence[int]) -> str:
    """Return "slice 3" or "slices 3, 4", and cut a long list short."""
    more = len(numbers) - _MOST_LISTED
    shown = ", ".join(map(str, numbers[:_MOST_LISTED])) + f" and {more} more" * (more > 0)
    return f"{noun}{'s' * (len(numbers) > 1)} {shown}"
