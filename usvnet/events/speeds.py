"""How fast each animal moved, from the tracker's positions or from a table of speeds."""

import logging
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from usvnet._util.arrays import Doubles
from usvnet._util.progress import progress_bar
from usvnet._util.spans import Spans, exact
from usvnet.errors import InputError, UsageError
from usvnet.events.placement import Placement
from usvnet.events.plain import ANIMAL_NAMES, data_rows, file_column, find_header, seconds
from usvnet.events.positions import LEAST_X, Trajectory
from usvnet.events.reading import check_is_file, report_warnings
from usvnet.events.settings import ClockSettings
from usvnet.events.tracker import FPS, LAST_FRAME, columns_of, reading
from usvnet.formats.cells import SECONDS_PER_UNIT
from usvnet.formats.table import read_table

log = logging.getLogger("usvnet")

# lmt-analysis' scales. The database does not say which arena was filmed.
_CM_PER_PIXEL = {"mouse": 10 / 57, "rat": 20 / 57, "hamster": 20 / 57}
_ROWS_PER_READ = 500_000
_SPEED_TYPES = {"time_s": pa.float64(), "animal": pa.string(), "speed_cm_s": pa.float64()}


@dataclass(frozen=True)
class SpeedTrack:
    """One animal's known speeds in time order.

    Attributes:
        step_s: The time from one speed to the next, where none is missing.
        trajectory: Its places, if the speeds come from a tracker.
    """

    time_s: Doubles
    speed_cm_s: np.ndarray
    step_s: float
    trajectory: Trajectory | None = None

    def travelled(self, spans: Spans) -> tuple[Doubles, Doubles]:
        """For each of the spans: the metres that the animal went, and the seconds in which it was tracked."""
        if self.trajectory:
            (time_s, steps), cm_per_step = self.trajectory.steps(), self.trajectory.cm_per_pixel
        else:
            time_s, steps, cm_per_step = self.time_s, self.speed_cm_s, self.step_s
        first, stop = np.searchsorted(time_s, spans.start), np.searchsorted(time_s, spans.end)
        sums = np.array([steps[low:high].sum(dtype=np.float64) for low, high in zip(first, stop, strict=True)])
        return sums * cm_per_step / 100, (stop - first) * self.step_s

    def mean_speeds(self, start: Doubles, end: Doubles) -> Doubles:
        """NaN for a stretch without a known speed."""
        sums = np.append(0, np.cumsum(self.speed_cm_s, dtype=np.float64))
        first, stop = np.searchsorted(self.time_s, start), np.searchsorted(self.time_s, end)
        return (sums[stop] - sums[first]) / np.where(stop > first, stop - first, np.nan)


def _track_of_places(frames: np.ndarray, places: np.ndarray, cm_per_pixel: float) -> SpeedTrack:
    """`places` are pixels as complex numbers. The speed at a frame is taken between the frames on either side."""
    frames, firsts = np.unique(frames, return_index=True)
    places = places[firsts]
    later = np.minimum(np.searchsorted(frames, frames + 2), len(frames) - 1)
    known = frames[later] == frames + 2
    speeds = np.abs(places[later] - places)[known] * (cm_per_pixel * FPS / 2)
    return SpeedTrack(exact((frames[known] + 1) / FPS), speeds, 1 / FPS, Trajectory(frames, places, cm_per_pixel))


def tracker_scale(settings: ClockSettings, preset: str) -> float:
    """Centimetres a pixel. `preset` is the run's, which tells rats from mice if the settings do not."""
    if settings.arena and settings.px_per_cm:
        raise UsageError("Give either --arena or --px-per-cm, not both.")
    if settings.px_per_cm:
        return 1 / settings.px_per_cm
    arena = settings.arena or ("rat" if preset == "rat" else "mouse")
    if not settings.arena:
        log.info(
            f"Speeds are those of the tracker's {arena} arena, at {1 / _CM_PER_PIXEL[arena]:g} pixels a cm, as the "
            f"run's preset is {preset}. For another, give --arena or --px-per-cm."
        )
    return _CM_PER_PIXEL[arena]


