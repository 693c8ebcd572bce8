"""The folder that `usvnet behaviour` writes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from usvnet._util.figures import save_figure
from usvnet._util.files import refuse_file
from usvnet.audio import fingerprint
from usvnet.behaviour.ethogram import ethogram
from usvnet.errors import UsageError
from usvnet.store.folder import write_json
from usvnet.store.replacing import files_within, replacing, restore
from usvnet.version import __version__

FORMAT_VERSION = 1
RECORD, EVENTS = "behaviour.json", "events.csv"
SPEEDS, NOSES, COVERAGE, GAPS = "speeds.csv", "noses.csv", "coverage.csv", "gaps.csv"
KEYPOINT_TABLE, KEYPOINT_TABLE_3D, DOUBTS = "keypoints.csv", "keypoints_3d.csv", "identity_doubts.csv"
_TABLES = (EVENTS, SPEEDS, NOSES, COVERAGE, GAPS, KEYPOINT_TABLE, KEYPOINT_TABLE_3D, DOUBTS)


@dataclass(frozen=True)
class Labelling:
    """The events found in one recording, and the tables that go with them.

    Attributes:
        order: The events as the ethogram lists them.
        found: Plain values that were worked out from the input, for the record.
        tables: By file name.
        failures: The input that could not be read.
    """

    events: pd.DataFrame
    order: list[str]
    span_s: tuple[float, float]
    found: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    animals: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def _earlier(out: Path) -> tuple[object, dict[str, bool]]:
    """The inputs of the results in a folder, and for each of their files whether it is still as usvnet wrote it."""
    try:
        record = json.loads((out / RECORD).read_bytes())
        return record["inputs"], {
            name: fingerprint(out / name) == digest
            for name, digest in record["files"].items()
            if (out / name).is_file() and (out / name).resolve().is_relative_to(out.resolve())
        }
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None, {}


def check_replaceable(out: Path, inputs: dict[str, Any], overwrite: bool) -> None:
    """The same input may be labelled again, but nothing that a user wrote or edited is lost unasked."""
    refuse_file(out)
    restore(out)
    if overwrite:
        return
    earlier_inputs, is_unchanged = _earlier(out)
    mend = "Write to another folder, or add --overwrite."
    if earlier_inputs not in (None, inputs):
        raise UsageError(f"{out}: holds the behaviour of another recording. {mend}")
    for name in _TABLES:
        if (out / name).exists() and not is_unchanged.get(name):
            raise UsageError(f"{out / name}: was edited, or not written by this command. {mend}")


def _outdated(out: Path) -> Iterator[str]:
    """Lazy, so that a picture which is edited while a long video is labelled is seen to be edited."""
    yield from (name for name, is_unchanged in _earlier(out)[1].items() if is_unchanged or name in _TABLES)


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """Give a folder whose files then replace the earlier results, so that no old speeds stay beside new events."""
    with replacing(out, _outdated(out), last=EVENTS) as new:
        yield new


def write_results(folder: Path, labelling: Labelling, record: dict[str, Any]) -> None:
    for name, table in ({EVENTS: labelling.events} | labelling.tables).items():
        table.to_csv(folder / name, index=False)
    figure = ethogram(
        labelling.events, labelling.order, labelling.span_s, labelling.animals, labelling.tables.get(GAPS)
    )
    save_figure(figure, folder / "ethogram")
    files = {name: fingerprint(folder / name) for name in files_within(folder)}
    versions = {"format_version": FORMAT_VERSION, "usvnet_version": __version__}
    start_s, end_s = labelling.span_s
    found = {"start_s": round(start_s, 6), "end_s": round(end_s, 6)} | labelling.found
    write_json(versions | record | {"found": found, "failures": labelling.failures, "files": files}, folder / RECORD)
