"""DeepSqueak's detection files: a MATLAB table named `Calls`, in a v5 or v7.3 MAT file."""

import math
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from usvnet._util.terminal import install_text
from usvnet.errors import InputError
from usvnet.formats.marks import Mark, MarkedFile

# Start (s), lowest frequency (kHz), duration (s), bandwidth (kHz).
_BOX = ["Box_1", "Box_2", "Box_3", "Box_4"]


def is_mat_file(content: bytes) -> bool:
    """Both versions begin with 128 bytes of header, the last two of which give the byte order."""
    return content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI")


def read_deepsqueak(path: Path) -> MarkedFile:
    """Read the boxes of a detection file, rejected ones included."""
    variables = _load(path)
    calls = variables.get("Calls")
    if calls is not None and 0 in getattr(calls, "shape", ()):
        return MarkedFile("deepsqueak", [])
    if not isinstance(calls, pd.DataFrame) or not set(_BOX) <= set(calls.columns):
        raise InputError(
            f"{path}: this MATLAB file has no DeepSqueak 'Calls' table. If an old DeepSqueak wrote it, "
            "open it in version 3 and save it again, or export it to Excel."
        )
    recording = _audio_name(variables.get("audiodata"))
    marks = []
    for number, call in enumerate(calls.to_dict("records"), 1):
        start_s, low_khz, duration_s, bandwidth_khz = (float(call[name]) for name in _BOX)
        label = call.get("Type")
        marks.append(
            Mark(
                f"{path}, call {number}",
                start_s,
                start_s + duration_s,
                1000 * low_khz,
                1000 * (low_khz + bandwidth_khz),
                label="" if pd.isna(label) else str(label),
                score=float(call.get("Score", math.nan)),
                accepted=bool(call.get("Accept", True)),
                recording=recording,
            )
        )
    return MarkedFile("deepsqueak", marks)


def _load(path: Path) -> dict[str, Any]:
    try:
        import matio
    except ImportError:
        raise InputError(
            f"{path}: reading MATLAB files needs an extra package, though DeepSqueak's Excel export does not. "
            f"Install it with: {install_text(['mat-io'])}"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about MATLAB objects in variables that are not used here
            return matio.load_from_mat(str(path))
    except Exception as error:  # a damaged file fails in h5py, scipy, zlib or mat-io itself
        raise InputError(f"{path}: not a readable MATLAB file ({error}). Save it again from DeepSqueak.") from None


def _audio_name(audiodata: Any) -> str:
    """The recording that was analysed. Merged detection files do not say."""
    try:
        return str(audiodata["Filename"].item().item())
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        return ""
