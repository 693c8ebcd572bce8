"""The list of public Python names. In the site, mkdocstrings adds each one's docstring: see `hooks.py`."""

import inspect
from collections.abc import Iterator
from typing import Any

import usvnet
from manual.markup import prose, table
from usvnet.self_check.results import CheckResult

_INTRODUCTION = """\
What the commands do, you can also do from Python. The [tour](../../notebooks/tour.ipynb) is the place to start.

```python
import usvnet

run = usvnet.detect("recordings/", out="results/", preset="rat")  # Later: usvnet.open_run("results/")
run.calls.groupby("file").duration_ms.median()
```

- Tables are pandas DataFrames, with [the same columns](columns.md) as the files.
- Each [setting](settings.md) is a keyword. None leaves it to the `config` file or the default.
- A recording that cannot be read raises no error, so look at `run.files.status`. Notices go to the logger `usvnet`.
- The names below, and those of their attributes that do not begin with an underscore, keep working in later releases.
  Of the results, that holds for the documented attributes. All other modules are internal.

`help(usvnet.detect)` and the like explain every parameter, with an example. The
[manual's site](../../CONTRIBUTING.md#the-manual) shows the same text on this page."""


def _row(name: str, path: str, thing: Any) -> tuple[str, str]:
    summary = (inspect.getdoc(thing) or "").split("\n\n")[0]
    return f"`{name}`", f"{prose(summary)} <!-- ::: {path} -->"


def python_page() -> Iterator[str]:
    public = {f"usvnet.{name}": getattr(usvnet, name) for name in usvnet.__all__ if name != "__version__"}
    functions = {name: thing for name, thing in public.items() if inspect.isfunction(thing)}
    errors = {name: thing for name, thing in public.items() if inspect.isclass(thing) and issubclass(thing, Exception)}
    results = {
        result.__name__: result
        for result in (function.__annotations__["return"] for function in functions.values())
        if inspect.isclass(result) and result.__module__.startswith("usvnet.") and result not in public.values()
    }
    results["CheckResult"] = CheckResult
    sections = {
        "Functions": functions,
        "Classes": {name: thing for name, thing in public.items() if name not in functions | errors},
        "Results": dict(sorted(results.items())),
        "Errors": errors,
        "Torch modules": {f"usvnet.nn.{name}": getattr(usvnet.nn, name) for name in usvnet.nn.__all__},
    }
    yield from ("# Python", _INTRODUCTION)
    for heading, things in sections.items():
        rows = [
            _row(name, f"{thing.__module__}.{name}" if name in results else name, thing)
            for name, thing in things.items()
        ]
        yield from (f"## {heading}", table(("Name", "Summary"), rows))
