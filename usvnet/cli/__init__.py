"""The `usvnet` command. Its modules import nothing heavy until a command runs, so that `--help` is instant."""

from usvnet.cli.app import app, main

__all__ = ["app", "main"]
