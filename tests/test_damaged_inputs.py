"""Poses, noses and tracker databases with seeded damage give a result or a clear error, never a traceback."""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import sleap_io
from hypothesis import given
from hypothesis import strategies as st

from usvnet import UsvnetError
from usvnet._util.spans import Spans
from usvnet.behaviour.poses.labelling import label_poses
from usvnet.behaviour.settings import PoseSettings
from usvnet.events.positions import body_surfaces
from usvnet.events.speeds import tracker_speeds
from usvnet.events.tracker import read_tracker
from usvnet.localisation.array import read_array
from usvnet.localisation.noses import read_noses
from usvnet.settings import packaged_config

from simulators.encounters import POSED
from simulators.footage import deeplabcut_table
from simulators.tracker import TrackerEvent, write_database

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

POINTS, PARTS = POSED["side by side"].points(2)[:6], ["nose", "centre", "tail_base"]
CELLS = ["", " ", "x", "-1", "0.5", "nan", "inf", "1e308", "1e30", "9" * 30, '"', "\0", ",", "\n", "coords", "track"]
STORED_VALUES = [None, "", "x", b"\xff", -1, 0, 0.5, 2**62, -(2**63), 1e308, float("inf")]
DATASETS = [1, "x", [], [b"\xff"], [b"null"], [b"[]"], [[1.5]], np.zeros((1, 2, 3, 4)), np.zeros(2, "i4, i4")]
ATTRIBUTES = [-1, 2**62, "x", "null", "[]", "{}", '{"skeletons": [1]}', "[" * 5000, [1, 2], np.bytes_(b"I1\n.")]


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    folder = tmp_path_factory.mktemp("good")
    deeplabcut_table(POINTS).to_csv(folder / "deeplabcut.csv")
    shutil.copyfile(Path(__file__).parent / "stored/behaviour-deeplabcut.h5", folder / "deeplabcut.h5")
    heading = ",".join(["track,frame_idx", *(f"{part}.{axis}" for part in PARTS for axis in "xy")])
    rows = [",".join(map(str, ["AB"[at], frame, *POINTS[frame, at].ravel()])) for frame, at in np.ndindex(6, 2)]
    (folder / "sleap.csv").write_text("\n".join([heading, *rows]))
    skeleton, video = sleap_io.Skeleton(list(PARTS)), sleap_io.Video("a.mp4", open_backend=False)
    tracks = [sleap_io.Track(name) for name in "AB"]
    frames = [
        sleap_io.LabeledFrame(
            video,
            frame,
            [
                sleap_io.PredictedInstance.from_numpy(xy, skeleton=skeleton, point_scores=np.ones(3), track=track)
                for xy, track in zip(animals, tracks, strict=True)
            ],
        )
        for frame, animals in enumerate(POINTS)
    ]
    sleap_io.save_slp(sleap_io.Labels(frames), str(folder / "sleap.slp"))
    with h5py.File(folder / "sleap.h5", "w") as file:
        file.update(tracks=POINTS.transpose(1, 3, 2, 0), point_scores=np.ones((2, 3, 6)))
        file.update(track_names=[b"A", b"B"], node_names=[part.encode() for part in PARTS])
        file["tracks"].attrs["dims"] = '["track", "xy", "node", "frame"]'
    (folder / "noses.csv").write_text("file,time_s,animal,x_m,y_m,z_m\na.wav,0,A,0.1,0.1,0\na.wav,1,A,0.2,0.1,0\n")
    events = [TrackerEvent("Contact", 1, 3, 1, 2), TrackerEvent("USV seq", 0, 4, description="a")]
    write_database(folder / "tracker.sqlite", events, 5, {1: np.full((5, 2), 100.0)}, paused=[2], mask_pixels={1: [9]})
    for path in folder.iterdir():
        read(path)
    return folder


def read(path):
    if path.suffix == ".sqlite":
        read_tracker(path)
        if tracks := tracker_speeds(path, 1, progress=False):
            body_surfaces(path, Spans.union([0], [1]), {animal: track.trajectory for animal, track in tracks.items()})
    elif path.stem == "noses":
        read_noses(path, read_array(packaged_config("array.yaml")), ["a.wav"])
    else:
        label_poses(path, PoseSettings(fps=30), None)


