"""Reading a pose file, whose content says which tracker wrote it."""

import re
from pathlib import Path

import h5py

from usvnet.behaviour.poses import deeplabcut, sleap
from usvnet.behaviour.poses.text_tables import read_pose_table
from usvnet.behaviour.poses.tracks import Tracks
from usvnet.errors import InputError, UsageError

_POSE_HEADINGS = re.compile(rb"^\W*bodyparts|frame_idx", re.IGNORECASE | re.MULTILINE)
_SNIFFED_BYTES = 2**18
# What h5py, NumPy and json raise where a file's content is not of the expected kind or size.
DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError, MemoryError)


def holds_poses(path: Path) -> bool:
    """A quick look, to pick the pose files out of a folder."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return path.suffix.lower() in (".h5", ".hdf5", ".slp")
    try:
        with path.open("rb") as file:
            # Without its zero bytes, UTF-16 reads as ASCII.
            return bool(_POSE_HEADINGS.search(file.read(_SNIFFED_BYTES).replace(b"\0", b"")))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from error


def read_tracks(path: Path) -> Tracks:
    if not path.is_file():
        cause = "is a folder. Give one pose file" if path.is_dir() else "no such file. Check the path"
        raise UsageError(f"{path}: {cause}.")
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                if "pred_points" in file:
                    return sleap.read_project(file, str(path))
                if "node_names" in file:
                    return sleap.read_analysis(file, str(path))
                return deeplabcut.read_h5(file, str(path))
    except DAMAGE as error:
        raise InputError(
            f"{path}: damaged, or not poses from DeepLabCut or SLEAP ({error}). Export them again, as CSV if need be."
        ) from error
    sheet = read_pose_table(path)
    return sleap.read_csv(sheet) if sheet.is_sleap else deeplabcut.read_csv(sheet)
