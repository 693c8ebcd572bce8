"""Live Mouse Tracker databases for tests and benchmarks, built from the tracker's published schema."""

import sqlite3
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from usvnet._util.files import atomic

_TABLES = {
    "ANIMAL": "ID INTEGER PRIMARY KEY, RFID TEXT, GENOTYPE TEXT, NAME TEXT",
    "FRAME": "FRAMENUMBER INTEGER PRIMARY KEY, TIMESTAMP INTEGER, NUMPARTICLE INTEGER, PAUSED INTEGER, "
    "TEMPERATURE REAL, HUMIDITY REAL, SOUND REAL, LIGHTVISIBLE REAL, LIGHTVISIBLEANDIR REAL",
    "DETECTION": "ID INTEGER PRIMARY KEY, FRAMENUMBER INTEGER, ANIMALID INTEGER, MASS_X REAL, MASS_Y REAL, "
    "MASS_Z REAL, FRONT_X REAL, FRONT_Y REAL, FRONT_Z REAL, BACK_X REAL, BACK_Y REAL, BACK_Z REAL, REARING INTEGER, "
    "LOOK_UP INTEGER, LOOK_DOWN INTEGER, DATA TEXT NOT NULL",
    "EVENT": "ID INTEGER PRIMARY KEY, NAME TEXT, DESCRIPTION TEXT, STARTFRAME INTEGER, ENDFRAME INTEGER, "
    "IDANIMALA INTEGER, IDANIMALB INTEGER, IDANIMALC INTEGER, IDANIMALD INTEGER",
    "RFIDEVENT": "ID INTEGER PRIMARY KEY, RFID TEXT, TIME INTEGER, X REAL, Y REAL",
}
# 2021-03-25 17:00:00 UTC
ZERO_UNIX_MS = 1_616_691_600_000
_FRAMES_PER_WRITE = 100_000


class TrackerEvent(NamedTuple):
    """Both frames are included."""

    name: str
    first: int
    last: int
    actor: int | None = None
    partner: int | None = None
    description: str = ""


def mask_data(n_pixels: int, width: int = 40, height: int = 30) -> str:
    """A detection's XML, whose mask fills so many pixels of its box. As in real files, small bytes have one digit."""
    packed = zlib.compress(bytes([1] * n_pixels).ljust(width * height, b"\0"))
    box = f"<boundsX>119</boundsX><boundsY>248</boundsY><boundsW>{width}</boundsW><boundsH>{height}</boundsH>"
    mask = ":".join(f"{byte:x}" for byte in packed)
    return f'<root><DATA isRearing="false" t="1"/><ROI>{box}<boolMaskData>{mask}</boolMaskData></ROI></root>'


def _add_detections(
    database: sqlite3.Connection, places: Mapping[int | None, np.ndarray], data: Mapping[int | None, Sequence[str]]
) -> None:
    """Frame by frame with the animals in turn, as the tracker writes them."""
    statement = (
        "INSERT INTO DETECTION VALUES (NULL, ?1, ?2, ?3, ?4, 30.5, ?3 + 9, ?4, 28.25, ?3 - 9, ?4, 20.75, 0, 0, 0, ?5)"
    )
    for first in range(0, max(map(len, places.values()), default=0), _FRAMES_PER_WRITE):
        rows = [
            (frame, animal, x, y, data[animal][frame % len(data[animal])])
            for animal, path in places.items()
            for seen in [first + np.flatnonzero(~np.isnan(path[first : first + _FRAMES_PER_WRITE, 0]))]
            for frame, (x, y) in zip(seen.tolist(), path[seen].round(2).tolist(), strict=True)
        ]
        database.executemany(statement, sorted(rows, key=itemgetter(0)))


def write_database(
    path: Path,
    events: Iterable[TrackerEvent],
    n_frames: int,
    places: Mapping[int | None, np.ndarray] | None = None,
    *,
    paused: Sequence[int] = (),
    has_metadata: bool = True,
    detection_data: str = "<root/>",
    mask_pixels: Mapping[int, Sequence[int]] | None = None,
) -> Path:
    """Write a database of two animals, 1 and 2.

    Args:
        path: The file to write.
        events: The rows of EVENT.
        n_frames: Frames from 0, at exactly 30 a second.
        places: Each animal's x and y in pixels at each frame, NaN where it was not seen. None is an unknown animal.
        paused: The frames at which tracking was paused.
        has_metadata: Old databases lack that column of EVENT.
        detection_data: The tracker keeps each detection's mask here, which makes up most of a real file.
        mask_pixels: For each animal, the areas that its masks take in turn. They replace `detection_data`.
    """
    data = {animal: [detection_data] for animal in places or {}}
    data |= {animal: [mask_data(area) for area in areas] for animal, areas in (mask_pixels or {}).items()}
    with atomic(path, flush=False) as temporary, closing(sqlite3.connect(temporary)) as database:
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        for name, columns in _TABLES.items():
            metadata = ", METADATA TEXT" if name == "EVENT" and has_metadata else ""
            database.execute(f"CREATE TABLE {name} ({columns}{metadata})")
        database.execute("INSERT INTO ANIMAL VALUES (1, '000004849001', 'WT', 'A'), (2, '000004849002', 'WT', 'B')")
        database.execute(
            "WITH RECURSIVE frames(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM frames LIMIT ?) "
            "INSERT INTO FRAME SELECT n, ? + n * 100 / 3, 2, 0, 22.5, 50.5, 40.5, 100.5, 200.5 FROM frames",
            (n_frames, ZERO_UNIX_MS),
        )
        database.executemany("UPDATE FRAME SET PAUSED = 1 WHERE FRAMENUMBER = ?", ((frame,) for frame in paused))
        database.executemany(
            "INSERT INTO EVENT (NAME, STARTFRAME, ENDFRAME, IDANIMALA, IDANIMALB, DESCRIPTION) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            events,
        )
        _add_detections(database, places or {}, data)
        database.commit()
    return path
