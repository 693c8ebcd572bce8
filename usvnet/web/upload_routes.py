"""What the drop page asks for."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel, Field

from usvnet.web.names import run_names
from usvnet.web.projects.detection import defaults
from usvnet.web.uploads import Upload, Uploads

router = APIRouter(prefix="/api/uploads")


def _uploads(request: Request) -> Uploads:
    uploads: Uploads = request.app.state.uploads
    return uploads


Store = Annotated[Uploads, Depends(_uploads)]


class _File(BaseModel):
    name: str
    folder: str = ""
    size: int = Field(ge=0, lt=1 << 60)


class _Announcement(BaseModel):
    """Only these settings: others, such as a checkpoint, name files on the server."""

    files: list[_File] = Field(min_length=1)
    preset: str | None = None
    method: str | None = None
    channel: int | None = Field(default=None, ge=1)
    time_expansion: float | None = Field(default=None, ge=1, le=1000)


def _described(upload: Upload, uploads: Uploads) -> dict[str, Any]:
    errors, n_calls = [upload.error] if upload.error else [], None
    if upload.session:
        files = upload.session.review.files()
        failed = files[files.status != "ok"]
        errors = [f"{file}: {error}" for file, error in zip(failed.file, failed.error, strict=True)]
        n_calls = int(files.n_calls.sum()) if len(failed) < len(files) else None
    return {
        "id": upload.id,
        "name": upload.name,
        "preset": upload.settings["preset"],
        "state": upload.state,
        "progress": upload.progress,
        "seconds_left": uploads.seconds_left(upload),
        "is_corrected": upload.is_corrected,
        "n_calls": n_calls,
        "errors": errors,
    }


@router.get("")
def list_uploads(uploads: Store) -> list[dict[str, Any]]:
    return [_described(upload, uploads) for upload in uploads.all()]


@router.post("")
def announce(uploads: Store, asked: _Announcement) -> dict[str, str]:
    settings = asked.model_dump(exclude={"files"})
    settings["preset"] = defaults(settings)["preset"]
    names = run_names([file.name for file in asked.files], [file.folder for file in asked.files])
    sizes = [file.size for file in asked.files]
    return {"id": uploads.announce(names, sizes, settings).id}


@router.put("/{upload_id}/{index}")
async def receive(request: Request, uploads: Store, upload_id: str, index: int) -> None:
    await uploads.receive(uploads.get(upload_id), index, request.stream())


@router.delete("/{upload_id}")
def delete(uploads: Store, upload_id: str) -> None:
    for upload in uploads.all():
        if upload.id == upload_id:
            uploads.delete(upload)
