"""Following a tutorial as its reader would. The tests and docs/pictures/tutorials.py both do."""

import os
import re
import shlex
from contextlib import chdir
from pathlib import Path

from commands import usvnet_command

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


def follow(page, folder, added_flags=None):
    """Run the page's commands in `folder`, less `usvnet serve`, which never ends. Return all that they print."""
    printed = ""
    with chdir(folder):
        for line in "".join(blocks(page, "sh")).splitlines():
            program, *arguments = shlex.split(line)
            if program == "cd":
                os.chdir(*arguments)
                continue
            assert program == "usvnet", line
            if arguments[0] != "serve":
                result = usvnet_command(*arguments, *(added_flags or {}).get(arguments[0], ()))
                assert result.status == 0, f"{line}\n{result.err}"
                printed += result.err + result.out
    return printed


def _wording(text):
    """Without numbers, whose last digits may change with the detector."""
    return " ".join(re.sub(r"\d+(\.\d+)?", "#", text.replace("\\", "/")).split())


def misquoted(page, printed):
    """The lines that the page gives as output, and that were not printed."""
    return [line for line in "".join(blocks(page, "text")).splitlines() if _wording(line) not in _wording(printed)]


def suggested_sentence_was_printed(page, printed):
    sentence = " ".join(re.findall(r"^> (.*)", (DOCS / page).read_text("utf-8"), re.MULTILINE))
    return bool(sentence) and _wording(sentence.removesuffix(".")) in _wording(printed)
