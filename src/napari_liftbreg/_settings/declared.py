"""Declarations of settings, from which the checks, forms and command-line flags are derived."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from .kinds import Kind, parse_setting


class Declaration(NamedTuple):
    """A setting's kind of value, help text and default, and how the front ends offer it."""

    kind: Kind
    help: str
    default: Any = None
    label: str | None = None  # the label in a form, if it is not the name
    placeholder: str = "auto"  # what an empty field means
    in_form: bool = True
    on_command_line: bool = True


def setting(kind: Kind, help_text: str, default: Any = None, **presentation: Any) -> Any:
    """Return a dataclass field with a `Declaration`, whose other fields are `presentation`."""
    declaration = Declaration(kind, help_text, default, **presentation)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def replace_keywords(
    message: str, names: Iterable[str], spell: Callable[[str, str | None], str]
) -> str:
    """Rewrite the Python keywords in a message, for users of a form or of the command line.

    Each of `names` that is followed by "=value" or contains an underscore is replaced by
    ``spell(name, value)``, where the value is None if there is none. Other occurrences are left
    alone, since they may be ordinary words.
    """

    def replaced(found: re.Match[str]) -> str:
        name, value = found[1], found[3]
        return spell(name, value and value.strip("\"'")) if value or "_" in name else name

    value = r"""("[^"]*"|'[^']*'|[-\w]+(?:\.\d+)?)"""
    return re.sub(rf"(?<![-\w/.])({'|'.join(names)})\b(={value})?", replaced, message)


@dataclass(frozen=True)
class Declared:
    """The base of dataclasses whose fields are `setting`s. Construction checks each value."""

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        """Return the declaration of each field, by name."""
        return {field.name: field.metadata["declaration"] for field in dataclasses.fields(cls)}

    def __post_init__(self) -> None:
        """Check and normalise each value. None is accepted where it is the default."""
        for name, declared in self.declarations().items():
            value = getattr(self, name)
            if value is not None or declared.default is not None:
                object.__setattr__(self, name, declared.kind.check(name, value))

    @classmethod
    def parse(cls, texts: Mapping[str, Any]) -> dict[str, Any]:
        """Convert what the user typed to keywords. Whatever is empty or "auto" is left out."""
        keywords = {}
        for name, declared in cls.declarations().items():
            text = texts.get(name)
            text = text.strip() if isinstance(text, str) else text
            if text is not None and not (isinstance(text, str) and text in ("", "auto")):
                keywords[name] = parse_setting(name, declared.kind, text)
        return keywords

    def with_defaults(self, **defaults: Any) -> Self:
        """Return these settings with each value that is None taken from `defaults`."""
        given = ((name, value) for name, value in defaults.items() if value is not None)
        missing = {name: value for name, value in given if getattr(self, name) is None}
        return dataclasses.replace(self, **missing) if missing else self

    def given(self) -> dict[str, Any]:
        """Return the keywords whose values differ from the declared defaults."""
        values = ((name, getattr(self, name), one) for name, one in self.declarations().items())
        return {name: value for name, value, one in values if value != one.default}
