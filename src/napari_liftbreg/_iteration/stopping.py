"""Choosing a run's step, and stopping it early, from the scores of cross-validation."""

from collections.abc import Sequence

import numpy as np

from .._runtime.decisions import decide
from .schedule import step_nearest
from .validation import CrossValidation

# Scores within this share of the total improvement count as equal. The earliest of such steps is
# the safest choice.
_TIE_TOLERANCE = 0.005
# An improvement of less than this share of the first score is only rounding on a flat image.
_LEAST_GAIN = 0.02
# The run stops after this many steps that fail to improve on the best.
_PATIENCE = 2
# A step that was planned beforehand is kept if it lacks at most this share of the improvement.
# The score sees only what is wider than the neighbours' distance, so it cannot be held to less.
_PLANNED_TOLERANCE = 0.1
_OVERRULE = "weight and steps, which make the last step the result"


def _is_near_best(scores: Sequence[float], tolerance: float) -> np.ndarray:
    """Return which steps lack at most that share of the improvement since the first step."""
    return np.asarray(np.array(scores) <= min(scores) + tolerance * (scores[0] - min(scores)))


def _has_improved(scores: Sequence[float]) -> bool:
    return scores[0] - min(scores) > _LEAST_GAIN * scores[0]


def _best_step(scores: Sequence[float]) -> int:
    """Return the index of the earliest step whose score ties with the lowest."""
    return int(np.argmax(_is_near_best(scores, _TIE_TOLERANCE)))


def should_stop(scores: Sequence[float]) -> bool:
    """Return whether the best step lies `_PATIENCE` steps back.

    The early iterates may all be constant, so the score must also have fallen since the first.
    """
    return len(scores) > _best_step(scores) + _PATIENCE and _has_improved(scores)


def choose_by_score(scores: Sequence[float], planned_steps: int) -> int:
    """Return the index of the step with the best score, and report the choice."""
    chosen, taken = _best_step(scores), len(scores)
    choice = f"step {chosen + 1} of {taken}"
    if taken < planned_steps:
        choice += f", where the run stopped early, of {planned_steps} planned"
    if not _has_improved(scores):
        evidence = "no step predicts a pixel from its neighbours clearly better than the first"
    else:
        gain = 1 - scores[chosen] / scores[0]
        evidence = f"a pixel predicted from its neighbours costs {gain:.0%} less than in step 1"
        is_last = chosen == taken - 1
        evidence += (
            ", and more steps may gain more" if is_last else ", and later steps gain nothing"
        )
    decide("Result", choice, evidence, _OVERRULE)
    return chosen


def choose_step(
    iterates: Sequence[np.ndarray] | np.ndarray,
    times: np.ndarray,
    best_time: float | None,
    validation: CrossValidation,
) -> int:
    """Return the index of the step to recommend, and report the choice.

    It is the step nearest to `best_time`, unless cross-validation shows that much of the scene
    enters only later. When the user has set the weight there is no best time, and it is the last.
    """
    if best_time is None:
        return len(times) - 1
    chosen = planned = step_nearest(times, best_time)
    scores = [validation.score(iterate) for iterate in iterates[: len(times)]]
    is_good = _is_near_best(scores, _PLANNED_TOLERANCE)
    if times[-1] < best_time and planned == len(times) - 1:
        evidence = "the run ends before the usual time for this cost, so detail may be missing"
    elif is_good[planned] or not is_good[planned:].any() or not _has_improved(scores):
        evidence = (
            "it is at the usual time for this cost, and no later step predicts a pixel from its "
            "neighbours much better"
        )
    else:
        chosen += int(np.argmax(is_good[planned:]))
        evidence = (
            f"it predicts a pixel from its neighbours much better than step {planned + 1}, which "
            "is at the usual time for this cost"
        )
    decide("Result", f"from step {chosen + 1} of {len(times)}", evidence, _OVERRULE)
    return chosen


class ShortWay:
    """Checks whether one long step has reached the scene, without later steps to compare with.

    The `finest` image, each pixel's own best value, stands in for them.
    """

    def __init__(self, validation: CrossValidation, start: np.ndarray, finest: np.ndarray) -> None:
        self._validation = validation
        self._start_score, self._finest_score = map(validation.score, (start, finest))
        self._steps = 0
        self.has_arrived = False

    def check(self, images: list[np.ndarray]) -> None:
        """Score a step's solution."""
        scores = self._start_score, self._validation.score(images[0]), self._finest_score
        self.has_arrived = _is_near_best(scores, _PLANNED_TOLERANCE)[1] or not _has_improved(scores)
        self._steps += 1

    def report(self) -> None:
        choice = "from one long step" if self._steps == 1 else f"from {self._steps} long steps"
        evidence = "each pixel's own best value predicts its neighbours " + (
            "little better, if at all" if self._steps == 1 else "much better than the first step"
        )
        decide("Result", choice, evidence, 'keep="steps"')
