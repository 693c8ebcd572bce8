"""An extension of griffe, which reads the docstrings for the site."""

from typing import Any

import griffe


class DoctestExamples(griffe.Extension):
    """Our docstrings say `Example:`, but griffe shows a section as Python's prompt only under `Examples:`."""

    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
