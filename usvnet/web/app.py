"""The web app put together. Its routes under /api serve its own pages; scripts should use the Python API."""

import asyncio
import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from usvnet.errors import UsageError, UsvnetError
from usvnet.web import blind, pages, run_routes, timeline, type_routes, upload_routes
from usvnet.web.access import NEEDS_TOKEN, Access, Guard
from usvnet.web.contact_sheet import routes as sheet_routes
from usvnet.web.experiment import example_routes, recording_routes, result_routes, step_routes
from usvnet.web.projects import detection_routes
from usvnet.web.projects import routes as project_routes
from usvnet.web.projects.workspace import Workspace
from usvnet.web.rendering import page
from usvnet.web.session import Session
from usvnet.web.uploads import Uploads

_SWEEP_S = 15


def _sentence_and_status(error: Exception) -> tuple[str, int]:
    match error:
        case HTTPException():
            return error.detail, error.status_code
        case RequestValidationError():
            fault = error.errors()[0]
            return f"{fault['loc'][-1]}: {fault['msg']}.", 400
        case UsageError() | ClientDisconnect():
            return str(error), 400
        case UsvnetError():
            return str(error), 409
    return f"usvnet failed ({type(error).__name__}). Please report what its terminal shows.", 500


def _explain(request: Request, error: Exception) -> Response:
    """Every refusal is one sentence. A script gets it as plain text, and shows it as it is."""
    sentence, status = _sentence_and_status(error)
    if request.url.path.startswith(("/projects", "/runs/")):
        return page("gone.html", status, message=sentence, needs_token=sentence == NEEDS_TOKEN)
    return PlainTextResponse(sentence.encode(errors="replace"), status)


def create_app(
    served: Session | None, uploads: Uploads, access: Access, scratch: Path, workspace: Workspace
) -> FastAPI:
    async def sweep() -> None:
        while True:
            await asyncio.sleep(_SWEEP_S)
            await asyncio.to_thread(uploads.delete_expired)

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        sweeping = asyncio.create_task(sweep())
        try:
            yield
        finally:
            sweeping.cancel()
            if served:
                served.close()
            uploads.close()
            workspace.close()

    # Its documentation pages would load scripts from the network, and the environment could turn on its telemetry.
    app = FastAPI(openapi_url=None, lifespan=lifespan, telemetry={"auto_configure": False})
    app.state.served, app.state.uploads, app.state.scratch = served, uploads, scratch
    app.state.access, app.state.workspace = access, workspace
    for module in (
        pages,
        upload_routes,
        run_routes,
        type_routes,
        sheet_routes,
        timeline,
        blind,
        project_routes,
        detection_routes,
        example_routes,
        recording_routes,
        step_routes,
        result_routes,
    ):
        app.include_router(module.router)
    # Windows may call scripts text/plain, which browsers refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    for kind in (HTTPException, RequestValidationError, ClientDisconnect, UsvnetError, Exception):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(Guard, access=access)
    return app
