"""Blind mode: whether a run is being reviewed blind, and the code number that stands for each recording.

Both are kept in the run's folder, so they outlast the server. The page does the hiding (`static/blind.js`):
of folders, ids of calls, animals' names and the check's picture too, and it follows no link to one animal's calls.
"""

import json
import random
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import BaseModel

from usvnet._util.files import atomic
from usvnet.errors import InputError
from usvnet.web.run_routes import Open

BLIND_FILE = "blind-review.json"
_FORMAT_VERSION = 1
_LOWEST_CODE = 100

router = APIRouter(prefix="/api/runs/{run_id}/blind")
_writing = threading.Lock()


class Blinding(BaseModel):
    """What `BLIND_FILE` holds. The `codes` are kept when blind mode is left, as the key to notes made in it."""

    format_version: int = _FORMAT_VERSION
    is_blind: bool = False
    codes: dict[str, int] = {}


def read_blinding(run_folder: Path) -> Blinding:
    path = run_folder / BLIND_FILE
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > _FORMAT_VERSION:
            raise InputError(f"{BLIND_FILE}: written by a newer usvnet. Upgrade usvnet to review this run.")
        return Blinding.model_validate(stored)
    except FileNotFoundError:
        return Blinding()
    except (OSError, ValueError, TypeError, KeyError) as error:
        # Carrying on would show the names to someone who may have asked not to see them.
        raise InputError(
            f"{BLIND_FILE}, in the run's folder, is damaged. Delete it to go on, which ends blind mode."
        ) from error


def is_blind(run_folder: Path) -> bool:
    return read_blinding(run_folder).is_blind


def with_codes(codes: dict[str, int], files: Sequence[str]) -> dict[str, int]:
    """Give each new recording a random free number, so that later ones do not stand together in the order."""
    new = [file for file in files if file not in codes]
    lowest = _LOWEST_CODE
    while 9 * lowest < 2 * (len(codes) + len(new)):
        lowest *= 10
    free = sorted(set(range(lowest, 10 * lowest)) - set(codes.values()))
    return codes | dict(zip(new, random.sample(free, len(new)), strict=True))


def current_blinding(run_folder: Path, files: Sequence[str], turn_on: bool | None = None) -> Blinding:
    """While it is on, every one of `files` has a code."""
    with _writing:
        stored = read_blinding(run_folder)
        is_on = stored.is_blind if turn_on is None else turn_on
        wanted = Blinding(is_blind=is_on, codes=with_codes(stored.codes, files) if is_on else stored.codes)
        if wanted != stored:
            with atomic(run_folder / BLIND_FILE) as temporary:
                temporary.write_text(json.dumps(wanted.model_dump(), indent=1), "utf-8")
        return wanted


@router.get("")
def describe_blinding(session: Open) -> Blinding:
    if not is_blind(session.path):
        return Blinding()
    return current_blinding(session.path, session.review.files().file.tolist())


@router.post("")
def set_blinding(session: Open, is_blind: Annotated[bool, Body(embed=True)]) -> None:
    current_blinding(session.path, session.review.files().file.tolist(), is_blind)
