"""The command that writes a report."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import usvnet
from usvnet.cli import options

app = Typer()


@app.command()
def report(
    run: options.RunFolder,
    out: Annotated[
        Path | None, Option("-o", "--out", metavar="FILE", help="The file to write (default: report.html in the run).")
    ] = None,
    audio: options.MovedAudio = None,
) -> None:
    """Write a run's results as one HTML file, to send to a colleague."""
    print(f"Report: {usvnet.open_run(run, audio=audio).report(out)}")
