"""docs/papers.md says what makes each analysis of the papers. Every command, flag and file that it names must exist."""

import re
from pathlib import Path

import null_tracking
import pytest
import typer

import usvnet
from usvnet.cli.app import app
from usvnet.linking.step import FIGURES

from studies.made_up import write_study

ROOT = Path(__file__).parents[1]
# The commands that are too slow to run here, and where the names of their files are spelled out.
SOURCES = {
    "detect": ["store/folder.py"],
    "sort": ["noise_filter", "api/sorting.py"],
    "report": ["reporting", "api/run.py"],
    "cluster": ["repertoire"],
    "behaviour": ["behaviour"],
    "locate": ["localisation", "store/steps.py"],
    "attribute": ["attribution", "store/steps.py"],
}


def _rows():
    sections = (ROOT / "docs/papers.md").read_text(encoding="utf-8").split("\n## ")
    (section,) = (text for text in sections if text.startswith("Each analysis"))
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")]
    return [row for row in rows if row[1] != "Command"]


ROWS, COMMAND_LINE = _rows(), typer.main.get_command(app)


def _commands(cell):
    return [text.split()[1:] for text in re.findall(r"`([^`]+)`", cell)]


def _unknown_words(words):
    """Those that are no command, no flag of it, or a value that its help does not mention."""
    command, words = COMMAND_LINE, list(words)
    while words and words[0] in getattr(command, "commands", {}):
        command = command.commands[words.pop(0)]
    if hasattr(command, "commands"):
        return words or ["no command"]
    helps = {
        flag: f"{option.metavar} {getattr(option, 'help', '')}" for option in command.params for flag in option.opts
    }
    return [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word not in (helps if word.startswith("--") else re.findall(r"[\w-]+", helps.get(before, "")))
    ]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """By command, the files of real runs of `link` and `compare`. Figures are known by name, and not drawn."""
    folder = null_tracking.link_every_kind(tmp_path_factory.mktemp("papers"))
    experiments = [{"run": name, "pair": name, "group": name} for name in "abc"]
    tables = usvnet.compare(
        write_study(folder, experiments, traits=["slope_hz"], contexts=["3 s", "60 s"]), progress=False
    )
    of_link = {name for run in ("located", "a") for name in usvnet.open_run(folder / run).step("link").files}
    return {"link": of_link | {f"link/{name}.png" for name in FIGURES}, "compare": {f"{name}.csv" for name in tables}}


def _is_made(file, command, written):
    if command in written:
        return file in written[command]
    places = [ROOT / "usvnet" / place for place in SOURCES.get(command, [])]
    paths = [path for place in places for path in (place.rglob("*.py") if place.is_dir() else [place])]
    name = re.compile(rf'"{re.escape(Path(file).stem)}({re.escape(Path(file).suffix)})?"')
    return any(name.search(path.read_text(encoding="utf-8")) for path in paths)


def test_every_command_and_flag_exists():
    assert len(ROWS) > 75
    assert {row[0]: unknown for row in ROWS for words in _commands(row[1]) if (unknown := _unknown_words(words))} == {}
    assert all(_commands(command) or (command == "none" and why) for _, command, why in ROWS)


def test_every_file_is_made_by_a_command_of_its_row(written):
    missing = [
        (item, file)
        for item, commands, result in ROWS
        for file in re.findall(r"`([^`]+)`", result)
        if not any(_is_made(file, words[0], written) for words in _commands(commands))
    ]
    assert missing == []


def test_wrong_names_would_be_noticed(written):
    assert _unknown_words(["link", "--night", "--nights"]) == ["--nights"]
    assert _unknown_words(["compare", "--test", "anova"]) == ["anova"]
    assert _unknown_words(["lnik"]) == ["lnik"]
    assert not any(_is_made("link/night.png", command, written) for command in ("link", "cluster", "plot"))
