"""What the page of a run asks for about call types."""

from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Body, Query
from fastapi.responses import JSONResponse, Response

from usvnet.errors import InputError, UsageError
from usvnet.web import tables
from usvnet.web.run_routes import Open
from usvnet.web.step_notices import usable_step

router = APIRouter(prefix="/api/runs/{run_id}/types")

_SHOWN_SETTINGS = ("scheme", "source", "checkpoint", "n_labels", "accuracy", "held_out")
# Further labels than these are numbers or notes.
_MOST_OTHER_LABELS = 100


@router.get("")
def describe_types(session: Open) -> dict[str, Any]:
    """How the calls were typed, and what is being done. It is quick, so a page may ask often."""
    worker = session.type_worker
    # First, so that a job that ends meanwhile has the page ask again.
    is_working, (activity, share) = worker.is_working, worker.progress
    step, settings, damage = None, {}, ""
    try:
        if step := session.run.step("classify"):
            # Asking this reads the predictions.
            _, settings = step.outdated, step.settings
    except InputError as error:
        damage = str(error)
    return {name: settings.get(name) for name in _SHOWN_SETTINGS} | {
        "names": settings.get("types", []),
        "version": step.version if step else "",
        "is_working": is_working,
        "activity": activity,
        "share": share,
        "problem": worker.problem or damage,
    }


@router.post("")
def predict_types(session: Open, scheme: Annotated[str | None, Body(embed=True)] = None) -> None:
    """By a standard scheme, or without one from the labels."""
    if scheme == "":
        raise UsageError("Name a scheme, or leave it out to learn from the labels.")
    if session.review.files().n_calls.sum() == 0:
        raise UsageError("This run has no calls to type.")
    session.type_worker.predict(scheme)


@router.post("/prepare")
def prepare_types(session: Open) -> None:
    session.type_worker.prepare()


def _type_counts(typed: pd.DataFrame, known: list[str]) -> pd.DataFrame:
    """A row for each `known` type, heard or not, then for other labels, and last for the calls with no type."""
    flags = pd.DataFrame({"n_calls": 1, "n_labelled": typed.type_source == "label", "n_unsure": typed.type_is_unsure})
    counts = flags.groupby(typed["type"]).sum()
    others = sorted(set(counts.index) - {"", *known})[:_MOST_OTHER_LABELS]
    return counts.reindex([*known, *others, *[""] * ("" in counts.index)], fill_value=0).reset_index()


@router.get("/counts")
def count_types(session: Open) -> Response:
    step, review = usable_step(session.run, "classify"), session.review
    typed = review.calls(columns=["type", "type_source", "type_is_unsure"])
    counts = _type_counts(typed, step.settings.get("types", []) if step else [])
    return JSONResponse({"counts": tables.as_columns(counts), "has_new_labels": bool(step) and review.has_new_labels})


@router.get("/calls")
def calls_of_type(
    session: Open, type: str, offset: Annotated[int, Query(ge=0)], limit: Annotated[int, Query(ge=1, le=200)]
) -> Response:
    """Least sure first, and labelled ones last. Equally sure calls are mixed, to show more than one recording."""
    sort, descending = ["type_source", "type_probability"], [True, False]
    ids = session.review.select(where={"type": type}, sort=sort, descending=descending, seed=0)
    shown = tables.drawn_calls(session.review, ids=ids[offset : offset + limit])
    return JSONResponse({"total": len(ids), "calls": shown})
