"""Importing torchaudio, which fails when its compiled part was built for another torch than the installed one."""

import sys
from functools import cache
from importlib import import_module, metadata
from types import ModuleType

from usvnet._util.terminal import install_text
from usvnet.errors import UsageError


def _without_compiled_part() -> ModuleType:
    """torchaudio runs without its libraries if it finds none, and resampling, filtering and masking are plain torch."""
    loader = vars(sys.modules["torchaudio._extension.utils"])
    loader["_load_lib"] = lambda _name: False
    return import_module("torchaudio")


def _reinstall_text() -> str:
    """A build such as 2.9.0+cpu is from PyTorch's own index of that name. PyPI's would add 5 GB of GPU libraries."""
    build = metadata.version("torch").partition("+")[2]
    index = ["--index-url", f"https://download.pytorch.org/whl/{build}"] if build else []
    return install_text(["torch", "torchaudio", *index], replace=True)


@cache
def import_torchaudio() -> ModuleType:
    """PyPI's torchaudio needs CUDA's libraries, which a `+cpu` build of torch lacks. usvnet uses none of that part.

    Raises:
        UsageError: torchaudio is missing, or cannot be imported even so.
    """
    try:
        return import_module("torchaudio")
    except (ImportError, OSError, RuntimeError) as error:
        try:
            return _without_compiled_part()
        except (ImportError, OSError, RuntimeError, KeyError, AttributeError):
            raise UsageError(
                f"torchaudio cannot be imported ({error}). Install it from the same place as torch: {_reinstall_text()}"
            ) from error
