"""What later steps add to a run, and whether it still describes the run's calls.

A step, such as `cluster` or `link`, has its main tables at the top of the run, and everything else in a
folder of its name. That folder's step.json is written last, and records which calls the step saw.
"""

import json
import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import pyarrow as pa
from pyarrow import csv

from usvnet._util.text_columns import as_texts, joined_texts
from usvnet.audio import fingerprint
from usvnet.errors import InputError, UsageError
from usvnet.store import folder as layout
from usvnet.store.replacing import Replacement, files_within, replacing_together
from usvnet.store.run_store import RunStore
from usvnet.version import __version__

if TYPE_CHECKING:
    import pandas as pd


log = logging.getLogger("usvnet")

CLUSTERS, LOCATIONS, CONTEXTS, OVERLAP = "clusters.csv", "locations.csv", "contexts.csv", "overlap.csv"
TYPES, CHECK, ATTRIBUTIONS = "types.csv", "check.csv", "attributions.csv"
# Every table at the top of a run, with the command that writes it.
STEP_OF_TABLE = {
    CHECK: "check",
    CLUSTERS: "cluster",
    TYPES: "classify",
    LOCATIONS: "locate",
    CONTEXTS: "link",
    OVERLAP: "link",
    ATTRIBUTIONS: "attribute",
}
STEPS = ("check", "classify", "sequences", "cluster", "locate", "link", "attribute")
_Value = TypeVar("_Value")
_OF_BEHAVIOUR = "behaviour.json"
_RECORD = "step.json"
_TEXT_COLUMNS = (
    *("call_id", "burst_id", "file", "event", "reason", "name", "group"),
    *("animal", "caller", "likely_caller", "actor", "partner", "role", "role_name"),
)


def _hash_of_calls(run: RunStore) -> str:
    analysed = run.files.file[run.files.status == "ok"]
    calls = run.call_columns(["call_id", "shape", "start_s", "end_s"])
    digest = sha256(joined_texts(pa.concat_arrays([*map(as_texts, (analysed, calls.call_id, calls["shape"]))]), "\0"))
    digest.update(calls[["start_s", "end_s"]].to_numpy("<f8").tobytes())
    # A call that was traced again has other traits, even if it has the same edges and shape.
    patches = run.corrected.states.measured if run.corrected else {}
    if bands := {call_id: patch["band_hz"] for call_id, patch in patches.items() if "band_hz" in patch}:
        digest.update(json.dumps(bands, sort_keys=True).encode())
    return digest.hexdigest()


def _calls_version(run: RunStore) -> str:
    memo = run.memo
    if "calls_version" not in memo:
        memo["calls_version"] = _hash_of_calls(run)
    return str(memo["calls_version"])


def step_version(run: RunStore, step: str) -> str:
    """It changes whenever the run's tables, or the step's, are written."""
    names = [layout.MANIFEST, f"{step}/{_RECORD}", *(table for table, own in STEP_OF_TABLE.items() if own == step)]
    return sha256(str([layout.stamp(run.folder, name) for name in names]).encode()).hexdigest()[:16]


def remembered(run: RunStore, step: str, read: Callable[[RunStore], _Value]) -> _Value:
    """What `read` gives, which depends on no correction and must not be changed. It is read again once the step is."""
    memo, key, version = run.detected.step_memo, f"{step} {read.__name__}", step_version(run, step)
    if (known := memo.get(key)) is None or known[0] != version:
        memo[key] = known = version, read(run)
    return cast(_Value, known[1])


