"""Find and measure the ultrasonic vocalizations of mice and rats.

The names in `__all__` and in `usvnet.nn` are the public API. Every other sub-module is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from usvnet._util import caches
from usvnet.errors import InputError, UsageError, UsvnetError, WriteError
from usvnet.version import __version__

if TYPE_CHECKING:
    from usvnet import nn as nn
    from usvnet.api.arrays import find_calls
    from usvnet.api.behaviours import label_behaviour
    from usvnet.api.calibrating import calibrate
    from usvnet.api.call_sequences import sequences
    from usvnet.api.call_types import classify, train_types
    from usvnet.api.checking import check
    from usvnet.api.comparing import compare
    from usvnet.api.detection import detect, import_calls, open_run, table_shapes
    from usvnet.api.linking import link, read_events
    from usvnet.api.locating import locate
    from usvnet.api.repertoires import cluster, compare_repertoires
    from usvnet.api.run import Run, export
    from usvnet.api.sorting import sort_files
    from usvnet.api.studying import study, study_template

__all__ = [
    "InputError",
    "Run",
    "UsageError",
    "UsvnetError",
    "WriteError",
    "__version__",
    "calibrate",
    "check",
    "classify",
    "cluster",
    "compare",
    "compare_repertoires",
    "detect",
    "export",
    "find_calls",
    "import_calls",
    "label_behaviour",
    "link",
    "locate",
    "open_run",
    "read_events",
    "sequences",
    "sort_files",
    "study",
    "study_template",
    "table_shapes",
    "train_types",
]

caches.provide_caches()

_NAMES_BY_MODULE = {
    "run": ("Run", "export"),
    "detection": ("detect", "import_calls", "open_run", "table_shapes"),
    "checking": ("check",),
    "arrays": ("find_calls",),
    "sorting": ("sort_files",),
    "call_types": ("classify", "train_types"),
    "call_sequences": ("sequences",),
    "repertoires": ("cluster", "compare_repertoires"),
    "locating": ("locate",),
    "calibrating": ("calibrate",),
    "behaviours": ("label_behaviour",),
    "linking": ("link", "read_events"),
    "comparing": ("compare",),
    "studying": ("study", "study_template"),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `usvnet --help` waits for no numerical library.
    if name == "nn":
        return import_module("usvnet.nn")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"usvnet.api.{module}"), name)
    raise AttributeError(f"module 'usvnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
