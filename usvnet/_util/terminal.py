"""Commands to show to the user, written so that they work when pasted into a terminal on this computer."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from usvnet._util.files import AnyPath

_PROGRAM = "usvnet"


def _quoted(words: Sequence[AnyPath]) -> str:
    return (subprocess.list2cmdline if sys.platform == "win32" else shlex.join)([os.fspath(word) for word in words])


def _own_launchers() -> list[str]:
    """The one that was started comes first: uv and pipx put theirs outside the environment."""
    started = Path(sys.argv[0]) if sys.argv else Path()
    folders = [started.absolute().parent] if started.stem == _PROGRAM else []
    folders.append(Path(sysconfig.get_path("scripts")))
    return [found for folder in folders if (found := shutil.which(_PROGRAM, path=folder))]


def _program() -> list[str]:
    launchers = _own_launchers()
    # `uv run` and `uvx` set UV, and extend the PATH for one command only.
    on_path = None if "UV" in os.environ else shutil.which(_PROGRAM)
    if on_path and any(Path(on_path).samefile(launcher) for launcher in launchers):
        return [_PROGRAM]
    return launchers[:1] or [sys.executable, "-m", _PROGRAM]


def command_text(arguments: Sequence[AnyPath]) -> str:
    """A usvnet command. It names the program by its path, unless plain `usvnet` starts this same installation."""
    return _quoted([*_program(), *arguments])


def install_text(arguments: Sequence[str], *, replace: bool = False) -> str:
    """The command that adds packages to this installation, whichever tool made it.

    Name the packages themselves. `usvnet[extra]` could make the installer look for usvnet on PyPI, where it is not.
    """
    environment = Path(sys.prefix)
    if (environment / "pipx_metadata.json").exists():
        installer, replacing = ["pipx", "inject", environment.name], "--force"
    elif find_spec("pip"):
        installer, replacing = [sys.executable, "-m", "pip", "install"], "--force-reinstall"
    else:
        installer, replacing = ["uv", "pip", "install", "--python", sys.executable], "--reinstall"
    return _quoted([*installer, *[replacing] * replace, *arguments])
