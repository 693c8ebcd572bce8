"""The exported tables of calls, bursts and files: with the later steps' columns, and several runs stacked."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from usvnet.formats.glossary import BURST_MEANINGS, FILE_MEANINGS, explain
from usvnet.store import steps
from usvnet.store.call_types import types_differ
from usvnet.store.identity import setting_differences
from usvnet.store.joined import CLUSTER_COLUMNS, TYPE_COLUMNS, joined_calls, shared_repertoire
from usvnet.store.run_store import RunStore


def run_names(runs: Sequence[RunStore]) -> list[str]:
    """The folders' names, with as many of their parents as it takes to tell them apart."""
    paths = [run.folder.resolve().parts[1:] for run in runs]
    for depth in range(1, max(map(len, paths)) + 1):
        names = ["/".join(parts[-depth:]) for parts in paths]
        if len({name.casefold() for name in names}) == len(names):
            return names
    # The paths differ only in their drives, or in case.
    return [f"{number}-{run.folder.resolve().name}" for number, run in enumerate(runs, 1)]


def _stacked(tables: Sequence[pd.DataFrame], names: Sequence[str]) -> pd.DataFrame:
    """A table without rows adds its columns, but has no say in their types."""
    columns = list(dict.fromkeys(["run", *(column for table in tables for column in table)]))
    named = [table.assign(run=name) for table, name in zip(tables, names, strict=True)]
    return pd.concat([table for table in named if len(table)] or named, ignore_index=True).reindex(columns=columns)


def _pooling_cautions(runs: Sequence[RunStore], calls: Sequence[pd.DataFrame]) -> Iterator[str]:
    if unlike := next(
        ((run, own) for run in runs if (own := setting_differences(run.manifest, runs[0].manifest))), None
    ):
        changes = "; ".join(unlike[1])
        yield f"{unlike[0].path} was not analysed like {runs[0].path} ({changes}). That alone can make them differ."
    # Recordings of digital silence can be equal without being copies.
    heard = [(run, file) for run, own in zip(runs, calls, strict=True) for file in own.file.unique()]
    contents = [(run.content_sha256(file), run.settings["channel"]) for run, file in heard]
    counts = Counter(contents)
    if repeated := [file for (_, file), content in zip(heard, contents, strict=True) if counts[content] > 1]:
        n_copies = len(contents) - len(counts)
        yield f"{n_copies:,} recording(s), such as {repeated[0]}, are here more than once, and so are their calls."
    for column in ("type", "cluster", "caller", "behaviour", "role"):
        lacking = [run for run, own in zip(runs, calls, strict=True) if column not in own and len(own)]
        if lacking and any(column in own for own in calls):
            yield f"`{column}` is empty for all the calls of {len(lacking):,} run(s), such as {lacking[0].path}."


def _comparable(
    runs: Sequence[RunStore], calls: list[pd.DataFrame], warn: Callable[[str], object]
) -> list[pd.DataFrame]:
    """Without the columns in which one value would mean different things in different runs."""
    clustered, typed = (
        [run for run, own in zip(runs, calls, strict=True) if name in own] for name in ("cluster", "type")
    )
    dropped = []
    if len(clustered) > 1 and not shared_repertoire(clustered):
        dropped += CLUSTER_COLUMNS
        warn("The column `cluster` is left out. The runs share no repertoire: give them all to one `usvnet cluster`.")
    if len(typed) > 1 and (reason := types_differ(typed)):
        dropped += TYPE_COLUMNS
        warn(f"The column `type` is left out. {reason}")
    return [own.drop(columns=dropped, errors="ignore") for own in calls]


def export_tables(runs: Sequence[RunStore], warn: Callable[[str], object]) -> dict[str, pd.DataFrame]:
    """`calls`, `bursts` and `files`. With several runs, each begins with the column `run`."""
    calls = [joined_calls(run, warn) for run in runs]
    if not any((run.path / steps.TYPES).exists() for run in runs):
        # Before `classify`, the types only repeat the labels.
        calls = [own.drop(columns=TYPE_COLUMNS, errors="ignore") for own in calls]
    if len(runs) == 1:
        return {"calls": calls[0], "bursts": runs[0].bursts, "files": runs[0].files}
    calls = _comparable(runs, calls, warn)
    for caution in _pooling_cautions(runs, calls):
        warn(caution)
    tables = {"calls": calls, "bursts": [run.bursts for run in runs], "files": [run.files for run in runs]}
    return {name: _stacked(own, run_names(runs)) for name, own in tables.items()}


def column_meanings(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """`sheet, column, meaning`, for every column of the `export_tables`."""
    own = {"bursts": BURST_MEANINGS, "files": FILE_MEANINGS}
    parts = [explain(table.columns, own.get(name)).assign(sheet=name) for name, table in tables.items()]
    return pd.concat(parts, ignore_index=True)[["sheet", "column", "meaning"]]
