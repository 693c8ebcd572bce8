"""The commands that usvnet shows must work when pasted, however it was installed."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

from usvnet import UsageError
from usvnet._util import terminal
from usvnet._util.terminal import command_text, install_text
from usvnet.behaviour.video_libraries import video_library
from usvnet.cli import app

from commands import usvnet_command

ROOT = Path(__file__).parents[1]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
AWKWARD = "Ann's $HOME `mice`  (day 1)"


def launcher(folder, says):
    """Prints who it is, and then its arguments."""
    folder.mkdir(parents=True)
    (path := folder / "usvnet").write_text(f"#!/bin/sh\nprintf '%s\\n' {says} \"$@\"\n")
    path.chmod(0o755)
    return path


def pasted(command):
    return subprocess.run(command, shell=True, capture_output=True, text=True, check=True).stdout.splitlines()


@pytest.fixture
def ours(tmp_path, monkeypatch):
    path = launcher(tmp_path / "my env" / "bin", "ours")
    monkeypatch.setattr(terminal.sysconfig, "get_path", lambda _: str(path.parent))
    monkeypatch.setattr(sys, "argv", [str(path)])
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    return path


@posix
@pytest.mark.parametrize("has_another", [False, True])
def test_a_hint_starts_this_usvnet_when_the_path_has_none_or_another(ours, tmp_path, has_another):
    if has_another:
        launcher(tmp_path / "bin", "another")
    assert pasted(command_text(["serve", Path(AWKWARD)])) == ["ours", "serve", AWKWARD]


@posix
def test_a_hint_is_plain_where_the_path_links_to_this_usvnet(ours, tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "usvnet").symlink_to(ours)
    assert command_text(["serve"]) == "usvnet serve"
    monkeypatch.setenv("UV", "uv")
    assert shlex.split(command_text(["serve"])) == [str(ours), "serve"]


@posix
def test_without_a_launcher_a_hint_goes_through_python(ours):
    ours.unlink()
    assert shlex.split(command_text(["serve"])) == [sys.executable, "-m", "usvnet", "serve"]


def test_no_command_prints_a_hint_with_a_fixed_program_name():
    commands = "|".join(re.findall(r"^  ([a-z-]+)  ", usvnet_command("--help").out, re.MULTILINE))
    assert "detect" in commands
    printed = [
        (path.name, node.value)
        for path in (ROOT / "usvnet" / "cli").glob("*.py")
        for call in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "print"
        for node in ast.walk(call)
        if isinstance(node, ast.Constant) and re.search(rf"(?<!`)usvnet ({commands})\b", str(node.value))
    ]
    assert printed == []


def test_help_lists_every_command_once_and_cuts_no_sentence():
    shown = usvnet_command("-h").out.partition("Start here:")[2]
    listed = re.findall(r"^  ([a-z-]+)  ", shown, re.MULTILINE)
    assert sorted(listed) == sorted(get_command(app).commands) and "..." not in shown


@posix
@pytest.mark.parametrize(
    ("tool", "expected"),
    [
        ("pip", ["my python", "-m", "pip", "install", "mat-io"]),
        ("uv", ["uv", "pip", "install", "--python", "my python", "mat-io"]),
        ("pipx", ["pipx", "inject", "usvnet_2", "mat-io"]),
    ],
)
def test_packages_are_added_with_the_tool_that_installed_usvnet(tmp_path, monkeypatch, tool, expected):
    (environment := tmp_path / "usvnet_2").mkdir()
    if tool == "pipx":
        (environment / "pipx_metadata.json").touch()
    monkeypatch.setattr(sys, "prefix", str(environment))
    monkeypatch.setattr(sys, "executable", "my python")
    monkeypatch.setattr(terminal, "find_spec", lambda _: tool != "uv")
    assert shlex.split(install_text(["mat-io"])) == expected


def test_the_advice_for_video_installs_the_whole_extra():
    extra = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]["video"]
    with pytest.raises(UsageError, match=" ".join(line.partition(">")[0] for line in extra) + "$"):
        video_library("no_such_library", "Reading video")


@posix
@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([], ["demo"]),
        ([f"AUDIO={AWKWARD}/"], ["detect", f"{AWKWARD}/"]),
        (
            ["AUDIO=~/my mice", "OUT=a b", "FLAGS=--preset pup"],
            ["detect", "/home/x/my mice", "-o", "a b", "--preset", "pup"],
        ),
    ],
)
def test_make_run_passes_paths_whole_and_leaves_the_folder_to_usvnet(tmp_path, given, expected):
    launcher(tmp_path / "bin", "ours")
    command = ["make", "-s", "-C", ROOT, "run", f"VENV={tmp_path}", "-o", tmp_path / "installed", *given]
    environment = {"PATH": os.environ["PATH"], "HOME": "/home/x"}
    result = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    assert result.stdout.splitlines() == ["ours", *expected]
