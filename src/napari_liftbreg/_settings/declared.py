"""A setting is declared once. The checks, the forms and the command line all read that."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from .kinds import Kind, parsed


class Declaration(NamedTuple):
    kind: Kind
    help: str
    default: Any = None
    label: str | None = None  # in a form, if not the name
    placeholder: str = "auto"  # what an empty field means
    in_form: bool = True
    on_command_line: bool = True


def setting(kind: Kind, help_text: str, default: Any = None, **shown: Any) -> Any:
    declaration = Declaration(kind, help_text, default, **shown)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def respelled(message: str, names: Iterable[str], spell: Callable[[str, str | None], str]) -> str:
    """A message for people who do not type Python keywords.

    `spell` gets each keyword and its value, if it has one. Plain words are left alone.
    """

    def replaced(found: re.Match[str]) -> str:
        name, value = found[1], found[3]
        return spell(name, value and value.strip("\"'")) if value or "_" in name else name

    value = r"""("[^"]*"|'[^']*'|[-\w]+(?:\.\d+)?)"""
    return re.sub(rf"(?<![-\w/.])({'|'.join(names)})\b(={value})?", replaced, message)


@dataclass(frozen=True)
class Declared:
    """A dataclass of `setting`s, which are checked when it is made."""

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {field.name: field.metadata["declaration"] for field in dataclasses.fields(cls)}

    def __post_init__(self) -> None:
        for name, declared in self.declarations().items():
            value = getattr(self, name)
            if value is not None or declared.default is not None:
                object.__setattr__(self, name, declared.kind.check(name, value))

    @classmethod
    def parse(cls, texts: Mapping[str, Any]) -> dict[str, Any]:
        """Keywords from what the user typed. Whatever is empty or "auto" is left out."""
        keywords = {}
        for name, declared in cls.declarations().items():
            text = texts.get(name)
            text = text.strip() if isinstance(text, str) else text
            if text is not None and not (isinstance(text, str) and text in ("", "auto")):
                keywords[name] = parsed(name, declared.kind, text)
        return keywords

    def with_defaults(self, **defaults: Any) -> Self:
        """Fill in what was left out."""
        given = ((name, value) for name, value in defaults.items() if value is not None)
        missing = {name: value for name, value in given if getattr(self, name) is None}
        return dataclasses.replace(self, **missing) if missing else self

    def given(self) -> dict[str, Any]:
        """The keywords that differ from the defaults."""
        values = ((name, getattr(self, name), one) for name, one in self.declarations().items())
        return {name: value for name, value, one in values if value != one.default}
