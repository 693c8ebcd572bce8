"""Signatures of what a study was made from, by which it is later known to be outdated."""

import json
from collections.abc import Iterable, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

from usvnet.linking.input_files import file_signature
from usvnet.store import folder as layout
from usvnet.store import steps
from usvnet.store.run_store import RunStore

Signatures = dict[str, Any]

# What is said if a signature differs.
_CHANGES = {
    "detection": "The calls were detected again.",
    "corrections": "Calls were corrected.",
    "sheet": "The groups were changed.",
    "events": "A file of events was changed.",
    steps.CHECK: "The detector was checked.",
    steps.TYPES: "The call types were changed.",
    steps.CLUSTERS: "The clusters were changed.",
    steps.LOCATIONS: "The callers were changed.",
    steps.CONTEXTS: "The links to behaviour were changed.",
}


def _digest(content: object) -> str:
    return sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def run_signatures(run: RunStore) -> Signatures:
    """None of them needs the table of calls, so they are quick for any run."""
    manifest, actions = run.manifest, run.review.history.done if run.review else {}
    tables = [name for name in _CHANGES if name in steps.STEP_OF_TABLE]
    return {
        "detection": _digest([manifest.get("table_sha256"), manifest["settings"]]),
        # A correction that was undone again leaves this as it was.
        "corrections": _digest([(revision, action.description) for revision, action in actions.items()]),
    } | {name: file_signature(layout.current_file(run.folder, name)) for name in tables}


def events_signatures(paths: Iterable[Path | None], sheet: Path | None) -> dict[str, str | None]:
    """By path. Those in the sheet's folder are named from there, so that the folder can be moved."""
    folder = (sheet.parent if sheet else Path()).resolve()
    files = sorted({path.resolve() for path in set(paths) if path})
    return {
        str(path.relative_to(folder) if path.is_relative_to(folder) else path): file_signature(path) for path in files
    }


def changes_since(sources: Mapping[str, Any], sheet: Path, run: RunStore) -> list[str]:
    """A sentence for each source that is no longer as the study found it."""
    if not sources:
        return ["An earlier usvnet made these results, and did not note what from."]
    events = {name: file_signature(sheet.parent / name) for name in sources["events"]}
    now = run_signatures(run) | {"sheet": file_signature(sheet), "events": events}
    return [sentence for name, sentence in _CHANGES.items() if sources.get(name) != now[name]]
