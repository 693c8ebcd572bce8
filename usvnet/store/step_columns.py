"""What the later steps last said of some calls, quickly, for a review that asks after every correction.

Unlike `joined.py`, this gives outdated results too. A call that a step never saw has no value.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from usvnet._util.arrays import Indices
from usvnet._util.text_columns import places_among
from usvnet.errors import InputError
from usvnet.store import call_types, steps
from usvnet.store.call_types import CALL_KEY, TYPE_COLUMN_OF, prediction_rows, read_predictions
from usvnet.store.corrected import CorrectedRun
from usvnet.store.run_store import RunStore

# For each column: the table that it comes from, its name there, and its kind.
_SOURCES = {
    "cluster": (steps.CLUSTERS, "cluster", pa.int64()),
    "cluster_name": (steps.CLUSTERS, "name", pa.string()),
    "cluster_group": (steps.CLUSTERS, "group", pa.string()),
    "map_x": (steps.CLUSTERS, "x", pa.float64()),
    "map_y": (steps.CLUSTERS, "y", pa.float64()),
    "caller": (steps.LOCATIONS, "caller", pa.string()),
}
STEP_COLUMNS = (*TYPE_COLUMN_OF, *_SOURCES)


class _Stored(NamedTuple):
    """A step's table, and the row there of each row of calls.csv, or -1."""

    table: pd.DataFrame
    rows: Indices
    settings: dict[str, Any]


def _predictions(run: RunStore) -> _Stored:
    """Empty if they are damaged, since the calls can be reviewed without them. Asking for the step says why."""
    calls = run.detected.calls
    table, settings = calls[CALL_KEY][:0].assign(type=calls.file[:0], probability=np.zeros(0)), {}
    try:
        if record := steps.step_record(run, call_types.STEP):
            table, settings = steps.remembered(run, call_types.STEP, read_predictions), record["settings"]
    except InputError:
        pass
    return _Stored(table, prediction_rows(table, calls), settings)


def _step_table(run: RunStore, name: str) -> _Stored:
    kinds = {"call_id": pa.string()} | {own: kind for table, own, kind in _SOURCES.values() if table == name}
    table = pa.schema(kinds).empty_table()
    if steps.step_record(run, step := steps.step_of(name)):
        try:
            table = steps.read_step_columns(run, name, kinds, are_optional=True)
            if table["call_id"].null_count:
                raise ValueError("it has no column call_id")
        except (OSError, ValueError) as error:
            raise InputError(f"{run.path / name}: missing or damaged ({error}). Run `usvnet {step}` again.") from error
    frame = table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    return _Stored(frame, places_among(run.detected.calls.call_id, frame.call_id), {})


def _clusters(run: RunStore) -> _Stored:
    return _step_table(run, steps.CLUSTERS)


def _locations(run: RunStore) -> _Stored:
    return _step_table(run, steps.LOCATIONS)


def _rows_in(stored: _Stored, now: CorrectedRun, rows: Indices, needs_same_call: bool) -> Indices:
    is_measured, found = rows >= len(stored.rows), np.zeros(len(rows), np.intp)
    found[~is_measured] = stored.rows[rows[~is_measured]]
    if is_measured.any():
        calls = now.states.table(rows[is_measured], CALL_KEY)
        near = np.flatnonzero(stored.table.call_id.isin(calls.call_id))
        table = stored.table.iloc[near]
        own = prediction_rows(table, calls) if needs_same_call else places_among(calls.call_id, table.call_id)
        found[is_measured] = np.append(near, -1)[own]
    return found


def _types(now: CorrectedRun, rows: Indices) -> pd.DataFrame:
    run, states = RunStore.at(now), now.states
    stored = steps.remembered(run, call_types.STEP, _predictions)
    # A label is spelt as in the whole run, whichever calls are asked for.
    known, ignores = tuple(stored.settings.get("types", ())), stored.settings.get("ignore_imported_labels", False)
    if (key := ("type_names", known, ignores)) not in now.memo:
        kept = states.kept(states.rows)
        labelled = kept if "label" in now.detected.calls else kept[states.was_labelled(kept)]
        labels = call_types.type_labels(run, ignores, states.table(labelled, ["call_id", "label"]))
        now.memo[key] = [*known, *call_types.in_one_spelling(labels, known).unique()]
    predicted = call_types.predictions_at(stored.table, _rows_in(stored, now, rows, needs_same_call=True))
    settings = stored.settings | {"types": now.memo[key]}
    return call_types.with_labels(run, *predicted, settings, states.table(rows, ["call_id", "label"]))


def count_untyped(now: CorrectedRun) -> int:
    """How many calls were added, edited or brought back after `classify` ran."""
    stored = steps.remembered(RunStore.at(now), call_types.STEP, _predictions)
    rows = now.states.kept(now.states.rows)
    return int((_rows_in(stored, now, rows, needs_same_call=True) < 0).sum()) if stored.settings else 0


def step_columns(now: CorrectedRun, rows: Indices, names: Sequence[str]) -> dict[str, pd.Series]:
    """Those of `names` that are among STEP_COLUMNS."""
    run, columns = RunStore.at(now), dict[str, pd.Series]()
    if wanted := [name for name in names if name in TYPE_COLUMN_OF]:
        types = _types(now, rows)
        columns |= {name: types[TYPE_COLUMN_OF[name]] for name in wanted}
    for table, read in ((steps.CLUSTERS, _clusters), (steps.LOCATIONS, _locations)):
        if wanted := [name for name in names if name in _SOURCES and _SOURCES[name][0] == table]:
            stored = steps.remembered(run, steps.step_of(table), read)
            own_rows = _rows_in(stored, now, rows, needs_same_call=False)
            for name in wanted:
                _, own_name, kind = _SOURCES[name]
                column = pd.Series(stored.table[own_name].array.take(own_rows, allow_fill=True))
                columns[name] = column.fillna("") if kind == pa.string() else column
    return columns
