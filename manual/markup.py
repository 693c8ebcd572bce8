"""Markdown that reads the same on a git host and in the site."""

import re
from collections.abc import Iterable, Sequence


def prose(text: str) -> str:
    """A help text or a meaning as one line, with flags and a closing command as code, and no accidental markup."""
    parts = re.split(r"(`[^`]+`)", " ".join(text.split()))
    for index in range(0, len(parts), 2):
        escaped = re.sub(r"([*|])", r"\\\1", parts[index]).replace("<", "&lt;")
        parts[index] = re.sub(r"(?<![\w-])((?<=: )usvnet [a-z]+ -.*|--[a-z][\w-]*|-[a-z]\b)", r"`\1`", escaped)
    return "".join(parts)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Empty without rows."""
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([f"| {' | '.join(headings)} |", "|---" * len(headings) + "|", *lines]) if lines else ""


def link_to(heading: str) -> str:
    """A link to a heading of the same page."""
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{heading}](#{anchor})"
