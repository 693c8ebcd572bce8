"""The HTML pages, and the constants that their scripts share with the server."""

import shlex
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import RedirectResponse, Response
from matplotlib import colormaps
from matplotlib.colors import to_hex

import usvnet
from usvnet._util.figures import CLUSTER_COLOURS, SPECTROGRAM_MAP
from usvnet._util.terminal import command_text
from usvnet.web import sound, spectrogram
from usvnet.web.access import has_token
from usvnet.web.blind import is_blind
from usvnet.web.contact_sheet.routes import SHEET_CONSTANTS
from usvnet.web.projects.dependencies import project_of_run
from usvnet.web.projects.frame import project_page
from usvnet.web.rendering import page
from usvnet.web.run_routes import SERVED, find_session
from usvnet.web.type_jobs import APP_MODEL

router = APIRouter()

_CONSTANTS = {
    "tile_columns": spectrogram.TILE_COLUMNS,
    "finest_column_s": spectrogram.FINEST_COLUMN_S,
    "hop_s": spectrogram.HOP_S,
    "step_db": spectrogram.STEP_DB,
    "thumbnails": SHEET_CONSTANTS,
    "app_model": APP_MODEL,
    "shapes": list(usvnet.Review.shapes),
    "longest_sound_s": sound.LONGEST_SOUND_S,
    "colour_map": colormaps[SPECTROGRAM_MAP](range(256), bytes=True)[:, :3].tolist(),
    # A map may have more clusters than there are colours that everyone can tell apart.
    "palette": [*CLUSTER_COLOURS, *(to_hex(colormaps["tab20b"](index)) for index in (2, 13, 5, 0, 15, 19, 4, 12))],
}


@router.get("/")
def home(request: Request) -> Response:
    if request.app.state.served:
        return RedirectResponse(f"/runs/{SERVED}")
    return RedirectResponse("/projects") if has_token(request) else drop_page(request)


@router.get("/drop")
def drop_page(request: Request) -> Response:
    served = request.app.state.served
    return page(
        "drop.html",
        served=served and served.path.resolve().name,
        has_token=has_token(request),
        presets=usvnet.presets(),
        largest_mb=request.app.state.uploads.largest_mb,
    )


@router.get("/runs/{run_id}")
def run_page(request: Request, run_id: str) -> Response:
    project = project_of_run(request, run_id)
    if project and not project.has_run:
        return project_page(request, project, "no-calls.html")
    session = find_session(request, run_id)
    is_upload = run_id != SERVED and not project
    name = request.app.state.uploads.get(run_id).name if is_upload else session.path.resolve().name
    values: dict[str, Any] = {
        "name": project.name if project else name,
        "path": shlex.quote(str(session.path)),
        "cluster_command": command_text(["cluster", session.path]),
        "slowdowns": sound.SLOWDOWNS,
        "config": _CONSTANTS | {"run_id": run_id, "is_upload": is_upload, "mask_cell": session.run.mask_cell},
    }
    if is_blind(session.path):
        values |= {"name": "Blind review", "path": "", "config": values["config"] | {"is_blind": True}}
    return project_page(request, project, "run.html", **values) if project else page("run.html", 200, **values)
