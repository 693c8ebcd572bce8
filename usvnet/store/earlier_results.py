"""Checking a folder that results are to be written into, before the work and not after it."""

import json
from pathlib import Path

from usvnet._util.files import refuse_file
from usvnet.errors import InputError, UsageError
from usvnet.store.folder import MANIFEST
from usvnet.store.replacing import restore


def check_results_folder(out: Path, advice_if_run: str) -> None:
    """Refuse a file or a run. Earlier results are moved back if their replacing was interrupted."""
    refuse_file(out)
    restore(out)
    if (out / MANIFEST).exists():
        raise UsageError(f"{out}: is a run. {advice_if_run}")


def recorded_files(record: Path, refuse_damaged: bool = False) -> list[str] | None:
    """The names that the record of earlier results lists, or None if there is no record that can be read."""
    try:
        return [Path(name).name for name in json.loads(record.read_bytes())["files"]]
    except (OSError, ValueError, TypeError, KeyError) as error:
        if refuse_damaged and record.exists():
            raise InputError(f"{record}: damaged. Delete it, and add --overwrite.") from error
        return None


def files_to_replace(record: Path, advice_if_run: str, overwrite: bool, refuse_damaged: bool = False) -> list[str]:
    """Those of the earlier results beside `record`. A folder that holds something else instead is refused."""
    out = record.parent
    check_results_folder(out, advice_if_run)
    earlier = recorded_files(record, refuse_damaged)
    if earlier is None and not overwrite and any(not path.name.startswith(".") for path in out.glob("*")):
        raise UsageError(
            f"{out}: holds other files. Write elsewhere, or add --overwrite to replace any of the same name."
        )
    return earlier or []
