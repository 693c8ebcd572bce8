"""Keeping what was found in the frames, so that new names, pins or cameras need no second pass over them."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np
from numpy.typing import NDArray

from usvnet._util.files import atomic
from usvnet.audio import fingerprint
from usvnet.behaviour.images.blobs import BLOBS
from usvnet.behaviour.images.overlay import Sampler
from usvnet.behaviour.images.scanning import Scan
from usvnet.behaviour.keypoints.layout import KEYPOINTS
from usvnet.behaviour.settings import ImageSettings
from usvnet.behaviour.views import View
from usvnet.version import __version__

log = logging.getLogger("usvnet")

# Raise it when a change to the outlines or to the decoding of points alters what a pass finds.
_SCAN_VERSION = 1
_FILE = "resume/scans.npz"
_MOST_PICTURES = 24


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    files = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
    return [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]


@dataclass(frozen=True)
class KeptScans:
    """A file that holds one pass. `key` stands for all that went into it. Without `is_readable` it is only written."""

    path: Path
    key: str
    is_readable: bool

    @classmethod
    def of(
        cls, out: Path, views: Sequence[View], settings: ImageSettings, files: Sequence[Path | None], is_readable: bool
    ) -> Self:
        """`files` are the backgrounds and the models."""
        inputs = (
            [_stamps(view.path) for view in views],
            [fingerprint(file) for file in files if file and file.is_file()],
        )
        code = _SCAN_VERSION, __version__, str(BLOBS), str(KEYPOINTS)
        text = json.dumps([code, inputs, settings.model_dump(mode="json")])
        return cls(out / _FILE, sha256(text.encode()).hexdigest(), is_readable)

    def read(self, views: Sequence[View]) -> tuple[list[Scan], list[NDArray]] | None:
        """The scans, and their points in the input's pixels. It also tells the views what a pass would have."""
        if not self.is_readable:
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                if stored["key"] != self.key:
                    return None
                arrays = dict(stored)
        except (OSError, ValueError, KeyError, EOFError, BadZipFile, ZlibError):
            return None
        scans = []
        for at, view in enumerate(views):
            sampler = Sampler()
            for frame in zip(*(arrays[f"{name}{at}"] for name in ("times", "greys", "masks")), strict=True):
                sampler.offer(frame)
            view.end_s, view.background = float(arrays[f"end{at}"]), arrays.get(f"background{at}")
            scans.append(Scan(arrays[f"blobs{at}"], arrays[f"points{at}"], sampler))
        log.info("The frames have been searched before, and are not read again.")
        return scans, [arrays[f"input_points{at}"] for at in range(len(views))]

    def write(self, views: Sequence[View], scans: Sequence[Scan], input_points: Sequence[NDArray]) -> None:
        arrays: dict[str, Any] = {"key": self.key}
        for at, (view, scan) in enumerate(zip(views, scans, strict=True)):
            own = {"blobs": scan.blobs, "points": scan.points, "input_points": input_points[at], "end": view.end_s}
            own |= zip(("times", "greys", "masks"), zip(*scan.sampler.chosen(_MOST_PICTURES), strict=True), strict=True)
            own |= {} if view.background is None else {"background": view.background}
            arrays |= {f"{name}{at}": values for name, values in own.items()}
        with atomic(self.path) as temporary:
            np.savez_compressed(temporary, **arrays)