def step_record(run: RunStore, step: str) -> dict[str, Any] | None:
    """The `settings` and `files` of a step, or None if it has not been run to its end."""
    path = layout.current_file(run.folder, f"{step}/{_RECORD}")
    try:
        record = dict(json.loads(path.read_bytes()))
        version = int(record["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: damaged. Delete it, and run `usvnet {step}` again.") from error
    if version > layout.FORMAT_VERSION:
        raise InputError(f"{path}: written by a newer usvnet (format {version}). Upgrade usvnet to open it.")
    return record


def why_outdated(run: RunStore, step: str) -> str | None:
    """A sentence for the user if a step's results no longer fit the run, else None."""
    record = step_record(run, step)
    if record is None:
        return None
    mend = f"Run `usvnet {step}` again."
    if record["calls_version"] != _calls_version(run):
        return f"The results of `{step}` are outdated: the calls have been corrected or changed since. {mend}"
    for name, digest in record["uses"].items():
        path = layout.current_file(run.folder, name)
        if not path.is_file() or fingerprint(path) != digest:
            return f"The results of `{step}` are outdated: {name} has changed since. {mend}"
    # `usvnet behaviour` writes its noses anew when animals are renamed. Old callers would then get the wrong roles.
    if noses := record["settings"].get("noses"):
        path = Path(noses["path"])
        if path.is_file() and path.with_name(_OF_BEHAVIOUR).exists() and fingerprint(path) != noses["sha256"]:
            return f"The results of `{step}` are outdated: {path} has changed since. {mend}"
    return None


def warn_of_dropped_offset(run: RunStore, step: str, source: Path, offset: str) -> None:
    """For a step that is given no offset now. `offset` is that setting's name."""
    with suppress(InputError):
        earlier = (step_record(run, step) or {}).get("settings", {})
        sources = earlier.get("events"), (earlier.get("noses") or {}).get("path")
        if earlier.get(offset) and str(source.absolute()) in sources:
            flag = f"--{offset.replace('_', '-')} {earlier[offset]:g}"
            log.warning(f"{source} was last used with {flag}, and now has no offset. If that still holds, add it.")


def _earlier_files(run: RunStore, step: str) -> list[str]:
    """Only what the step itself wrote: a user may keep files of their own in its folder."""
    names = (step_record(run, step) or {}).get("files", [])
    root = run.folder
    own_folder = (root / step).resolve()
    return [name for name in names if name in STEP_OF_TABLE or (root / name).resolve().is_relative_to(own_folder)]


@contextmanager
def writing_steps(
    runs: Sequence[RunStore],
    step: str,
    tables: Sequence[Mapping[str, "pd.DataFrame"]],
    settings: Mapping[str, Any],
    uses: Collection[str] = (),
) -> Iterator[list[Path]]:
    """`writing_step` for a result that several runs share. All of them get it, or none."""
    record_name = f"{step}/{_RECORD}"
    with ExitStack() as stack:
        for run in runs:
            stack.enter_context(layout.writing(run.folder))
        replacements = [Replacement(run.folder, _earlier_files(run, step), record_name) for run in runs]
        roots = stack.enter_context(replacing_together(replacements))
        for root in roots:
            (root / step).mkdir()
        yield [root / step for root in roots]
        for run, root, own_tables in zip(runs, roots, tables, strict=True):
            for name, table in own_tables.items():
                table.to_csv(root / name, index=False)
            record = {
                "format_version": layout.FORMAT_VERSION,
                "usvnet_version": __version__,
                "calls_version": _calls_version(run),
                "uses": {name: fingerprint(run.folder / name) for name in uses},
                "settings": dict(settings),
                "files": files_within(root),
            }
            layout.write_json(record, root / record_name)


@contextmanager
def writing_step(
    run: RunStore,
    step: str,
    tables: Mapping[str, "pd.DataFrame"],
    settings: Mapping[str, Any],
    uses: Collection[str] = (),
) -> Iterator[Path]:
    """Give a folder for a step's other files. They and `tables` then replace what the step wrote before.

    Args:
        run: As the step saw it.
        step: The command's name.
        tables: By file name, for the top of the run.
        settings: Plain values, from which the step could be repeated and its method described.
        uses: The tables of other steps that went into these results.
    """
    with writing_steps([run], step, [tables], settings, uses) as (folder,):
        yield folder


def step_of(table: str) -> str:
    return STEP_OF_TABLE.get(table) or table.split("/")[0]


def read_step_table(run: RunStore, name: str, warn: bool = True) -> "pd.DataFrame":
    """A table at the top of the run, or one named like `link/profile.csv`. It warns if the table is outdated."""
    import pandas as pd

    step = step_of(name)
    if step_record(run, step) is None:
        raise UsageError(f"{run.path}: has no finished {name}. Run `usvnet {step}` first.")
    if warn and (reason := why_outdated(run, step)):
        log.warning(f"{run.path}: {reason}")
    path = layout.current_file(run.folder, name)
    try:
        # An animal may be called "1", and an event "NA".
        table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(f"{run.path / name}: missing or damaged ({error}). Run `usvnet {step}` again.") from error
    return table.fillna(dict.fromkeys(_TEXT_COLUMNS, ""))


def read_step_columns(run: RunStore, name: str, kinds: dict[str, pa.DataType], are_optional: bool = False) -> pa.Table:
    """Some columns of a table of calls, several times more quickly. Errors are the caller's to explain."""
    wanted = csv.ConvertOptions(column_types=kinds, include_columns=list(kinds), include_missing_columns=are_optional)
    path = layout.current_file(run.folder, name)
    return csv.read_csv(path, None, csv.ParseOptions(newlines_in_values=True), wanted).combine_chunks()
