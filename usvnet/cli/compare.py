"""The command that compares groups."""

from typer import Typer

app = Typer()
