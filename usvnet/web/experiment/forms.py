"""A form whose fields are the flags of a command."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from usvnet.errors import UsageError
from usvnet.web.experiment.scope import ProjectScope

FormValues = Mapping[str, str]


@dataclass(frozen=True)
class FormField:
    """
    Attributes:
        name: The flag without its dashes, unless `is_flag` is false.
        hint: What an empty field means.
        choices: Their labels by value. The first is the default.
        uploads: For a path, the folder of the project that takes a dropped file.
        shown_if: Another field's name, and the values for which this one counts.
        is_rare: It is folded away at first.
    """

    name: str
    label: str
    kind: Literal["choice", "count", "number", "text", "list", "switch", "file", "file or folder"]
    hint: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    uploads: str = ""
    shown_if: tuple[str, ...] = ()
    is_required: bool = False
    is_rare: bool = False
    is_flag: bool = True


def flag(name: str, value: object) -> str:
    """In one piece, so that no value can be taken for a flag of its own."""
    return f"--{name.replace('_', '-')}={value}"


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _checked(own: FormField, text: str, scope: ProjectScope) -> str:
    if own.uploads:
        path = scope.path(text)
        if own.kind == "file" and not path.is_file():
            raise UsageError(f"{own.label}: choose a file, not a folder.")
        return str(path)
    if own.kind == "choice" and text not in own.choices:
        raise UsageError(f"{own.label}: choose from the list.")
    if own.kind == "count" and not (text.isascii() and text.isdigit()):
        raise UsageError(f"{own.label}: give a whole number.")
    if own.kind == "number" and not _is_number(text):
        raise UsageError(f"{own.label}: give a number, such as 2.5.")
    return text


def checked_values(fields: Sequence[FormField], given: FormValues, scope: ProjectScope) -> dict[str, str]:
    """Those that are filled in and shown, with every path real and within the roots."""
    values: dict[str, str] = {}
    for own in fields:
        if own.shown_if and values.get(own.shown_if[0], "") not in own.shown_if[1:]:
            continue
        text = given.get(own.name, "")
        if text := (text if own.uploads else text.strip()) or next(iter(own.choices), ""):
            values[own.name] = _checked(own, text, scope)
        elif own.is_required:
            raise UsageError(f"Choose the {own.label.lower()} first.")
    return values


def form_flags(fields: Sequence[FormField], values: FormValues) -> list[str]:
    flags = []
    for own in (own for own in fields if own.is_flag and own.name in values):
        text = values[own.name]
        parts = [part.strip() for part in text.split(",") if part.strip()] if own.kind == "list" else [text]
        flags += [f"--{own.name}"] if own.kind == "switch" else [flag(own.name, part) for part in parts]
    return flags
