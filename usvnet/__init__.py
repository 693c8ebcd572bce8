"""Find and measure the ultrasonic vocalizations of mice and rats.

The names in `__all__` are the public API. Every sub-module is internal and may change.
"""

from typing import TYPE_CHECKING, Any

from usvnet.errors import InputError, UsageError, UsvnetError, WriteError
from usvnet.version import __version__

if TYPE_CHECKING:
    from usvnet.api import Run, detect, import_calls, open_run, table_shapes

__all__ = [
    "InputError",
    "Run",
    "UsageError",
    "UsvnetError",
    "WriteError",
    "__version__",
    "detect",
    "import_calls",
    "open_run",
    "table_shapes",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `usvnet --help` waits for no numerical library.
    if name in __all__:
        from usvnet import api

        return getattr(api, name)
    raise AttributeError(f"module 'usvnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
