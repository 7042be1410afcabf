"""The automatic choices of a frame, and their lines in the report."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ..._runtime.decisions import decide

_MOST_LISTED = 8


class Choice(NamedTuple):
    """What `decide` announces. Figures belong in the evidence, so that frames can share a line."""

    topic: str
    choice: str
    evidence: str
    overrule: str


def listed(noun: str, numbers: Sequence[int]) -> str:
    """Return "slice 3" or "slices 3, 4", and cut a long list short."""
    more = len(numbers) - _MOST_LISTED
    shown = ", ".join(map(str, numbers[:_MOST_LISTED])) + f" and {more} more" * (more > 0)
    return f"{noun}{'s' * (len(numbers) > 1)} {shown}"


def announce(frames: Sequence[Sequence[Choice]]) -> None:
    """Report the frames' choices. Frames that chose alike share a line."""
    groups: dict[tuple[str, str, str], dict[int, str]] = defaultdict(dict)
    for frame, choices in enumerate(frames):
        for topic, choice, evidence, overrule in choices:
            groups[topic, choice, overrule][frame] = evidence
    for (topic, choice, overrule), evidences in groups.items():
        first, evidence = next(iter(evidences.items()))
        if len(frames) > 1:
            choice = f"{choice}, in {listed('frame', list(evidences))}"
            evidence = f"in frame {first}, {evidence}"
        decide(topic, choice, evidence, overrule)
