"""The libraries of the `video` extra."""

from importlib import import_module
from typing import Any

from usvnet._util.terminal import install_text
from usvnet.errors import UsageError


def video_library(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        command = install_text(["av", "scikit-image"])
        raise UsageError(f"{purpose} needs a library that is missing ({error}). Install it with: {command}") from error
