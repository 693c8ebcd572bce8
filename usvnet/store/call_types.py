"""Each call's type as it stands now: a person's label if there is one, else what `classify` predicted."""

import logging
import re
from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from usvnet._util.arrays import Indices
from usvnet._util.text_columns import as_texts, joined_texts, places_among
from usvnet.errors import InputError
from usvnet.store import folder as layout
from usvnet.store import steps
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

STEP = steps.STEP_OF_TABLE[steps.TYPES]
UNSURE_BELOW = 0.7
# More different labels than this are numbers or notes, and no statistic takes them for types.
MOST_TYPES = 100
FROM_LABEL, FROM_MODEL = "label", "model"
# Kept beside types.csv. A call that was moved, or traced anew, keeps its id but not these.
CLASSIFIED_CALLS = "classified_calls.parquet"
CALL_KEY = ["call_id", "start_s", "end_s", "min_freq_hz", "max_freq_hz"]
# The columns of `read_types`, by the names that they have beside a call's own.
TYPE_COLUMN_OF = {
    "type": "type",
    "type_probability": "probability",
    "type_source": "source",
    "type_is_unsure": "is_unsure",
}

# What other programs write for a call that has no type.
_NO_TYPE = {"", "usv", "usvs", "call", "calls", "voc", "vocalization", "vocalisation", "syllable", "unclassified"}


def _spelling_key(name: str) -> str:
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)", "_", name.strip().casefold())


def in_one_spelling(labels: pd.Series, known: Sequence[str] = ()) -> pd.Series:
    """`Step up` and `step_up` are one type. It is spelt as in `known`, or else as most labels have it."""
    codes, names = pd.factorize(labels, sort=True)
    by_count = names[np.argsort(-np.bincount(codes, minlength=len(names)), kind="stable")]
    spelling = {_spelling_key(name): name for name in reversed([*known, *by_count])}
    return (
        pd.Series([spelling[_spelling_key(name)] for name in names], dtype=labels.dtype)
        .take(codes)
        .set_axis(labels.index)
    )


def type_labels(run: RunStore, ignore_imported: bool = False, calls: pd.DataFrame | None = None) -> pd.Series:
    """For each of the run's calls, or of these, its label if that names a type, else an empty text."""
    calls = run.call_columns(["call_id", "label"]) if calls is None else calls
    labels = calls.label.fillna("").astype(calls.call_id.dtype)
    labels = labels.mask(labels.isin([label for label in labels.unique() if _spelling_key(label) in _NO_TYPE]), "")
    if ignore_imported and "label" in (imported := run.detected.calls) and len(imported):
        rows = places_among(calls.call_id, imported.call_id)
        labels = labels.mask((rows >= 0) & (labels == imported.label.take(rows).set_axis(labels.index)), "")
    return labels


