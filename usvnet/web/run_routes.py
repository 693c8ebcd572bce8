"""What the page of a run asks for. `run_id` is `main` for the run being served, or an upload's or a project's id."""

import time
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Body, Depends, Query, Request
from fastapi.responses import FileResponse, JSONResponse, Response
from numpy.typing import NDArray
from starlette.background import BackgroundTask
from starlette.exceptions import HTTPException

from usvnet.web import correcting, tables
from usvnet.web.call_map import map_json, packed_map
from usvnet.web.check_summary import describe_check
from usvnet.web.downloads import as_header, download_folder, export_file, hearing_cautions, zip_run
from usvnet.web.projects.dependencies import project_of_run
from usvnet.web.session import Session
from usvnet.web.sound import slowed_wav
from usvnet.web.step_notices import step_notices, step_version, steps_version
from usvnet.web.uploads import GONE, Upload

SERVED = "main"
_LOUD_QUANTILE = 0.8
_TYPES_PATIENCE_S = 20

router = APIRouter(prefix="/api/runs/{run_id}")


def _find_upload(request: Request, run_id: str) -> Upload | None:
    return None if run_id == SERVED or project_of_run(request, run_id) else request.app.state.uploads.get(run_id)


def find_session(request: Request, run_id: str) -> Session:
    session: Session | None
    if project := project_of_run(request, run_id):
        if session := request.app.state.workspace.session(project):
            return session
        raise HTTPException(404, "This project has no calls yet. Find them on its Detect page.")
    upload = _find_upload(request, run_id)
    session = upload.session if upload else request.app.state.served
    if session is None:
        raise HTTPException(404, "This upload has no results yet." if upload else GONE)
    return session


Open = Annotated[Session, Depends(find_session)]
Uploaded = Annotated[Upload | None, Depends(_find_upload)]


def _expiry(request: Request, upload: Upload | None) -> dict[str, Any]:
    if upload is None or upload.is_corrected:
        return {"deleted_at": None}
    return {"deleted_at": time.time() + request.app.state.uploads.seconds_left(upload)}


# Tables are returned as JSONResponse, which FastAPI does not walk through value by value.
@router.get("")
def describe_run(request: Request, session: Open, upload: Uploaded) -> Response:
    review = session.review
    # First, so that a correction made meanwhile leaves the page behind rather than ahead.
    history = correcting.history(review)
    run = session.run
    description = {
        "files": tables.as_columns(review.files()),
        "settings": {name: run.settings[name] for name in ("preset", "channel")},
        "version": run.version,
        "map_version": step_version(run, "cluster"),
        "steps_version": steps_version(run),
    }
    return JSONResponse(description | history | _expiry(request, upload))


@router.get("/notices")
def notices(session: Open) -> list[str]:
    sentences = [session.review.set_aside, session.review.uneven_rules]
    sentences += step_notices(session.run, session.type_worker.is_working)
    return [sentence for sentence in sentences if sentence]


@router.get("/check")
def check(session: Open, file: str) -> Response:
    return JSONResponse(describe_check(session.run, file))


@router.get("/check/picture")
def check_picture(session: Open) -> Response:
    if not ((check := session.run.check_result) and check.picture):
        raise HTTPException(404, "This run has no picture of a check.")
    return FileResponse(check.picture, media_type="image/png")


@router.get("/calls")
def calls(session: Open, file: str) -> Response:
    drawn = tables.drawn_calls(session.review, file)
    return JSONResponse({"calls": drawn, "bursts": tables.drawn_bursts(session.review, file)})


@router.get("/doubtful")
def doubtful(session: Open, shuffles_ties: bool = False) -> Response:
    return JSONResponse(tables.doubtful_calls(session.review, shuffles_ties))


@router.get("/traits")
def traits(
    session: Open,
    file: str,
    sort: str,
    descending: bool,
    offset: Annotated[int, Query(ge=0)],
    limit: Annotated[int, Query(ge=1, le=1000)],
) -> Response:
    return JSONResponse(tables.trait_page(session.review, file, sort, descending, slice(offset, offset + limit)))


@router.post("/outlines")
def outlines(session: Open, ids: Annotated[list[str], Body(embed=True, max_length=10_000)]) -> Response:
    return JSONResponse(tables.outlines(session.review, ids))


@router.post("/corrections")
def corrections(request: Request, session: Open, upload: Uploaded, asked: correcting.CorrectionRequest) -> Response:
    answer = correcting.correct(session, asked)
    answer["history"] |= _expiry(request, upload)
    return JSONResponse(answer)


@router.post("/rule")
def preview_rule(session: Open, rule: correcting.RuleRequest) -> Response:
    return JSONResponse(correcting.preview_rule(session, rule))


@router.get("/spectrogram")
def spectrogram(session: Open, file: str, channel: int) -> Response:
    own = session.spectrogram(file, channel)
    peaks_db = session.review.calls(file, columns=["peak_power_db"]).peak_power_db.dropna()
    scale = {name: getattr(own, name) for name in ("bin_hz", "rows", "top_level", "floor_db", "base_db")}
    loud_db = float(peaks_db.quantile(_LOUD_QUANTILE)) if len(peaks_db) else None
    return JSONResponse(scale | {"duration_s": own.recording.duration_s, "loud_db": loud_db})


@router.get("/tile")
def tile(session: Open, file: str, channel: int, level: int, index: Annotated[int, Query(lt=1 << 40)]) -> Response:
    def call_times() -> NDArray[np.float64]:
        calls = session.review.calls(file, columns=["start_s", "end_s", "peak_power_db"])
        quietest_first = np.argsort(calls.peak_power_db.fillna(-np.inf).to_numpy())
        return ((calls.start_s + calls.end_s) / 2).to_numpy()[quietest_first]

    own = session.spectrogram(file, channel)
    levels, done = own.tile(level, index, call_times)
    finish = BackgroundTask(session.scanner.request, own, level, index) if done < 1 else None
    return Response(levels.tobytes(), 200, {"X-Done": str(done)}, "application/octet-stream", finish)


@router.get("/sound")
def sound(session: Open, file: str, channel: int, start_s: float, end_s: float, slowdown: int) -> Response:
    return Response(slowed_wav(session.recording(file), channel, start_s, end_s, slowdown), media_type="audio/wav")


@router.get("/map")
def get_map(session: Open, packed: bool = False) -> Response:
    maker = session.map_maker
    if maker.is_working:
        return JSONResponse({"is_working": True})
    status = {"is_working": False, "problem": maker.problem}
    if packed and (step := session.run.step("cluster")):
        return Response(packed_map(step, session.review, status), media_type="application/octet-stream")
    return Response(map_json(session.run, session.review, status), media_type="application/json")


@router.post("/map")
def make_map(session: Open) -> None:
    session.map_maker.start(session.run)


@router.get("/download")
def download(request: Request, session: Open, upload: Uploaded, format: str) -> Response:
    # A call that was edited a moment ago is still getting its type.
    session.type_worker.wait(_TYPES_PATIENCE_S)
    with download_folder(request) as (out, tidying):
        with hearing_cautions() as cautions:
            # Only an upload's folder is ours to give away whole: a user's own may hold anything.
            if format == "run" and upload:
                with session.correcting:
                    path = zip_run(upload.folder, session.run, out)
            else:
                if format == "clips":
                    # The session may refuse some recordings.
                    for file in session.review.files().query("n_calls > 0").file:
                        session.recording(file)
                path = export_file(session.run, format, out, upload.name if upload else None)
        headers = {"X-Cautions": as_header(cautions)}
    return FileResponse(path, headers=headers, filename=path.name, background=tidying)
