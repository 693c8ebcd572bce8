"""Linking the runs whose events a study names."""

import logging
from collections.abc import Sequence
from pathlib import Path

import usvnet
from usvnet.errors import UsvnetError
from usvnet.runs import steps
from usvnet.settings import validated
from usvnet.stats.compare.checks import Opened, beside
from usvnet.stats.link.settings import LinkSettings

log = logging.getLogger("usvnet")


def _link(each: Opened, study: Path, progress: bool) -> None:
    options = dict(each.entry.events or {})
    events = beside(study, options.pop("file"))
    if isinstance(options.get("sync"), str):
        options["sync"] = beside(study, options["sync"])
    wanted = validated(LinkSettings, options, "link").model_dump(mode="json")
    earlier = (steps.step_record(each.run, "link") or {}).get("settings", wanted)
    if changed := [name for name, value in wanted.items() if earlier.get(name) != value]:
        log.warning(f"{each.run.path}: was linked with another {', '.join(changed)}. The study's settings replace it.")
    log.info(f"Linking {each.entry.label}")
    usvnet.link(each.run, events, figures=False, progress=progress, **options)


def link_events(opened: Sequence[Opened], study: Path, progress: bool) -> None:
    for each in opened:
        try:
            if each.entry.events:
                _link(each, study, progress)
        except UsvnetError as error:
            raise type(error)(f"{study}: the events of {each.entry.label}: {error}") from None
