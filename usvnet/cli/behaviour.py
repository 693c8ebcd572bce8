"""The commands that label behaviour."""

from typer import Typer

app = Typer()
train_app = Typer()
