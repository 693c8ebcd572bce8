"""The command that starts the web app."""

from typer import Typer

app = Typer()
