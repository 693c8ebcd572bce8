"""The list of commands, and how errors reach the user."""

import io
import logging
import sys
from typing import Annotated

import typer

from usvnet.cli import (
    analyse,
    attribute,
    behaviour,
    calibrate,
    call_types,
    check,
    compare,
    doctor,
    embedding,
    keypoints,
    link,
    locate,
    reject,
    repertoire,
    report,
    results,
    serve,
    sort,
    study,
    train,
)
from usvnet.cli.command_list import SectionedCommands
from usvnet.cli.process import tune_process
from usvnet.cli.typing_slips import unquoted_path
from usvnet.errors import UsageError, UsvnetError
from usvnet.version import __version__

_USAGE_STATUS = 2

app = typer.Typer(
    cls=SectionedCommands,
    context_settings={"help_option_names": ["--help", "-h"]},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(analyse.demo)
app.command()(analyse.detect)
app.add_typer(study.app)
app.command("import")(analyse.import_calls)
app.command()(results.evaluate)
app.command()(results.plot)
app.command()(results.export)
app.command()(results.shapes)
for _commands in (check, reject, sort, call_types, repertoire, locate, behaviour, link, compare, report, serve, doctor):
    app.add_typer(_commands.app)
app.add_typer(calibrate.app)
app.add_typer(attribute.app)
for _trainers in (sort, call_types, embedding, behaviour, keypoints):
    train.app.add_typer(_trainers.train_app)
app.add_typer(train.app, name="train")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"usvnet {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find and measure the ultrasonic vocalizations of mice and rats.

    \b
    To work in your browser:        usvnet serve
    To try it on simulated calls:   usvnet demo
    To analyse your own recordings: usvnet detect FOLDER
    To compare groups of animals:   usvnet study SHEET --audio FOLDER -o study
    For the options of a command:   usvnet detect --help
    """


class _Notices(logging.Handler):
    """Prints the log's messages for the user, but none twice in a row."""

    _last = ""

    def emit(self, record: logging.LogRecord) -> None:
        line = ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()
        if line != self._last:
            print(line, file=sys.stderr)
        self._last = line


def _run() -> None:
    try:
        app(prog_name="usvnet")
    except UsvnetError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(_USAGE_STATUS if isinstance(error, UsageError) else 1)


def main() -> None:
    tune_process()
    log = logging.getLogger("usvnet")
    log.handlers, log.propagate = [_Notices()], False
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file name that the terminal cannot show must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run()
    except SystemExit as stop:
        if stop.code == _USAGE_STATUS and (path := unquoted_path(sys.argv[2:])):
            print(f'Put this name in quotes, as it has spaces: "{path}"', file=sys.stderr)
        raise
