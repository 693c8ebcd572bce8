"""The command that writes a report."""

from typer import Typer

app = Typer()
