"""A run's calls, joined with what the later steps know of each."""

import logging
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from usvnet._util.arrays import Flags
from usvnet.errors import InputError
from usvnet.store import steps
from usvnet.store.call_types import TYPE_COLUMN_OF, read_types
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

BEHAVIOUR_SEPARATOR = "; "
# Not an empty text, which a CSV file could not tell from a call whose behaviour is unknown.
NO_BEHAVIOUR = "(none)"
# Exports leave out the rest of TYPE_COLUMN_OF, which follows from these and `label`.
TYPE_COLUMNS, CLUSTER_COLUMNS = ["type", "type_probability"], ["cluster", "cluster_name"]
_IN_EVENTS, _CALL_TIMES, _CALL_ROLES = "link/calls_in_events.csv", "link/call_times.csv", "link/call_roles.csv"


def _current_table(run: RunStore, name: str) -> pd.DataFrame | None:
    """None if its step was never run. An outdated table is an InputError, like a damaged one."""
    step = steps.step_of(name)
    if reason := steps.why_outdated(run, step):
        raise InputError(f"{run.path}: {reason}")
    return steps.read_step_table(run, name) if steps.step_record(run, step) else None


def _by_call(run: RunStore, name: str, columns: list[str]) -> pd.DataFrame | None:
    """Some columns of a step's table, with the rows of `run.calls`."""
    if (table := _current_table(run, name)) is None:
        return None
    # A table that was edited in a spreadsheet must not lend one call's values to another.
    is_whole = {"call_id", *columns} <= set(table) and len(table) == len(run.calls)
    if not (is_whole and run.calls.call_id.isin(table.call_id).all()):
        raise InputError(f"{run.path / name}: lacks some calls or columns. Run `usvnet {steps.step_of(name)}` again.")
    return table.set_index("call_id").loc[run.calls.call_id, columns].set_axis(run.calls.index)


def _types(run: RunStore) -> dict[str, pd.Series]:
    types = read_types(run)
    return {} if types is None else {name: types[TYPE_COLUMN_OF[name]] for name in TYPE_COLUMNS}


def _clusters(run: RunStore) -> dict[str, pd.Series]:
    if (table := _by_call(run, steps.CLUSTERS, ["cluster", "name"])) is None:
        return {}
    return {"cluster": table.cluster.where(table.cluster >= 0).astype("Int64"), "cluster_name": table["name"]}


def _callers(run: RunStore) -> dict[str, pd.Series]:
    table = _by_call(run, steps.LOCATIONS, ["caller"])
    return {} if table is None else {"caller": table.caller}


def behaviour_names(n_calls: int, events: Iterable[str], calls_in: Callable[[str], Flags]) -> np.ndarray:
    """The column `behaviour`: for each call, the events that it is in."""
    names = np.full(n_calls, "", object)
    for event in sorted(events, key=str.casefold):
        inside = calls_in(event)
        names[inside] = [f"{earlier}{BEHAVIOUR_SEPARATOR}{event}" if earlier else event for earlier in names[inside]]
    names[names == ""] = NO_BEHAVIOUR
    return names


def _behaviours(run: RunStore) -> dict[str, pd.Series]:
    if (times := _by_call(run, _CALL_TIMES, ["reason"])) is None:
        return {}
    if _IN_EVENTS not in (steps.step_record(run, "link") or {})["files"]:
        raise InputError(f"{run.path}: its links are from an earlier usvnet. Run `usvnet link` again.")
    by_event = steps.read_step_table(run, _IN_EVENTS).groupby("event").call_id
    ids = {str(event): own for event, own in by_event}
    names = behaviour_names(len(run.calls), ids, lambda event: run.calls.call_id.isin(ids[event]).to_numpy())
    behaviour = pd.Series(names, run.calls.index, "string")
    return {"behaviour": behaviour.where(times.reason == "")} | _roles(run)


def _roles(run: RunStore) -> dict[str, pd.Series]:
    """Of a call in several events, one for each, in the order of `behaviour`."""
    if _CALL_ROLES not in (steps.step_record(run, "link") or {})["files"]:
        return {}
    rows = steps.read_step_table(run, _CALL_ROLES).sort_values("event", key=lambda names: names.str.casefold())
    rows = rows[rows.call_id.isin(rows.call_id[rows.role != ""])]
    if rows.empty:
        return {}
    roles = rows.role.replace("", NO_BEHAVIOUR).groupby(rows.call_id).agg(BEHAVIOUR_SEPARATOR.join)
    return {"role": roles.reindex(run.calls.call_id, fill_value="").astype(str).set_axis(run.calls.index)}


def joined_calls(run: RunStore, warn: Callable[[str], object] = log.warning) -> pd.DataFrame:
    """`run.calls`, which has the corrections and labels, with the columns of each later step that was run.

    Args:
        run: The run.
        warn: Is told of each step whose columns are left out, because its results are outdated or damaged.

    Returns:
        The same rows, with `type, type_probability`; `cluster` (missing for none), `cluster_name`; `caller` (empty if
        unknown); `behaviour`, the events at the call's middle (missing if `link` left the call out); and, if any
        is known, the caller's `role` in them (empty if unknown).
    """
    columns: dict[str, pd.Series] = {}
    for name, read in {"type": _types, "cluster": _clusters, "caller": _callers, "behaviour": _behaviours}.items():
        try:
            columns |= read(run)
        except InputError as error:
            warn(f"The column `{name}` is left out. {error}")
    return run.calls.assign(**columns)


def shared_repertoire(runs: Sequence[RunStore]) -> bool:
    """Whether all the runs have current clusters, whose numbers mean the same in each."""
    records = [steps.step_record(run, "cluster") for run in runs]
    repertoires = {record and record["settings"].get("repertoire_id") for record in records}
    is_one = len(repertoires) == 1 and None not in repertoires
    return is_one and not any(steps.why_outdated(run, "cluster") for run in runs)
