"""The commands about repertoires."""

from typer import Typer

app = Typer()
