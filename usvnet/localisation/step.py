"""Adding the locations to a run."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet._util.figures import save_figure
from usvnet.audio import fingerprint
from usvnet.errors import InputError
from usvnet.localisation.assignment import FAR, NEAREST, NONE_SEEN, RESPONSE, Location
from usvnet.localisation.drawing import ExampleResponse, draw_map
from usvnet.localisation.locator import Locator
from usvnet.localisation.search import Estimate
from usvnet.settings import SURE_IDENTITY
from usvnet.store.steps import LOCATIONS, step_record, warn_of_dropped_offset, writing_step

log = logging.getLogger("usvnet")

STEP, RECORDINGS = "locate", "recordings.csv"
IDENTITY_UNSURE = "identity unsure"
_NOWHERE = Estimate(np.full(3, np.nan), np.nan, np.nan, np.nan, np.nan)
_CONFIDENCES = ("expected_error_m", "caller_probability")
_NUMBERS = ("x_m", "y_m", "z_m", "lci", "caller_distance_m", "caller_share", "response", *_CONFIDENCES)
_COLUMNS = ("call_id", *_NUMBERS[:4], "caller", "rule", "reason", *_NUMBERS[4:])
_FEWEST_TO_JUDGE = 10


def _locations_table(call_ids: Sequence[str], locations: Sequence[Location]) -> pd.DataFrame:
    rows = []
    for call_id, found in zip(call_ids, locations, strict=True):
        estimate = found.estimate or _NOWHERE
        verdict = found.caller, found.rule, found.reason, found.distance_m, found.share
        confidences = estimate.response, estimate.expected_error_m, found.probability
        rows.append((call_id, *estimate.position_m, estimate.lci, *verdict, *confidences))
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    table[list(_NUMBERS)] = table[list(_NUMBERS)].astype(float).round(4) + 0.0
    return table


def _without_unsure_names(table: pd.DataFrame, locator: Locator) -> pd.DataFrame:
    """A track that may have changed animals gives a call its role, but must not give it to an individual."""
    confidence = pd.Series([locator.name_confidence(*call) for call in enumerate(table.caller)], dtype=float)
    if confidence.isna().all():
        return table
    is_unsure = confidence < SURE_IDENTITY
    if is_unsure.any():
        log.warning(
            f"{is_unsure.sum():,} of {(table.caller != '').sum():,} calls that lie at a nose have no `caller`, as "
            "it is unsure whose nose that is. Settle identity_doubts.csv with --pins, or see `likely_caller`."
        )
    return table.assign(
        caller=table.caller.mask(is_unsure, ""),
        reason=table.reason.mask(is_unsure, IDENTITY_UNSURE),
        likely_caller=table.caller,
        identity_confidence=confidence,
    )


def _recordings_table(locator: Locator) -> pd.DataFrame:
    rows = [
        (file, "error" if outcome.error else "ok", outcome.error, len(outcome.microphones), outcome.warning)
        for file, outcome in locator.outcomes.items()
    ]
    return pd.DataFrame(rows, columns=["file", "status", "error", "n_microphones", "warnings"])


def _example(locator: Locator, table: pd.DataFrame) -> ExampleResponse | None:
    """Of the calls with a caller, or else of all, the one with the median expected error."""
    candidates = table[table.caller != ""] if (table.caller != "").any() else table.dropna(subset="x_m")
    if candidates.empty:
        return None
    row = int(candidates.expected_error_m.sort_values(kind="stable").index[len(candidates) // 2])
    call = locator.run.calls.iloc[row]
    return ExampleResponse(row, f"{call.start_s:.2f} s in {call.file}", *locator.response_map(row, table.z_m[row]))


def _warn_of_mismatch(table: pd.DataFrame, max_distance_m: float) -> None:
    """Faults of the set-up that no single call shows."""
    is_near, is_far = table.rule == NEAREST, (table.rule == RESPONSE) | (table.reason == FAR)
    # A vague position is often far from its caller in a sound set-up too.
    is_precise = table.expected_error_m < max_distance_m
    if ((is_near | is_far) & is_precise).sum() >= _FEWEST_TO_JUDGE:
        is_near, is_far = is_near & is_precise, is_far & is_precise
    n_near, n_far = is_near.sum(), is_far.sum()
    if n_near + n_far >= _FEWEST_TO_JUDGE and n_far > n_near:
        log.warning(
            f"{n_far:,} of {n_near + n_far:,} confident calls lie over {max_distance_m:g} m from the noses, so do not "
            "trust the callers yet. Check the order of the microphones, that noses and microphones share their axes, "
            "and that video and audio share their clock (--nose-offset-s)."
        )
    if (n_unseen := (table.reason == NONE_SEEN).sum()) > len(table) / 2:
        log.warning(
            f"{n_unseen:,} of {len(table):,} calls have no nose position near them in time. Check that time_s counts "
            "seconds from the start of each recording, or see --nose-offset-s and --max-nose-age-s."
        )


def write_locations(locator: Locator, locations: Sequence[Location], noses: Path | None) -> None:
    failures = [f"{file}: {outcome.error}" for file, outcome in locator.outcomes.items() if outcome.error]
    if failures and len(failures) == len(locator.outcomes) and step_record(locator.run, STEP):
        raise InputError(f"No recording could be located, so {LOCATIONS} was left as it was. {failures[0]}")
    if noses and not locator.settings.nose_offset_s:
        warn_of_dropped_offset(locator.run, STEP, noses, "nose_offset_s")
    table = _without_unsure_names(_locations_table(list(locator.run.calls.call_id), locations), locator)
    noses_m = [locator.noses_m(call) or {} for call in range(len(table))]
    figure = draw_map(locator.array, table, noses_m, _example(locator, table))
    settings = locator.settings.model_dump() | {
        "array": locator.array.model_dump(mode="json", exclude_none=True)
        | {"speed_of_sound_m_s": locator.array.speed_m_s},
        "noses": noses and {"path": str(noses.absolute()), "sha256": fingerprint(noses)},
    }
    with writing_step(locator.run, STEP, {LOCATIONS: table}, settings) as folder:
        _recordings_table(locator).to_csv(folder / RECORDINGS, index=False)
        save_figure(figure, folder / "map")
    _warn_of_mismatch(table, locator.settings.max_distance_m)
