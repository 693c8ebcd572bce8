"""The command that locates callers."""

from typer import Typer

app = Typer()
