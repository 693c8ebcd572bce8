"""One recording's events and callers, from what `link`, `locate` and a project's study wrote."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import pandas as pd
from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse, Response

import usvnet
from usvnet._util.files import file_stamp
from usvnet.errors import InputError, UsvnetError
from usvnet.web.projects.dependencies import project_of_run
from usvnet.web.projects.project import Project
from usvnet.web.run_routes import Open
from usvnet.web.session import Session
from usvnet.web.step_notices import usable_step
from usvnet.web.tables import as_columns

_BOUT_COLUMNS = ["event", "start_s", "end_s", "actor", "partner"]
_BOUTS, _ROLES = "link/bouts.csv", "link/call_roles.csv"
_STUDY_BOUTS = "details/bouts.csv"
_NO_BOUTS = pd.DataFrame(columns=_BOUT_COLUMNS)

router = APIRouter(prefix="/api/runs/{run_id}")


@dataclass(frozen=True)
class _LinkTables:
    """`bouts` are by start, on the events' clock. The rest are indexed by `file` or `call_id`."""

    bouts: pd.DataFrame
    event_names: list[str]
    placements: pd.DataFrame
    reasons: pd.Series
    in_events: pd.DataFrame


@lru_cache(maxsize=1)
def _link_tables(session: Session, _version: str) -> _LinkTables:
    link = session.run.step("link")
    assert link
    if _BOUTS not in link.files:
        raise InputError("To see the events here, link this run again.")
    bouts = link.table(_BOUTS).sort_values("start_s", kind="stable")
    in_events = link.table(_ROLES if _ROLES in link.files else "link/calls_in_events.csv")
    return _LinkTables(
        bouts,
        sorted(set(bouts.event), key=str.casefold),
        link.table("link/recordings.csv").set_index("file"),
        link.table("link/call_times.csv").set_index("call_id").reason,
        in_events.assign(role=in_events.role.fillna("") if "role" in in_events else "").set_index("call_id"),
    )


def _bouts_in(link: _LinkTables, file: str) -> pd.DataFrame:
    """On the recording's own clock, and cut to its length."""
    if file not in link.placements.index or pd.isna((placed := link.placements.loc[file]).start_s):
        return _NO_BOUTS
    start_s, end_s, bouts = float(placed.start_s), float(placed.end_s), link.bouts
    is_inside = (bouts.start_s < end_s) & ((bouts.end_s > start_s) | (bouts.start_s >= start_s))
    times = (bouts.loc[is_inside, ["start_s", "end_s"]].clip(start_s, end_s) - start_s) / placed.rate
    return bouts.loc[is_inside, _BOUT_COLUMNS].assign(start_s=times.start_s, end_s=times.end_s)


def _with_behaviour(calls: pd.DataFrame, link: _LinkTables) -> pd.DataFrame:
    """`behaviour` is missing for a call that `link` left out or never saw."""
    rows = link.in_events[link.in_events.index.isin(calls.call_id)]
    events: dict[str, dict[str, str]] = {call_id: {} for call_id in calls.call_id}
    for call_id, event, role in zip(rows.index, rows.event, rows.role, strict=True):
        events[call_id][event] = role

    def roles_text(own: dict[str, str]) -> str:
        return "; ".join(f"{role} in {event}" if len(own) > 1 else role for event, role in own.items() if role)

    behaviour = pd.Series(["; ".join(own) or "none" for own in events.values()], calls.index, object)
    is_linked = (link.reasons.reindex(calls.call_id) == "").to_numpy(bool, na_value=False)
    return calls.assign(behaviour=behaviour.where(is_linked), role=list(map(roles_text, events.values())))


@lru_cache(maxsize=1)
def _read_study_bouts(path: Path, _stamp: object) -> pd.DataFrame:
    bouts = pd.read_csv(path, dtype={"file": str, "event": str}, keep_default_na=False)
    return bouts.assign(actor="", partner="").sort_values("start_s", kind="stable")


def _study_bouts(project: Project | None) -> pd.DataFrame | None:
    """Those of all recordings. The Results page tells of a study that cannot be read."""
    with suppress(UsvnetError, OSError, ValueError, KeyError):
        if project and project.holds(path := usvnet.open_study(project.study_folder).files[_STUDY_BOUTS]):
            return _read_study_bouts(path, file_stamp(path))
    return None


@router.get("/timeline")
def timeline(request: Request, run_id: str, session: Open, file: str) -> Response:
    link, locate = (usable_step(session.run, name) for name in ("link", "locate"))
    calls = session.review.calls(file, columns=["call_id"], rejected=True)
    bouts, names, notes = _NO_BOUTS, [], []
    if locate:
        try:
            calls = session.review.calls(file, columns=["call_id", "caller"], rejected=True)
        except InputError as error:
            notes.append(str(error))
    if link:
        try:
            tables = _link_tables(session, link.version)
            bouts, names, calls = _bouts_in(tables, file), tables.event_names, _with_behaviour(calls, tables)
        except InputError as error:
            notes.append(str(error))
    if bouts.empty and (of_study := _study_bouts(project_of_run(request, run_id))) is not None:
        bouts, names = of_study.loc[of_study.file == file, _BOUT_COLUMNS], sorted(set(of_study.event), key=str.casefold)
        notes += ["Events as the last comparison placed them."] if len(bouts) else []
    return JSONResponse(
        {
            "is_linked": "behaviour" in calls,
            "is_located": "caller" in calls,
            "event_names": names,
            "bouts": as_columns(bouts),
            "calls": as_columns(calls if link or locate else calls[:0]),
            "notes": notes,
        }
    )
