"""The page of commands, from the same definitions as `usvnet --help`."""

import sys
from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from manual.markup import link_to, prose, table
from usvnet.cli.app import app
from usvnet.cli.command_list import OTHERS, SECTIONS

_INTRODUCTION = """\
Type these commands in a terminal. `usvnet detect --help` and the like print the same text as this page.

A word in capitals stands for something of yours. For example, `RUN` is a [folder of results](../run-folder.md) that
`usvnet detect` wrote. Three dots mean that you can give several, and square brackets that you can leave it out. Where
words follow an option, as in `--preset mouse`, `pup`, `rat`, choose one of them.

A command ends with the exit status 0 when it is done, 1 if some input failed (the rest is still written), and 2 if it
was called wrongly."""


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    """The command itself, or those that it groups, as `train` does."""
    if hasattr(command, "commands"):
        for own_name, own in command.commands.items():
            yield from _commands(f"{name} {own_name}", own)
    elif not command.hidden:
        yield name, command


def _is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _placeholder(parameter: Any) -> str:
    if not _is_option(parameter):
        name = (parameter.metavar or parameter.name.upper()).strip("[].")
        return name + "..." * (parameter.nargs == -1)
    return "" if parameter.is_flag else parameter.metavar or "VALUE"


def _usage(name: str, parameters: list[Any]) -> str:
    words = [name]
    for parameter in sorted(parameters, key=_is_option):
        if not _is_option(parameter):
            words.append(_placeholder(parameter) if parameter.required else f"[{_placeholder(parameter)}]")
        elif parameter.required:
            words += [parameter.opts[0], _placeholder(parameter)]
    has_options = any(_is_option(parameter) and not parameter.required for parameter in parameters)
    return f"```text\n{' '.join(words)}{' [OPTIONS]' * has_options}\n```"


def _row(parameter: Any) -> tuple[str, str]:
    placeholder, meaning = _placeholder(parameter), prose(parameter.help or "")
    default = parameter.default
    if parameter.show_default and not isinstance(default, bool) and default not in (None, "", (), []):
        meaning += f" Default: `{default}`."
    flags = [*parameter.opts, *parameter.secondary_opts] if _is_option(parameter) else [""]
    first, *choices = placeholder.split("|")
    names = [*flags[:-1], f"{flags[-1]} {first}".strip(), *choices]
    return ", ".join(f"`{name}`" for name in names), meaning.strip()


def _description(command: Any) -> Iterator[str]:
    for paragraph in command.help.split("\n\n"):
        # This mark tells the terminal to keep the lines as they are.
        is_verbatim = paragraph.startswith("\b")
        yield f"```text{paragraph[1:]}\n```" if is_verbatim else prose(paragraph)


def commands_page() -> Iterator[str]:
    top: Any = get_command(app)
    others = [name for name in top.commands if not any(name in names for names in SECTIONS.values())]
    sections = {
        heading: dict(found for name in names for found in _commands(f"usvnet {name}", top.commands[name]))
        for heading, names in (SECTIONS | {OTHERS: tuple(others)}).items()
    }
    yield from ("# Commands", _INTRODUCTION)
    for heading, commands in sections.items():
        rows = [(link_to(name), prose(command.get_short_help_str(sys.maxsize))) for name, command in commands.items()]
        yield table((heading, "What it does"), rows)
    for name, command in (item for commands in sections.values() for item in commands.items()):
        parameters = [parameter for parameter in command.params if not parameter.hidden]
        yield from (f"## {name}", *_description(command), _usage(name, parameters))
        yield table(("Option", "Meaning"), map(_row, sorted(parameters, key=_is_option)))
