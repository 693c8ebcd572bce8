"""What the contact sheet asks for."""

from typing import Annotated, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response
from numpy.typing import NDArray
from pydantic import BaseModel, Field, FiniteFloat

from usvnet.errors import InputError, UsageError, UsvnetError
from usvnet.web import tables
from usvnet.web.blind import current_blinding
from usvnet.web.contact_sheet import limits, paging, thumbnails
from usvnet.web.run_routes import Open
from usvnet.web.session import Session

SPANS_S = (0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 3)
SHEET_CONSTANTS = {
    "columns": thumbnails.COLUMNS,
    "rows": thumbnails.ROWS,
    "floor_byte": thumbnails.FLOOR_BYTE,
    "no_sound": thumbnails.NO_SOUND,
    "spans_s": SPANS_S,
}
# The pictures are first as long as it takes for this share of the calls to fit, with a margin.
_FITTING_SHARE, _MARGIN = 0.9, 1.1

router = APIRouter(prefix="/api/runs/{run_id}/sheet")
_hashed_ids: WeakKeyDictionary[Session, tuple[pd.Series, NDArray[np.uint64]]] = WeakKeyDictionary()


class _PageRequest(paging.PagePosition):
    filters: paging.Filters = paging.Filters()
    order: paging.SheetOrder = paging.SheetOrder()


class _SameCallsRequest(BaseModel):
    filters: paging.Filters
    ids: list[str] = Field(max_length=200)


class _Piece(BaseModel):
    file: str
    channel: int
    start_s: Annotated[float, Field(gt=-1e8, lt=1e8)]


class _PicturesRequest(BaseModel):
    pieces: list[_Piece] = Field(max_length=200)
    span_s: float = Field(ge=SPANS_S[0], le=SPANS_S[-1])
    low_hz: float = Field(ge=0)
    high_hz: float = Field(le=1e6)


class _LimitRequest(BaseModel):
    keyword: limits.LimitKeyword
    limit: FiniteFloat | None = None
    files: list[str] | None = None
    include_reviewed: bool = False


def _all_calls(session: Session, *columns: str) -> pd.DataFrame:
    return session.review.calls(columns=list(dict.fromkeys(columns)), rejected=True)


def _id_hashes(session: Session, ids: pd.Series) -> NDArray[np.uint64]:
    """Kept, as they take longer than all the rest, and only adding, splitting or merging changes them."""
    known = _hashed_ids.get(session)
    if known is None or not known[0].equals(ids):
        known = _hashed_ids[session] = ids, pd.util.hash_array(ids.to_numpy(object), categorize=False)
    return known[1]


def _rank_of_file(session: Session) -> dict[str, int]:
    files = session.review.files().file.tolist()
    blinding = current_blinding(session.path, files)
    return blinding.codes if blinding.is_blind else {file: rank for rank, file in enumerate(files)}


def _drawn(session: Session, ids: pd.Series) -> tables.Columns:
    return tables.drawn_calls(session.review, ids=ids.tolist())


def _tallies(matches: dict[paging.ReviewState, NDArray[np.bool_]]) -> dict[str, int]:
    return {state: int(np.count_nonzero(flags)) for state, flags in matches.items()}


@router.post("")
def sheet_page(session: Open, asked: _PageRequest) -> Response:
    calls = _all_calls(session, "call_id", *asked.filters.columns, *asked.order.columns)
    matches = paging.matching(calls, asked.filters)
    rows = np.flatnonzero(matches[asked.filters.review])
    ranks = _rank_of_file(session) if asked.order.sort == "time" else {}
    keys = paging.sort_keys(calls, _id_hashes(session, calls.call_id), asked.order, ranks)[rows]
    position: paging.PagePosition = asked
    if asked.showing and len(shown := keys[calls.call_id.isin(asked.showing).to_numpy()[rows]]):
        position = paging.position_showing(keys, shown, asked.limit)
    page = paging.find_page(keys, position)
    ends: list[Any] = [[key.real, key.imag] for key in keys[page.rows].tolist()] or [None]
    counts = {"offset": page.offset, "total": len(rows), "tallies": _tallies(matches)}
    drawn = _drawn(session, calls.call_id.iloc[rows[page.rows]])
    return JSONResponse(counts | {"calls": drawn, "first": ends[0], "last": ends[-1]})


