"""The page of settings. The values are the settings models', and the meanings the public docstrings' or the fields'."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel

import usvnet
from manual.markup import prose, table
from usvnet.behaviour.settings import ImageSettings, MaskSettings, PoseSettings, Rules, VideoSettings
from usvnet.measure.settings import MeasureSettings
from usvnet.settings import DETECTION_METHODS, CommonSettings, Preset, detection_settings

_INTRODUCTION = """\
The usual choices have [flags](commands.md). For the others, write a plain text file such as `lab.yaml`, and give it to
the command with `--config lab.yaml`:

```yaml
preset: pup
min_duration_ms: 5
measure:
  burst_gap_ms: 1000
```

A flag overrides the file, and the file overrides the preset. In Python, each setting is also a keyword. A run keeps the
settings that it was made with in its `run.json`. The file must follow [a few rules](../run-folder.md#yaml-files)."""


def _described_arguments(function: Callable[..., Any]) -> dict[str, str]:
    """Without the defaults, which have a column of their own."""
    section = (inspect.getdoc(function) or "").partition("\nArgs:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^ {4}([\w, ]+): (.+(?:\n {5}.+)*)", section, re.MULTILINE)
    return {name: re.sub(r"\s+\(default:\s[^)]+\)", "", text) for names, text in entries for name in names.split(", ")}


def _shown(value: object) -> str:
    if value is None:
        return "not set"
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).lower()


def _defaults(meanings: Mapping[str, str], *models: type[BaseModel]) -> str:
    """A setting that is explained nowhere raises a KeyError. One that holds further settings has its own table."""
    fields = {name: field for model in models for name, field in model.model_fields.items()}
    rows = [
        (f"`{name}`", _shown(field.default), prose(field.description or meanings[name]))
        for name, field in fields.items()
        if not isinstance(field.default, BaseModel)
    ]
    return table(("Setting", "Default", "Meaning"), rows)


def _presets(method: str, meanings: Mapping[str, str]) -> str:
    presets = [detection_settings(method=method, preset=preset) for preset in get_args(Preset)]
    rows = [
        (f"`{name}`", *(_shown(getattr(preset, name)) for preset in presets), prose(meanings[name]))
        for name in DETECTION_METHODS[method].model_fields
        if name not in ("method", *CommonSettings.model_fields)
    ]
    return table(("Setting", *get_args(Preset), "Meaning"), rows)


def settings_page() -> Iterator[str]:
    of_detect, of_behaviour = _described_arguments(usvnet.detect), _described_arguments(usvnet.label_behaviour)
    yield from ("# Settings", _INTRODUCTION, "## Detection")
    yield "These hold for every [method of detection](../detection.md). Each method's own follow, for each preset."
    yield _defaults(of_detect, CommonSettings)
    for method in DETECTION_METHODS:
        yield from (f"### method: {method}", _presets(method, of_detect))
    yield "## Traits, shapes and bursts"
    yield "These go under `measure:`. They are the cut-offs of [what is measured](../traits.md), in every preset."
    yield _defaults({}, MeasureSettings)
    yield from ("## Behaviour from video and masks", "For [`usvnet behaviour`](../behaviour.md).")
    yield prose(ImageSettings.__doc__ or "")
    yield _defaults(of_behaviour, MaskSettings, VideoSettings)
    yield from ("## Behaviour from poses", "For [`usvnet behaviour --poses`](../poses.md).")
    yield _defaults(of_behaviour, PoseSettings)
    yield from (f"These go under `rules:`. They are {Rules.__doc__}", _defaults({}, Rules))
