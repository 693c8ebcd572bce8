"""An extension of griffe, which reads the docstrings for the site."""

from typing import Any

import griffe


class OwnConventions(griffe.Extension):
    """Allows for the ways in which our docstrings differ from what griffe expects."""

    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring:
            text = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
            # griffe would take whatever comes before the first colon for a type.
            obj.docstring.value = text.replace("\nReturns:\n    ", "\nReturns:\n    : ")

    def on_function(self, *, func: griffe.Function, **kwargs: Any) -> None:
        """None only means that a setting was not given. The description names the real default."""
        for section in func.docstring.parsed if func.docstring else ():
            for parameter in section.value if isinstance(section, griffe.DocstringSectionParameters) else ():
                if parameter.value == "None":
                    parameter.value = None
