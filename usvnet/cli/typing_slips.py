"""Advice on the slips of someone who is new to the terminal."""

import os
from collections.abc import Sequence

_MOST_WORDS_IN_NAME = 12


def explain_parsing_error(error: Exception) -> None:
    """Add to the parser's terse messages. Its classes are private, and differ between versions of typer."""
    message = getattr(error, "message", None)
    if type(error).__name__ == "MissingParameter" and not message:
        vars(error)["message"] = getattr(getattr(error, "param", None), "help", None) or ""
    elif isinstance(message, str) and message.startswith("Got unexpected extra argument"):
        vars(error)["message"] = (
            f'{message}. Either a flag is missing before it, or a name with spaces needs quotes, as in "day 1".'
        )


def unquoted_path(words: Sequence[str]) -> str | None:
    """The first file or folder whose name the terminal cut apart at its spaces."""
    for first, word in enumerate(words):
        for end in range(min(first + _MOST_WORDS_IN_NAME, len(words)), first + 1, -1):
            # Path.exists raises an error for a name that is too long.
            if word and os.path.exists(path := " ".join(words[first:end])):  # noqa: PTH110
                return path
    return None
