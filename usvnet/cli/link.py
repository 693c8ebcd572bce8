"""The command that links calls to behaviour."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import usvnet
from usvnet.cli import options

app = Typer()


@app.command()
def link(run: options.RunFolder, events: Annotated[Path, Option(metavar="FILE")]) -> None:
    """Link a run's calls to behaviour."""
    print(usvnet.link(run, events).tables["overlap"].to_string(index=False))