def tracker_speeds(path: Path, cm_per_pixel: float, progress: bool) -> dict[str, SpeedTrack]:
    query = (
        "SELECT ANIMALID, FRAMENUMBER, MASS_X, MASS_Y FROM DETECTION WHERE rowid BETWEEN ? AND ? "
        f"AND ANIMALID NOTNULL AND FRAMENUMBER NOTNULL AND MASS_X >= {LEAST_X} AND MASS_Y NOTNULL"
    )
    frames, places = defaultdict(list), defaultdict(list)
    with reading(path) as database:
        if not columns_of(database, "DETECTION"):
            return {}
        first, last = (database.execute(f"SELECT {end}(rowid) FROM DETECTION").fetchone()[0] for end in ("min", "max"))
        if first is not None and last - first > 10 * LAST_FRAME:
            raise InputError(f"{path}: DETECTION is damaged (its IDs run up to {last}). Add --no-speeds.")
        lows = range(0) if first is None else range(first, last + 1, _ROWS_PER_READ)
        with progress_bar("Reading positions", len(lows), progress and len(lows) > 1) as advance:
            for low in lows:
                values = chain.from_iterable(database.execute(query, (low, min(low + _ROWS_PER_READ - 1, last))))
                try:
                    rows = np.fromiter(values, np.float64).reshape(-1, 4)
                    if not (np.abs(rows) <= LAST_FRAME).all():
                        raise ValueError("it holds impossible numbers")
                except ValueError as error:
                    raise InputError(f"{path}: DETECTION is damaged ({error}). Add --no-speeds.") from None
                for animal in pd.unique(rows[:, 0]):
                    own = rows[rows[:, 0] == animal]
                    frames[int(animal)].append(own[:, 1].astype(np.int32))
                    places[int(animal)].append((own[:, 2] + 1j * own[:, 3]).astype(np.complex64))
                advance(1)
    return {
        str(animal): _track_of_places(
            np.concatenate(frames.pop(animal)), np.concatenate(places.pop(animal)), cm_per_pixel
        )
        for animal in sorted(frames)
    }


def _as_we_write_it(path: Path) -> pd.DataFrame | None:
    """Hours of video give millions of rows, which the general reader would take minutes over."""
    try:
        table = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=_SPEED_TYPES))
        speeds = table.to_pandas()
    except (pa.ArrowException, OSError, ValueError):
        return None
    if list(speeds) != list(_SPEED_TYPES) or not np.isfinite(speeds.time_s).all():
        return None
    return speeds.assign(animal=speeds.animal.str.strip().str.normalize("NFC"))


def read_speeds(path: Path) -> pd.DataFrame:
    """`time_s, animal, speed_cm_s`, and `file` if the table has it."""
    check_is_file(path)
    if (speeds := _as_we_write_it(path)) is not None:
        return speeds
    table = read_table(path)
    header = find_header(table, ("time",), ANIMAL_NAMES, ("speedcm",))
    time = table.column(header, ("time",), SECONDS_PER_UNIT) if header else None
    if header is None or time is None:
        raise InputError(f"{path}: needs the columns {', '.join(_SPEED_TYPES)}. Mend it, or add --no-speeds.")
    speed = table.column(header, ("speedcm",), ("s", ""))
    animal, rows = table.column(header, ANIMAL_NAMES), data_rows(table, header, [time])
    file = file_column(table, header, rows, (time, speed, animal))
    records = [
        (
            seconds(table, header, row, time, "time"),
            row[animal],
            float(table.optional_number(row, speed, "speed")),
            row[file],
        )
        for row in rows
    ]
    report_warnings(table)
    speeds = pd.DataFrame(records, columns=[*_SPEED_TYPES, "file"])
    return speeds.drop(columns="file") if file is None else speeds


def table_speeds(path: Path, placement: Placement) -> dict[str, SpeedTrack]:
    speeds = read_speeds(path)
    if "file" in speeds and not placement.shifts_s and speeds.file.nunique() > 1:
        raise InputError(f"{path}: has a file column, but the events have none. Give both or neither one.")
    if "file" not in speeds and len(placement.shifts_s) > 1:
        raise InputError(f"{path}: needs a file column, as the events have one. Add it, or add --no-speeds.")
    if "file" in speeds:
        speeds = placement.shifted(speeds, "time_s")
    if speeds.empty:
        log.warning(f"{path}: holds no speeds for the recordings that the events name.")
    tracks = {}
    for animal, rows in speeds.sort_values("time_s", kind="stable").groupby("animal"):
        time_s, speed = exact(rows.time_s), rows.speed_cm_s.to_numpy(float)
        steps_s, known = np.diff(time_s), np.isfinite(speed)
        if not steps_s.all():
            raise InputError(
                f"{path}: animal {animal!r} has two speeds at {time_s[steps_s.argmin()]:g} s. Keep one row for each."
            )
        # Rounded times make the median step a little off, so it only tells which steps are no gaps.
        step_s = steps_s[steps_s < 1.5 * np.median(steps_s)].mean() if len(steps_s) else 0
        tracks[str(animal)] = SpeedTrack(time_s[known], speed[known], step_s)
    return tracks
