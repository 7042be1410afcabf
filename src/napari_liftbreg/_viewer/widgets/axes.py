"""Asking in words what an image's further axes hold: slices, time or channels."""

import weakref
from typing import Any, NamedTuple

from ..._files.layer_files import layer_source, roles_in_file
from ..._images.layout import MOST_COLOURS
from ..._images.source import Source
from .fields import choice_field

UNANSWERED = "choose…"
_WORDS = {"z": "slices", "t": "time", "c": "channels"}
_MAX_QUESTIONS = 4
_ABOUT = (
    "Slices are neighbours in space. Time points follow each other, and channels are stains or "
    "colours. The answer is filled in where the file or the layer gives it."
)


def _roles(source: Source) -> list[str | None]:
    """Return the role of each axis apart from a colour image's last. None is unknown."""
    ndim = len(source.shape) - source.geometry.rgb
    return [*source.geometry.roles, *[None] * ndim][:ndim]


def further_axes(source: Source) -> list[int]:
    """Return the axes beside the image plane that hold slices, time or channels, or might."""
    roles, shape = _roles(source), source.shape
    ndim = len(roles)
    has_channels_last = ndim > 2 and shape[ndim - 1] <= MOST_COLOURS and not source.geometry.rgb
    end = ndim - (has_channels_last or (ndim > 2 and roles[-1] == "c"))
    plane = [axis for axis in range(ndim) if roles[axis] in ("x", "y")]
    plane = plane if len(plane) == 2 else [end - 2, end - 1]
    return [a for a in range(ndim) if a not in plane and shape[a] > 1 and roles[a] != "other"]


def has_open_axis(source: Source) -> bool:
    """Return whether the image has a further axis of which nothing says what it holds."""
    return any(_roles(source)[axis] not in _WORDS for axis in further_axes(source))


def _is_plain_stack(roles: list[str | None], axes: list[int]) -> bool:
    """Return whether these further axes can only be slices: one at most, with no other role."""
    return len(axes) < 2 and all(roles[axis] not in ("t", "c") for axis in axes)


class Answers(NamedTuple):
    """What the form says about the axes of an image with these `roles`."""

    roles: list[str | None]
    words: dict[int, str]  # by axis
    has_z_axis: bool  # whether the mode names its axis of slices, and takes a lone axis for it
    shape: tuple[int, ...]
    file_roles: list[str | None]  # those in the image's file, which its layer's labels may overrule

    def words_for(self, source: Source) -> dict[int, str]:
        """Return the answers if they are about an image like this, and else what its labels say.

        Such an image may have more slices or time points, but has as many unnamed channels. It may
        have named channels, of which the image that was asked about is one.
        """
        roles, further = _roles(source), further_axes(source)
        labelled = {axis: _WORDS.get(roles[axis] or "", UNANSWERED) for axis in further}
        has_more = len(roles) > len(self.roles)
        shared = [axis for axis, role in enumerate(roles) if not (has_more and role == "c")]
        if [roles[axis] for axis in shared] not in (self.roles, self.file_roles):
            return labelled
        answers = {axis: word for axis, word in labelled.items() if axis not in shared}
        for own, word in self.words.items():
            axis = shared[own]
            is_unnamed_channel = word == "channels" and roles[axis] != "c"
            if is_unnamed_channel and source.shape[axis] not in (1, self.shape[own]):
                return labelled
            if source.shape[axis] > 1:
                answers[axis] = word
        return dict(sorted(answers.items())) if set(further) <= set(answers) else labelled

    def doubt_about(self, source: Source) -> str:
        """Return a warning if the user's own answers do not hold for this image, or else ""."""
        given = {w for a, w in self.words.items() if w != _WORDS.get(self.file_roles[a] or "")}
        taken = list(self.words_for(source).values())
        if not taken or UNANSWERED in taken or given - {UNANSWERED} <= set(taken):
            return ""
        return (
            f"Its axes are taken for {' and '.join(taken)}, as its file says. The form's answer is "
            "about an image with other axes. To overrule a file, open it whole and answer for it."
        )

    def keywords(self, source: Source, given: dict[str, Any]) -> dict[str, Any]:
        """Return the keywords `given`, with those for the axes where the labels do not say it all.

        It raises a ValueError if an axis is left open, unless an axis is given by its number.
        """
        words, roles = self.words_for(source), _roles(source)
        if self.has_z_axis and _is_plain_stack(roles, list(words)):
            return given
        is_numbered = any(name.endswith("_axis") for name in given)
        if not is_numbered and (unknown := [a for a in words if words[a] == UNANSWERED]):
            named = f" of “{source.geometry.name}”" if source.geometry.appearance.layer else ""
            raise ValueError(
                f"Nothing says what the {source.shape[unknown[0]]} images along axis {unknown[0]}"
                f"{named} are. Choose slices, time or channels, or give a channel_axis or a "
                "time_axis."
            )
        found: dict[str, Any] = {}
        names = {"time": "time_axis", "channels": "channel_axis"}
        for word, name in (names | ({"slices": "z_axis"} if self.has_z_axis else {})).items():
            axes = [axis for axis in words if words[axis] == word]
            labelled = [axis for axis in words if _WORDS.get(roles[axis] or "") == word]
            if len(axes) > 1 and axes != labelled:
                raise ValueError(f"Only one axis can hold {word}. Change one of the answers.")
            if axes != labelled and (axes or word != "slices"):
                found[name] = axes[0] if axes else None
        is_new_volume = any(word == "slices" and roles[a] != "z" for a, word in words.items())
        if is_new_volume and not self.has_z_axis and source.channel_axis is None:
            found.setdefault("channel_axis", None)
        return found | given


