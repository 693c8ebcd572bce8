"""The corrections that a page may ask for, and what it needs to hear back."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

import usvnet
from usvnet._util.terminal import command_text
from usvnet.web.session import Session
from usvnet.web.tables import as_columns, drawn_bursts, drawn_calls

# After an action on more calls, a page gets only those of the recording that it shows.
_MOST_CALLS_ANSWERED = 2000
_N_EXAMPLES = 24


class _OfCalls(BaseModel):
    action: Literal["accept", "reject", "merge"]
    ids: list[str]


class _Relabel(BaseModel):
    action: Literal["relabel"]
    ids: list[str]
    label: str
    keep_shape: bool = False


class _Move(BaseModel):
    action: Literal["move"]
    id: str
    start_s: float
    end_s: float


class _SetBand(BaseModel):
    action: Literal["set_band"]
    id: str
    low_freq_hz: float
    high_freq_hz: float


class _Split(BaseModel):
    action: Literal["split"]
    id: str
    at_s: float


class _Add(BaseModel):
    action: Literal["add"]
    file: str
    start_s: float
    end_s: float
    low_freq_hz: float | None = None
    high_freq_hz: float | None = None
    channel: int | None = None


class RuleRequest(BaseModel):
    """The keywords of `Review.reject_by_rule`."""

    score_under: float | None = None
    freq_under_hz: float | None = None
    freq_over_hz: float | None = None
    duration_under_ms: float | None = None
    duration_over_ms: float | None = None
    files: Annotated[list[str], Field(min_length=1)] | None = None
    include_reviewed: bool = False


class _RejectByRule(RuleRequest):
    action: Literal["reject_by_rule"]


class _UndoOrRedo(BaseModel):
    action: Literal["undo", "redo"]


class CorrectionRequest(BaseModel):
    """A correction that a page asks for.

    `correction` names a method of `Review` and its arguments. The rest is what the page showed.
    """

    correction: Annotated[
        _OfCalls | _Relabel | _Move | _SetBand | _Split | _Add | _RejectByRule | _UndoOrRedo,
        Field(discriminator="action"),
    ]
    revision: int
    shown_file: str | None


def history(review: usvnet.Review) -> dict[str, Any]:
    # The number keys give the first nine labels.
    return {
        "revision": review.revision,
        "can_undo": review.can_undo,
        "can_redo": review.can_redo,
        "labels": review.labels,
    }


def _ids(review: usvnet.Review, file: str | None) -> set[str]:
    return set(review.calls(file, columns=["call_id"], rejected=True).call_id.tolist()) if file else set()


def _rule_command(session: Session, rule: RuleRequest) -> str:
    limits = rule.model_dump(exclude={"action", "files", "include_reviewed"}, exclude_none=True)
    words = ["reject", str(session.path.absolute())]
    words += [word for name, limit in limits.items() for word in (f"--{name.replace('_', '-')}", f"{limit:.12g}")]
    words += [word for file in rule.files or () for word in ("--file", file)]
    return command_text(words + ["--include-reviewed"] * rule.include_reviewed)


def preview_rule(session: Session, rule: RuleRequest) -> dict[str, Any]:
    rejection = session.review.reject_by_rule(**rule.model_dump(), dry_run=True)
    counts, ids = rejection.counts, rejection.call_ids
    examples = ids[:: max(len(ids) // _N_EXAMPLES, 1)][:_N_EXAMPLES]
    return {name: int(counts[name].sum()) for name in ("n_calls", "n_rejected", "n_spared")} | {
        "description": rejection.description,
        "counts": as_columns(counts[counts.n_rejected + counts.n_spared > 0]),
        "examples": drawn_calls(session.review, ids=examples),
        "command": _rule_command(session, rule),
    }


def correct(session: Session, request: CorrectionRequest) -> dict[str, Any]:
    """Make the correction, and give only what changed: a recording may hold 50,000 calls."""
    review, shown = session.review, request.shown_file
    with session.correcting:
        # Above all, an undo must not take back what someone did in another tab.
        if request.revision != review.revision:
            raise HTTPException(
                409, "The run was changed in another tab or program. It is now shown as it is; try again."
            )
        before = _ids(review, shown)
        arguments = request.correction.model_dump(exclude={"action"})
        change: usvnet.Change = getattr(review, request.correction.action)(**arguments)
        session.type_worker.follow()
        after = _ids(review, shown)
        is_partial = len(change.call_ids) > _MOST_CALLS_ANSWERED
        changed = [id for id in change.call_ids if id in after] if is_partial else change.call_ids
        n_calls = review.files().set_index("file").n_calls
        answer = {
            "description": change.description,
            "history": history(review),
            "calls": drawn_calls(review, ids=list(dict.fromkeys([*changed, *sorted(after - before)]))),
            "is_partial": is_partial,
            "removed": sorted(before - after),
            "bursts": drawn_bursts(review, shown) if shown else None,
            "n_calls": dict(zip(change.files, n_calls[change.files].tolist(), strict=True)),
        }
        if isinstance(request.correction, RuleRequest):
            answer["command"] = _rule_command(session, request.correction)
        return answer
