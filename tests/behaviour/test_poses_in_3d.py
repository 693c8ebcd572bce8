"""Two views of a tracker, and Anipose's tables, through `usvnet behaviour`."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import usvnet
from usvnet.behaviour.poses.anipose import read_anipose_table
from usvnet.cameras.files import write_cameras

from commands import usvnet_command
from simulators.stick_animals import CAMERAS, FPS, POINTS, bodies_m, circling_m, wrestling_m

PARTS = ["Snout", *POINTS[1:]]
# From Anipose's millimetres to the arena's metres.
TO_ARENA = np.column_stack([Rotation.from_rotvec([2, 0.3, -1]).as_matrix() / 1000, [0.1, -0.4, 0.3]])


@pytest.fixture
def cameras(tmp_path):
    write_cameras(tmp_path / "cameras.yaml", CAMERAS, TO_ARENA, "")
    return tmp_path / "cameras.yaml"


def deeplabcut_file(path, xy_px, animals):
    columns = pd.MultiIndex.from_product(
        [["DLC"], animals, PARTS, ["x", "y", "likelihood"]], names=["scorer", "individuals", "bodyparts", "coords"]
    )
    cells = np.concatenate([xy_px, np.full((*xy_px.shape[:3], 1), 0.95)], axis=3)
    pd.DataFrame(cells.reshape(len(xy_px), -1), columns=columns).to_csv(path)
    return path


def anipose_table(xyz_m, names):
    """As `anipose triangulate` writes it with `axes` and a `reference_point`. `names` go with the points in order."""
    turn, centre = Rotation.from_rotvec([0.5, 1, 0]).as_matrix(), np.array([10.0, -20, 300])
    points = (xyz_m.reshape(len(xyz_m), -1, 3) - TO_ARENA[:, 3]) @ np.linalg.inv(TO_ARENA[:, :3]).T @ turn.T - centre
    columns = {}
    for name, own in zip(names, points.swapaxes(0, 1), strict=True):
        columns |= dict(zip([f"{name}_{axis}" for axis in "xyz"], own.T, strict=True))
        columns |= {f"{name}_error": 1.5, f"{name}_ncams": 2.0, f"{name}_score": 0.9}
    columns |= {f"M_{row}{column}": value for (row, column), value in np.ndenumerate(turn)}
    columns |= {f"center_{at}": value for at, value in enumerate(centre)}
    return pd.DataFrame(columns | {"fnum": np.arange(len(points))})


def noses_m(folder, animals):
    table = pd.read_csv(folder / "noses.csv")
    return np.stack([table.loc[table.animal == name, ["x_m", "y_m", "z_m"]] for name in animals], axis=1)


def test_two_trackers_with_names_of_their_own_and_a_swap_give_one_set_of_noses(tmp_path, cameras):
    xyz_m = circling_m(4)
    left, right = (camera.project(xyz_m) for camera in CAMERAS)
    right[60:] = right[60:, ::-1].copy()
    files = (
        deeplabcut_file(tmp_path / "a.csv", left[:, ::-1], ["m", "f"]),
        deeplabcut_file(tmp_path / "b.csv", right, ["x", "y"]),
    )
    command = "behaviour", "--poses", *files, "--fps", FPS, "-o", tmp_path / "out"
    assert "need --cameras" in usvnet_command(*command).err
    assert usvnet_command(*command, "--cameras", cameras, "--offset-s", 2).status == 0
    assert noses_m(tmp_path / "out", "fm") == pytest.approx(xyz_m[:, :, 0], abs=2e-4)
    events, keypoints = (pd.read_csv(tmp_path / "out" / name) for name in ("events.csv", "keypoints.csv"))
    assert set(events.actor) == set(keypoints.animal) == {"m", "f"} and events.identity_confidence.min() > 0.99
    assert keypoints.time_s.min() == 2 and set(keypoints.view) == {"a", "b"}


def test_tracks_that_were_broken_into_pieces_are_joined_under_the_users_names(tmp_path, cameras):
    xyz_m, files = circling_m(2), []
    for name, camera in zip("ab", CAMERAS, strict=True):
        pieces = np.tile(camera.project(xyz_m), (1, 2, 1, 1))
        pieces[:20, 2:] = pieces[20:, :2] = np.nan
        files.append(deeplabcut_file(tmp_path / f"{name}.csv", pieces, list("wxyz")))
    usvnet.label_behaviour(tmp_path / "out", poses=files, fps=FPS, cameras=cameras, names=["Ann", "Bo"])
    assert noses_m(tmp_path / "out", ["Ann", "Bo"]) == pytest.approx(xyz_m[:, :, 0], abs=2e-4)


def test_one_view_from_above_says_where_the_given_names_are_unsure(tmp_path):
    file = deeplabcut_file(tmp_path / "top.csv", wrestling_m(1)[..., :2] * 1000 + 500, ["x", "y"])
    marks = [{"px": (500 + 1000 * x, 500 + 1000 * y), "m": (x, y)} for x, y in [(0, 0), (0.1, 0), (0, 0.1)]]
    usvnet.label_behaviour(tmp_path / "out", poses=file, fps=FPS, names=["Ann", "Bo"], landmarks=marks, nose_height_m=0)
    noses = pd.read_csv(tmp_path / "out/noses.csv")
    assert noses.iloc[0][["animal", "x_m", "identity_confidence"]].tolist() == ["Ann", -0.15, 1]
    assert noses.identity_confidence.iloc[-1] < 0.7


@pytest.mark.parametrize("form", ["rat{}_{}", "{1}{0}", "a file each"])
def test_aniposes_points_come_out_in_the_arenas_frame(tmp_path, cameras, form):
    xyz_m = bodies_m([(0, -0.2, 0, 0), (1, -0.2, 0, 0)], [(0, 0.035, 0, 0), (1, 0.035, 0, 0)])
    if form == "a file each":
        tables = {name: anipose_table(xyz_m[:, at], PARTS) for at, name in enumerate("AB")}
    else:
        tables = {"day1": anipose_table(xyz_m, [form.format(animal, part) for animal in "AB" for part in PARTS])}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    files, animals = [tmp_path / f"{name}.csv" for name in tables], ["ratA", "ratB"] if "rat" in form else ["A", "B"]
    with pytest.raises(usvnet.UsageError, match="frame and unit of their own"):
        usvnet.label_behaviour(tmp_path / "out", poses=files, fps=FPS)
    events = usvnet.label_behaviour(tmp_path / "out", poses=files, fps=FPS, cameras=cameras)
    assert noses_m(tmp_path / "out", animals) == pytest.approx(xyz_m[:, :, 0], abs=2e-4)
    assert events.actor[events.event == "nose_contact"].tolist() == animals[:1]


def test_aniposes_table_saved_by_a_spreadsheet_and_points_that_one_camera_saw(tmp_path):
    xyz_m = circling_m(1)[:, :1]
    table = anipose_table(xyz_m, PARTS)
    table.loc[3, "Snout_ncams"] = 1
    table.to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    tracks = read_anipose_table(tmp_path / "a.csv", TO_ARENA)
    assert tracks.xy == pytest.approx(xyz_m) and tracks.confidence[2:5, 0, 0].tolist() == [0.9, 0, 0.9]
    table.drop(columns="M_11").to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(usvnet.InputError, match="M_00 to M_22"):
        read_anipose_table(tmp_path / "a.csv", TO_ARENA)
