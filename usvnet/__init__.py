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
    from usvnet.api.attributing import attribute_calls
    from usvnet.api.audio import Audio, list_recordings, open_audio, presets
    from usvnet.api.behaviours import label_behaviour
    from usvnet.api.calibrating import calibrate
    from usvnet.api.call_sequences import sequences
    from usvnet.api.call_types import classify, train_types
    from usvnet.api.checking import check
    from usvnet.api.comparing import compare
    from usvnet.api.detection import detect, import_calls, open_run, table_shapes
    from usvnet.api.example_data import write_example
    from usvnet.api.linking import link, read_events
    from usvnet.api.locating import locate
    from usvnet.api.repertoires import cluster, compare_repertoires
    from usvnet.api.review import Change, Rejection, Review
    from usvnet.api.run import Run, Step, export
    from usvnet.api.sorting import sort_files
    from usvnet.api.study_files import SavedStudy, StudySheet, open_study, read_study_sheet
    from usvnet.api.studying import study, study_template

__all__ = [
    "Audio",
    "Change",
    "InputError",
    "Rejection",
    "Review",
    "Run",
    "SavedStudy",
    "Step",
    "StudySheet",
    "UsageError",
    "UsvnetError",
    "WriteError",
    "__version__",
    "attribute_calls",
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
    "list_recordings",
    "locate",
    "open_audio",
    "open_run",
    "open_study",
    "presets",
    "read_events",
    "read_study_sheet",
    "sequences",
    "sort_files",
    "study",
    "study_template",
    "table_shapes",
    "train_types",
    "write_example",
]

caches.provide_caches()

_NAMES_BY_MODULE = {
    "run": ("Run", "Step", "export"),
    "review": ("Change", "Rejection", "Review"),
    "audio": ("Audio", "list_recordings", "open_audio", "presets"),
    "detection": ("detect", "import_calls", "open_run", "table_shapes"),
    "checking": ("check",),
    "arrays": ("find_calls",),
    "sorting": ("sort_files",),
    "call_types": ("classify", "train_types"),
    "call_sequences": ("sequences",),
    "repertoires": ("cluster", "compare_repertoires"),
    "locating": ("locate",),
    "attributing": ("attribute_calls",),
    "calibrating": ("calibrate",),
    "behaviours": ("label_behaviour",),
    "linking": ("link", "read_events"),
    "comparing": ("compare",),
    "example_data": ("write_example",),
    "study_files": ("SavedStudy", "StudySheet", "open_study", "read_study_sheet"),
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
