"""The command that sorts out noise files."""

from typer import Typer

app = Typer()
