"""The manual says what the code does. `make docs` checks its links."""

import ast
import json
import re
from pathlib import Path

import pytest
from typer.main import get_command

from manual.reference import FOLDER, PAGES, page_text
from usvnet.cli.app import app

ROOT = Path(__file__).parents[1]
TEXTS = [
    path
    for pattern in ("*.md", "docs/**/*.md", "checkpoints/*.md", "configs/*.yaml", "notebooks/*.ipynb")
    for path in sorted(ROOT.glob(pattern))
]
COMMAND_LINE = get_command(app)
# At the start of a line of code, after a prompt or a comment's sign, or by its path.
TYPED = re.compile(r"^[ \t$#]*(?:\S*/)?usvnet((?: .*)?)$", re.MULTILINE)


def command_lines(text):
    """The words after `usvnet`, in code blocks and in inline code. A block of `text` may be what usvnet prints."""
    parts = re.split(r"^ *```(.*)\n", text, flags=re.MULTILINE)
    blocks = [code for language, code in zip(parts[1::4], parts[2::4], strict=True) if language != "text"]
    indented = [block for prose in parts[::4] for block in re.findall(r"(?:^|\n)\n((?: {4}.*\n)+)", prose)]
    inline = [" ".join(code.split()) for prose in parts[::4] for code in re.findall(r"`([^`]+)`", prose)]
    lines = [line for code in blocks + indented + inline for line in TYPED.findall(code.replace("\\\n", " "))]
    return [re.findall(r"""'[^']*'|"[^"]*"|[^\s\[\]=]+""", re.split(r" (?:#|&&|\||>) ", line)[0]) for line in lines]


def unknown_words(words):
    """Those that are no command, no flag of the command, or none of the values that the flag offers."""
    command, words = COMMAND_LINE, list(words)
    while words and words[0] in getattr(command, "commands", {}):
        command = command.commands[words.pop(0)]
    if hasattr(command, "commands") and words and words[0][0].islower():
        return words[:1]
    offered = {flag: option.metavar or "" for option in command.params for flag in option.opts + option.secondary_opts}
    unknown = []
    for before, word in zip(["", *words], words, strict=False):
        if re.match(r"--?[a-z]", word):
            unknown += [word] * (word not in (*offered, "--help", "-h"))
        elif re.fullmatch(r"[a-z]+(\|[a-z]+)+", choices := offered.get(before, "")) and word.islower():
            unknown += [value for value in word.split("|") if value not in choices.split("|")]
    return unknown


def text_of(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        return text
    return "\n\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"])


@pytest.mark.parametrize("name", PAGES)
def test_the_reference_is_up_to_date(name):
    is_fresh = (FOLDER / name).read_text(encoding="utf-8") == page_text(name)
    assert is_fresh, "run `make reference`"


def test_every_flag_and_argument_is_explained():
    assert re.findall(r"^\| .* \|  \|$", page_text("commands.md"), re.MULTILINE) == []


def test_every_command_line_in_the_manual_can_be_typed():
    lines = [(path.relative_to(ROOT), words) for path in TEXTS for words in command_lines(text_of(path))]
    assert len(lines) > 100
    assert [f"{path}: usvnet {' '.join(words)}" for path, words in lines if unknown_words(words)] == []


def test_wrong_command_lines_would_be_noticed():
    page = (
        "Type `usvnet\ndetcet x`.\n\n```sh\n$ usvnet detect a --preset=rats \\\n  --ouput b  # --fine\n```\n\n"
        "    .venv/bin/usvnet train typos\n\nusvnet finds calls. `usvnet link RUN --offset-s -3 [--no-triggered]`\n"
    )
    assert list(map(unknown_words, command_lines(page))) == [["rats", "--ouput"], ["typos"], ["detcet"], []]


def test_no_message_names_a_page_that_an_installed_usvnet_lacks():
    found = []
    for path in [*ROOT.glob("usvnet/**/*.py"), *ROOT.glob("training/**/*.py")]:
        if "docs/" in (source := path.read_text(encoding="utf-8")):
            nodes = list(ast.walk(ast.parse(source)))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            found += [
                f"{path.name}: {node.value}"
                for node in nodes
                if isinstance(node, ast.Constant) and node not in docstrings and "docs/" in str(node.value)
            ]
    assert found == []
    assert "docs/" not in page_text("commands.md")