def with_labels(
    run: RunStore, predicted: Any, probability: Any, settings: dict[str, Any], calls: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The table of types, from a prediction for each call (empty for none) and the settings of `classify`."""
    calls = run.call_columns(["call_id", "label"]) if calls is None else calls
    labels = type_labels(run, settings.get("ignore_imported_labels", False), calls)
    labels, text = in_one_spelling(labels, settings.get("types", ())), calls.call_id.dtype
    predicted = pd.Series(predicted, dtype=text).set_axis(calls.index)
    is_labelled, is_predicted = (labels != "").to_numpy(), (predicted != "").to_numpy()
    probability = np.where(is_predicted, np.asarray(probability, float).round(3), np.nan)
    sources = pd.Series(["", FROM_MODEL, FROM_LABEL], dtype=text).take(np.where(is_labelled, 2, is_predicted))
    return pd.DataFrame(
        {
            "call_id": calls.call_id,
            "type": labels.where(is_labelled, predicted),
            "probability": np.where(is_labelled, 1.0, probability),
            "is_unsure": ~is_labelled & ~(probability >= UNSURE_BELOW),
            "source": sources.set_axis(calls.index),
            "predicted_type": predicted,
            "predicted_probability": probability,
        }
    )


def _stored_types(run: RunStore) -> pd.DataFrame:
    # A type may be called "1" or "NA".
    kinds = dict.fromkeys(["call_id", "type", "source", "predicted_type"], pa.string())
    kinds |= dict.fromkeys(["probability", "predicted_probability"], pa.float64())
    return steps.read_step_columns(run, steps.TYPES, kinds).to_pandas()


def read_predictions(run: RunStore) -> pd.DataFrame:
    """What `classify` wrote: CALL_KEY as it was then, and the predicted `type` and its `probability`."""
    try:
        stored = _stored_types(run)
        seen = pd.read_parquet(layout.current_file(run.folder, f"{STEP}/{CLASSIFIED_CALLS}"))[CALL_KEY]
        if not stored.call_id.equals(seen.call_id) and stored.call_id.duplicated().any():
            raise ValueError("it lists a call twice")
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{run.path / steps.TYPES}: missing, damaged or saved by another program ({error}). "
            f"Run `usvnet {STEP}` again."
        ) from error
    rows = places_among(seen.call_id, stored.call_id)
    stored, seen = stored.take(rows[rows >= 0]).reset_index(drop=True), seen[rows >= 0].reset_index(drop=True)
    is_labelled = stored["source"] == FROM_LABEL
    return seen.assign(
        type=stored["type"].mask(is_labelled, stored["predicted_type"]).str.strip(),
        probability=stored["probability"].mask(is_labelled, stored["predicted_probability"]),
    )


def prediction_rows(predictions: pd.DataFrame, calls: pd.DataFrame) -> Indices:
    """Each call's row of `read_predictions`, or -1 if it is no longer the call that was classified."""
    rows = places_among(calls.call_id, predictions.call_id)
    known = np.flatnonzero(rows >= 0)
    now, then = calls[CALL_KEY[1:]].to_numpy(float)[known], predictions[CALL_KEY[1:]].to_numpy(float)[rows[known]]
    rows[known[~((now == then) | (np.isnan(now) & np.isnan(then))).all(axis=1)]] = -1
    return rows


def predictions_at(predictions: pd.DataFrame, rows: Indices) -> tuple[pd.Series, pd.Series]:
    """The type and its probability at each of `prediction_rows`. Where there is none, the type is empty."""
    types, probabilities = (predictions[name].array.take(rows, allow_fill=True) for name in ("type", "probability"))
    return pd.Series(types).fillna(""), pd.Series(probabilities)


def read_types(run: RunStore) -> pd.DataFrame | None:
    """A row for each of `run.calls`, with the labels given since `classify` ran. None without types or labels."""
    record, calls = steps.step_record(run, STEP), run.call_columns([*CALL_KEY, "label"])
    if record is None:
        table = with_labels(run, [""] * len(calls), np.zeros(len(calls)), {}, calls)
        return table if (table["type"] != "").any() else None
    predictions = steps.remembered(run, STEP, read_predictions)
    rows = prediction_rows(predictions, calls)
    table = with_labels(run, *predictions_at(predictions, rows), record["settings"], calls)
    if n_new := int(((rows < 0) & (table["type"] == "")).sum()):
        log.warning(
            f"{run.path}: {n_new:,} call(s) were added or changed after `{STEP}`, and have no type. "
            f"Run `usvnet {STEP}` again."
        )
    return table


def type_settings(run: RunStore) -> dict[str, Any]:
    return dict((steps.step_record(run, STEP) or {}).get("settings", {}))


def type_names(runs: Sequence[RunStore]) -> list[str]:
    """The types of the runs' scheme or model in their order, heard or not; then any other labels, by name."""
    known = list(dict.fromkeys(name for run in runs for name in type_settings(run).get("types", ())))
    labels = [type_labels(run, type_settings(run).get("ignore_imported_labels", False)) for run in runs]
    others = {label for own in labels for label in in_one_spelling(own, known).unique()}
    return known + sorted(others - {"", *known})


def types_differ(runs: Sequence[RunStore]) -> str | None:
    """A sentence for the user if a type need not mean the same in all of these runs, else None."""
    ways = {(own.get("scheme"), own.get("checkpoint_sha256")) for own in map(type_settings, runs)}
    if len(ways) > 1:
        return f"The runs' calls were not all typed in the same way. Give them all to one `usvnet {STEP}`."
    spellings: dict[str, str] = {}
    for name in type_names(runs):
        if (other := spellings.setdefault(_spelling_key(name), name)) != name:
            return f"One run has the label {other!r} and another {name!r}. Spell them alike."
    return None


def types_version(types: pd.Series) -> str:
    """For the settings of a step that used the calls' types, under `types_version`."""
    return sha256(joined_texts(as_texts(types), "\0")).hexdigest()


def labels_version(run: RunStore) -> str:
    """Of the labels that name types, for the settings of a model that learned from them."""
    calls = run.call_columns(["call_id", "label"])
    labels = type_labels(run, type_settings(run).get("ignore_imported_labels", False), calls)
    return types_version(calls.call_id[labels != ""] + " " + labels[labels != ""])


def has_new_labels(run: RunStore) -> bool:
    learned = type_settings(run).get("labels_version")
    return learned is not None and learned != labels_version(run)


def types_changed(run: RunStore, settings: Mapping[str, Any]) -> bool:
    """Whether a label or `classify` has changed the types since a step recorded these settings."""
    memo, key = run.memo, ("types_version", steps.step_version(run, STEP))
    if key not in memo:
        table = read_types(run)
        memo[key] = None if table is None else types_version(table["type"])
    return bool(settings.get("types_version") != memo[key])
