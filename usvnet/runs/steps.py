"""What later steps add to a run, and whether it still describes the run's calls.

A step (`cluster`, `locate`, `link`) has its main tables at the top of the run, and everything else in a folder of its
name. That folder's step.json is written last, and records which calls the step saw.
"""

import json
import logging
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

from usvnet.audio import fingerprint
from usvnet.errors import InputError, UsageError
from usvnet.files import TEMPORARY_PREFIX, write_failure
from usvnet.runs import folder as layout
from usvnet.version import __version__

if TYPE_CHECKING:
    import pandas as pd

    from usvnet.runs.run import Run

log = logging.getLogger("usvnet")

CLUSTERS, LOCATIONS, CONTEXTS, OVERLAP = "clusters.csv", "locations.csv", "contexts.csv", "overlap.csv"
STEP_OF_TABLE = {CLUSTERS: "cluster", LOCATIONS: "locate", CONTEXTS: "link", OVERLAP: "link"}
_RECORD = "step.json"
_TEXT_COLUMNS = ("call_id", "burst_id", "file", "event", "caller", "actor", "partner", "reason", "name", "group")


def _calls_version(run: "Run") -> str:
    analysed = run.files.file[run.files.status == "ok"]
    digest = sha256("\0".join([*analysed, *run.calls.call_id, *run.calls["shape"]]).encode())
    digest.update(run.calls[["start_s", "end_s"]].to_numpy("<f8").tobytes())
    return digest.hexdigest()


def step_record(run: "Run", step: str) -> dict[str, Any] | None:
    """The `settings` and `files` of a step, or None if it has not been run to its end."""
    path = run._folder / step / _RECORD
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


def why_outdated(run: "Run", step: str) -> str | None:
    """A sentence for the user if a step's results no longer fit the run, else None."""
    record = step_record(run, step)
    if record is None:
        return None
    mend = f"Run `usvnet {step}` again."
    if record["calls_version"] != _calls_version(run):
        return f"The results of `{step}` are outdated: the calls have been corrected or changed since. {mend}"
    for name, digest in record["uses"].items():
        if not (run._folder / name).is_file() or fingerprint(run._folder / name) != digest:
            return f"The results of `{step}` are outdated: {name} has changed since. {mend}"
    return None


@contextmanager
def writing_step(
    run: "Run", step: str, tables: Mapping[str, "pd.DataFrame"], settings: Mapping[str, Any], uses: Collection[str] = ()
) -> Iterator[Path]:
    """Give a folder for a step's other files. They and `tables` then replace what the step wrote before.

    Args:
        run: As the step saw it.
        step: The command's name.
        tables: By file name, for the top of the run.
        settings: Plain values, from which the step could be repeated and its method described.
        uses: The tables of other steps that went into these results.
    """
    root, staging = run._folder, run._folder / f"{TEMPORARY_PREFIX}{step}"
    with layout.writing(root):
        earlier = step_record(run, step)
        try:
            shutil.rmtree(staging, ignore_errors=True)
            (staging / step).mkdir(parents=True)
            yield staging / step
            for name, table in tables.items():
                table.to_csv(staging / name, index=False)
            names = sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())
            record = {
                "format_version": layout.FORMAT_VERSION,
                "usvnet_version": __version__,
                "calls_version": _calls_version(run),
                "uses": {name: fingerprint(root / name) for name in uses},
                "settings": dict(settings),
                "files": names,
            }
            layout.write_json(record, staging / _RECORD)
            (root / step / _RECORD).unlink(missing_ok=True)
            # Only what the step itself wrote: a user may keep files of their own in its folder.
            for name in earlier["files"] if earlier else []:
                if name in STEP_OF_TABLE or (root / name).resolve().is_relative_to((root / step).resolve()):
                    (root / name).unlink(missing_ok=True)
            (root / step).mkdir(exist_ok=True)
            for name in names:
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(root / name)
            (staging / _RECORD).replace(root / step / _RECORD)
        except OSError as error:
            raise write_failure(root / step, error) from error
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def read_step_table(run: "Run", name: str) -> "pd.DataFrame":
    """A table at the top of the run, or one named like `link/profile.csv`. It warns if the table is outdated."""
    import pandas as pd

    step = STEP_OF_TABLE.get(name) or name.split("/")[0]
    if step_record(run, step) is None:
        raise UsageError(f"{run.path}: has no finished {name}. Run `usvnet {step}` first.")
    if reason := why_outdated(run, step):
        log.warning(f"{run.path}: {reason}")
    try:
        # An animal may be called "1", and an event "NA".
        table = pd.read_csv(
            run._folder / name, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""]
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{run.path / name}: missing or damaged ({error}). Run `usvnet {step}` again.") from error
    return table.fillna(dict.fromkeys(_TEXT_COLUMNS, ""))