@router.post("/again")
def same_calls(session: Open, asked: _SameCallsRequest) -> Response:
    """Those of a page's calls that still exist, as they are now."""
    calls = _all_calls(session, "call_id", *asked.filters.columns)
    drawn = _drawn(session, calls.call_id[calls.call_id.isin(asked.ids)])
    return JSONResponse({"calls": drawn, "tallies": _tallies(paging.matching(calls, asked.filters))})


@router.get("/choices")
def sheet_choices(session: Open) -> dict[str, Any]:
    durations_ms = _all_calls(session, "duration_ms").duration_ms
    needed_s = _MARGIN * durations_ms.quantile(_FITTING_SHARE) / 1000 if len(durations_ms) else 0
    span_s = next((span_s for span_s in SPANS_S if span_s >= needed_s), SPANS_S[-1])
    try:
        clusters = _all_calls(session, "cluster", "cluster_name").dropna().drop_duplicates("cluster")
    except InputError:
        # A damaged map must not stop a review. The Map tab says what is wrong.
        return {"span_s": span_s, "clusters": []}
    return {"span_s": span_s, "clusters": sorted(zip(map(int, clusters.cluster), clusters.cluster_name, strict=True))}


@router.post("/pictures")
def pictures(session: Open, asked: _PicturesRequest) -> Response:
    """One after another. A recording that cannot be read gives blank ones, so that the others still show."""
    if not asked.low_hz < asked.high_hz:
        raise UsageError("The lowest frequency must be under the highest.")

    def picture(piece: _Piece) -> bytes:
        try:
            audio, band_hz = session.recording(piece.file), (asked.low_hz, asked.high_hz)
            return thumbnails.thumbnail(audio, piece.channel, piece.start_s, asked.span_s, band_hz).tobytes()
        except UsvnetError:
            return thumbnails.blank().tobytes()

    return Response(b"".join(map(picture, asked.pieces)), media_type="application/octet-stream")


@router.post("/limit")
def around_limit(session: Open, asked: _LimitRequest) -> Response:
    """The histogram of the calls that count; and, nearest the limit, those that would go and those within it."""
    column, is_lower = limits.COLUMN_OF_LIMIT[asked.keyword], "_under" in asked.keyword
    recordings = None if asked.files is None else [paging.Stretch(file=file) for file in asked.files]
    filters = paging.Filters(recordings=recordings, ranges={column: (None, None)})
    calls = _all_calls(session, "call_id", *filters.columns)
    columns = ["call_id", column]
    calls = calls.loc[paging.matching(calls, filters)["kept"], columns]
    values = calls[column].to_numpy(float)
    answer: dict[str, Any] = {
        "histogram": limits.histogram(values),
        "suggested": limits.suggested_limit(values, is_lower),
    }
    if asked.limit is None:
        return JSONResponse(answer)
    rule: dict[str, Any] = {
        asked.keyword: asked.limit,
        "files": asked.files,
        "include_reviewed": asked.include_reviewed,
    }
    # The rule itself says which calls it would spare.
    going = session.review.calls(ids=session.review.reject_by_rule(**rule, dry_run=True).call_ids, columns=columns)
    staying = calls[values >= asked.limit if is_lower else values <= asked.limit]
    for side, own in {"going": going, "staying": staying}.items():
        rows = limits.nearest_to_limit(own[column].to_numpy(float), asked.limit)
        answer[side] = _drawn(session, own.call_id.iloc[rows])
    return JSONResponse(answer)
