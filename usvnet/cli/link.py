"""The command that links calls to behaviour."""

from typer import Typer

app = Typer()
