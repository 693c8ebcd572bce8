"""The list of commands in `usvnet --help`, sorted by what they are for."""

import sys
from typing import Any

from typer.core import TyperGroup

from usvnet.cli.typing_slips import explain_parsing_error

SECTIONS = {
    "Start here": ("serve", "demo", "detect", "study"),
    "Check and correct the calls": ("check", "evaluate", "reject", "sort", "plot"),
    "Bring calls in, and share results": ("import", "export", "report"),
    "Call types": ("classify", "cluster", "sequences", "compare-repertoires", "shapes"),
    "Behaviour, and who called": ("link", "compare", "behaviour", "locate", "calibrate", "attribute"),
}
OTHERS = "Other commands"


class SectionedCommands(TyperGroup):
    """Shows the commands under headings, each with the whole first sentence of its help."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            explain_parsing_error(error)
            raise

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        shown = {name: command for name, command in self.commands.items() if not command.hidden}
        others = [name for name in shown if not any(name in names for names in SECTIONS.values())]
        width = max(map(len, shown))
        for heading, names in (*SECTIONS.items(), (OTHERS, others)):
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), shown[name].get_short_help_str(sys.maxsize)) for name in names])