class AxisQuestions:
    """The form's fields with one question for each further axis of the chosen layer."""

    def __init__(self, has_z_axis: bool) -> None:
        self._has_z_axis = has_z_axis
        keywords = "z_axis, " * has_z_axis + "time_axis and channel_axis"
        choices = [UNANSWERED, *_WORDS.values()]
        self.fields = [
            choice_field(f"axis_{k}", _ABOUT, choices, keyword=keywords, label="axis")
            for k in range(_MAX_QUESTIONS)
        ]
        self._axes: list[int] = []
        self._roles: list[str | None] = []
        self._file_roles: list[str | None] = []
        self._asked_about: tuple[Any, ...] = ()
        # For each layer that was run: its shape and roles at that time, and the answers by axis.
        self._used: weakref.WeakKeyDictionary[Any, tuple[Any, dict[int, str]]]
        self._used = weakref.WeakKeyDictionary()

    def ask_about(self, layer: Any, source: Source | None) -> None:
        """Show the questions for a layer's image. The answers stay as long as that is the same."""
        subject = () if source is None else (weakref.ref(layer), source.shape, _roles(source))
        if subject != self._asked_about or not subject:
            self._asked_about = subject
            self._roles = [] if source is None else _roles(source)
            self._file_roles = [] if source is None else roles_in_file(layer)
            self._axes = [] if source is None else further_axes(source)[-_MAX_QUESTIONS:]
            kind, used = self._used.get(layer, ((), {})) if subject else ((), {})
            used = used if kind == subject[1:] else {}
            for field, axis in zip(self.fields, self._axes, strict=False):
                assert source is not None
                size, is_alone = source.shape[axis], len(self._axes) == 1
                field.label = (
                    f"stack of {size} holds" if is_alone else f"axis {axis} ({size}) holds"
                )
                field.value = used.get(axis) or _WORDS.get(self._roles[axis] or "", UNANSWERED)
        is_clear = self._has_z_axis and _is_plain_stack(self._roles, self._axes)
        count = 0 if is_clear else len(self._axes)
        for k, field in enumerate(self.fields):
            field.visible = k < count

    def remember_for(self, layers: list[Any]) -> None:
        """Keep the answers that a run on these layers takes, for when one is chosen again."""
        for layer in layers if self._axes else ():
            source = layer_source(layer)
            self._used[layer] = (source.shape, _roles(source)), self.answers().words_for(source)

    def answers(self) -> Answers:
        words = {axis: field.value for field, axis in zip(self.fields, self._axes, strict=False)}
        shape = self._asked_about[1] if self._asked_about else ()
        return Answers(self._roles, words, self._has_z_axis, shape, self._file_roles)