def copy_of(good, name):
    (good / "damaged").mkdir(exist_ok=True)
    return Path(shutil.copy(good / name, good / "damaged"))


@pytest.mark.parametrize("name", ["deeplabcut.csv", "sleap.csv", "noses.csv"])
@given(st.data())
def test_changed_cells_and_rows(good, name, data):
    rows = [line.split(",") for line in (good / name).read_text().splitlines()]
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.sampled_from(rows))
        at = data.draw(st.integers(0, len(row)))
        row[at : at + data.draw(st.sampled_from([1, 0, 99]))] = data.draw(st.lists(st.sampled_from(CELLS), max_size=1))
    kept = rows[data.draw(st.integers(0, 3)) : data.draw(st.none() | st.integers(0, 6))]
    (path := copy_of(good, name)).write_text("\n".join(map(",".join, kept)))
    with suppress(UsvnetError):
        read(path)


@pytest.mark.parametrize("name", ["deeplabcut.h5", "sleap.slp", "sleap.h5"])
@given(st.data())
def test_changed_datasets_and_attributes(good, name, data):
    with h5py.File(path := copy_of(good, name), "r+") as file:
        names = []
        file.visit(names.append)
        item = file[key := data.draw(st.sampled_from(names))]
        if item.attrs and data.draw(st.booleans()):
            item.attrs[data.draw(st.sampled_from(sorted(item.attrs)))] = data.draw(st.sampled_from(ATTRIBUTES))
        elif getattr(item, "size", 0) and item.dtype.names and data.draw(st.booleans()):
            rows, field = item[()], data.draw(st.sampled_from(item.dtype.names))
            rows[field][-1] = np.array(data.draw(st.sampled_from([-7, 0, 99, 2**62]))).astype(rows[field].dtype)
            item[()] = rows
        else:
            del file[key]
            if (kind := data.draw(st.integers(-2, len(DATASETS) - 1))) == -1:
                file.create_group(key)
            elif kind >= 0:
                file[key] = DATASETS[kind]
    with suppress(UsvnetError):
        read(path)


@given(st.data())
def test_changed_values_and_columns_of_a_database(good, data):
    with closing(sqlite3.connect(path := copy_of(good, "tracker.sqlite"))) as database, database:
        database.execute("PRAGMA synchronous = OFF")
        for table in ("EVENT", "FRAME", "DETECTION"):
            # Without types or keys, as a script that copies a database leaves it.
            columns = [name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [table])]
            database.executescript(
                f"ALTER TABLE {table} RENAME TO old; CREATE TABLE {table} ({', '.join(columns)}); "
                f"INSERT INTO {table} SELECT * FROM old; DROP TABLE old"
            )
            column, change = data.draw(st.sampled_from(columns[:9])), data.draw(st.integers(0, 7))
            if change == 7:
                database.execute(f"ALTER TABLE {table} RENAME COLUMN {column} TO other")
            elif change:
                value = data.draw(st.sampled_from(STORED_VALUES))
                database.execute(f"UPDATE {table} SET {column} = ? WHERE rowid % ? = 0", [value, (change + 1) // 2])
    with suppress(UsvnetError):
        read(path)


@pytest.mark.parametrize("name", ["deeplabcut.csv", "sleap.csv", "deeplabcut.h5", "sleap.slp", "tracker.sqlite"])
@given(st.integers(0, 2**32))
def test_files_cut_short_or_with_changed_bytes(good, name, seed):
    random, content = np.random.default_rng(seed), np.fromfile(good / name, np.uint8)
    if h5py.is_hdf5(good / name):
        # As an interrupted copy leaves it. Random bytes can crash the HDF5 library itself, and the test run with it.
        content[random.choice(np.flatnonzero(content)) :] = 0
    else:
        content[random.choice(np.flatnonzero(content), 4)] = random.integers(0, 256, 4)
    content[: random.integers(len(content)) if seed % 4 == 0 else None].tofile(path := copy_of(good, name))
    with suppress(UsvnetError):
        read(path)
