"""Cameras from known points, judged by where they put points that they were not given."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import usvnet
from usvnet.cameras.files import read_anipose_map, read_cameras
from usvnet.cameras.model import Camera, looking_at
from usvnet.cameras.triangulation import triangulate
from usvnet.localisation.array import read_array

from arrays import array_file
from commands import usvnet_command
from simulators.stick_animals import CAMERAS, POSTS_M, known_points

NOSES_M = np.random.default_rng(1).uniform([-0.18, -0.12, 0.02], [0.18, 0.18, 0.2], (50, 3))
SIZE = "720x576"


@pytest.fixture
def calibrated(tmp_path):
    def calibrate(table, **keywords):
        table.to_csv(tmp_path / "points.csv", index=False)
        errors = usvnet.calibrate(tmp_path / "points.csv", tmp_path / "cameras.yaml", overwrite=True, **keywords)
        return read_cameras(tmp_path / "cameras.yaml"), errors

    return calibrate


def worst_mm(found, true=CAMERAS, axes=(1, 1, 1)):
    pixels = np.stack([camera.project(NOSES_M) for camera in true], axis=1)
    return 1000 * np.linalg.norm(triangulate(found, pixels) - NOSES_M * axes, axis=1).max()


def changed(**fields):
    return tuple(Camera(**camera.model_dump() | fields) for camera in CAMERAS)


@pytest.mark.parametrize(
    ("lens", "place_m", "opencv_px"),
    [
        (
            {"dist_coeffs": [-0.3, 0.1, 0.002, -0.001, 0.02], "tvec_m": [0.02, 0.1, 0.7]}
            | {"camera_matrix": [[900, 0, 640], [0, 910, 360], [0, 0, 1]]},
            (0.2, -0.15, 0.08),
            (985.598, 447.388),
        ),
        (
            {"dist_coeffs": [-0.05, 0.02, -0.004, 0.001], "tvec_m": [0.02, 0.1, 0.5], "fisheye": True}
            | {"camera_matrix": [[400, 0, 640], [0, 410, 360], [0, 0, 1]]},
            (0.4, -0.15, 0.08),
            (992.959, 418.277),
        ),
    ],
)
def test_projection_is_opencvs_also_in_a_mirrored_frame_and_rays_undo_it(lens, place_m, opencv_px):
    camera, mirror = Camera(rvec=[1.7, 0.1, 0], **lens), np.diag([1.0, -1, 1])
    for own, own_m in ((camera, place_m), (camera.in_frame(2, mirror, np.ones(3)), 2 * mirror @ place_m + 1)):
        assert own.project(own_m) == pytest.approx(opencv_px, abs=1e-3)
        centre_m, direction = own.rays(np.array(opencv_px))
        assert direction == pytest.approx((own_m - centre_m) / np.linalg.norm(own_m - centre_m), abs=1e-5)


def test_the_command_reports_each_point_and_writes_what_an_array_file_reads(tmp_path):
    table = known_points(POSTS_M)
    table[["x_m", "y_m", "z_m"]] *= 100
    table.loc[3, ["x2_px", "y2_px"]] = np.nan
    table.rename(columns=lambda name: name.replace("_m", " (cm)")).to_csv(tmp_path / "p.csv", sep=";", decimal=",")
    command = "calibrate", tmp_path / "p.csv", "--size", SIZE, "-o"
    result = usvnet_command(*command, tmp_path / "cameras.yaml")
    assert result.status == 0 and "P9" in result.out and "Warning" not in result.err
    assert "-0.30, -0.60, 0.30" in result.err
    array = array_file(tmp_path / "array.yaml")
    array.write_text(array.read_text() + "\n" + (tmp_path / "cameras.yaml").read_text())
    assert worst_mm(read_array(array).cameras) < 2 and read_cameras(array)[0].size_px == (720, 576)
    assert "already exists" in usvnet_command(*command, tmp_path / "cameras.yaml").err
    assert "would be lost" in usvnet_command(*command, array, "--overwrite").err


@pytest.mark.parametrize("size", [SIZE, None])
def test_a_stretched_cropped_and_distorted_picture(calibrated, size):
    true = changed(camera_matrix=[[450, 0, 330], [0, 640, 340], [0, 0, 1]], dist_coeffs=[-0.15, 0, 0, 0])
    assert worst_mm(calibrated(known_points(POSTS_M, true), size=size)[0], true) < 4


@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [0, 1, 2, 3, 4], [0, 1, 2, 8, 9]])
def test_few_points_or_the_floor_alone_need_the_size_and_are_warned_of(calibrated, caplog, rows):
    with pytest.raises(usvnet.UsageError, match="--size"):
        calibrated(known_points(POSTS_M[rows]))
    assert worst_mm(calibrated(known_points(POSTS_M[rows]), size=SIZE)[0]) < 6
    assert "some raised" in caplog.text


@pytest.mark.parametrize("rows", [slice(None), slice(5)])
def test_mirrored_axes_keep_heights_upward_and_are_warned_of(calibrated, caplog, rows):
    table = known_points(POSTS_M[rows])
    assert worst_mm(calibrated(table.assign(y_m=-table.y_m), size=SIZE)[0], axes=(1, -1, 1)) < 6
    assert "axes are mirrored" in caplog.text


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ({(7, "z_m"): 1.5}, "its place"),
        ({(0, "x_m"): 0.2}, "its place"),
        ({(4, "x2_px"): 400}, "view 2"),
        ({(2, "y_m"): 0.02, (6, "y1_px"): 100}, "view 1"),
    ],
)
def test_a_mistyped_point_is_named_and_left_out(calibrated, caplog, typed, advice):
    table = known_points(POSTS_M)
    for cell, value in typed.items():
        table.loc[cell] = value
    cameras, errors = calibrated(table, size=SIZE)
    assert set(errors.index[~errors.used]) == {row for row, _ in typed}
    assert worst_mm(cameras) < 3 and advice in caplog.text


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (known_points(POSTS_M[:3]), "4 or more"),
        (known_points(np.outer(np.arange(8), [0.02, 0.01, 0.01])), "not on one line"),
        (known_points(POSTS_M).eval("x_m = x_m * 100"), "x_cm"),
        (known_points(POSTS_M).drop(columns="z_m"), "needs a header"),
        (known_points(POSTS_M).assign(y2_px=np.nan), "both, or neither"),
        (known_points(POSTS_M).eval("x1_px = x1_px * 2"), "Check --size"),
        (known_points(POSTS_M).assign(x_m=POSTS_M[::-1, 1], y_m=np.roll(POSTS_M[:, 0], 3)), "fits no camera"),
        (known_points(POSTS_M, [CAMERAS[0]] * 2), "do not settle"),
    ],
)
def test_points_that_cannot_give_cameras_are_refused(calibrated, tmp_path, table, cause):
    with pytest.raises(usvnet.UsvnetError, match=cause):
        calibrated(table, size=SIZE)
    assert not (tmp_path / "cameras.yaml").exists()


def test_a_view_straight_down_on_the_floor_alone_says_how_rough_it_is(calibrated, caplog):
    true = CAMERAS[0], looking_at((0, 0, 0.8), (0, 0, 0), 620, (720, 576))
    assert worst_mm(calibrated(known_points(POSTS_M[:5], true), size=SIZE)[0], true) < 20
    assert "would be placed to within" in caplog.text


def anipose_file(path, turn):
    """In millimetres, with a point p of the arena at `1000 * turn @ p + 50`, and a third camera listed first."""
    text = ""
    for number, (name, camera) in enumerate(zip("CAB", (CAMERAS[1], *CAMERAS), strict=True)):
        rotation = camera.rotation @ turn.T
        text += f'[cam_{number}]\nname = "{name}"\nsize = [ 720, 576,]\ndistortions = [ 0.0, 0.0, 0.0, 0.0, 0.0,]\n'
        text += f"matrix = {np.array(camera.camera_matrix).tolist()}\n"
        text += f"rotation = {Rotation.from_matrix(rotation).as_rotvec().tolist()}\n"
        text += f"translation = {(1000 * np.array(camera.tvec_m) - rotation @ np.full(3, 50)).tolist()}\n\n"
    path.write_text(text + "[metadata]\nadjusted = false\nerror = 0.4\n")
    return path


@pytest.mark.parametrize("y_sign", [1, -1])
@pytest.mark.parametrize("rows", [slice(3), slice(None)])
def test_aniposes_cameras_are_brought_into_the_arena(calibrated, tmp_path, rows, y_sign):
    turn, table = Rotation.from_rotvec([1, -2, 0.5]).as_matrix(), known_points(POSTS_M[rows])
    table["y_m"] *= y_sign
    table.loc[table.index == 6, "x_m"] = 0.05
    toml = anipose_file(tmp_path / "calibration.toml", turn)
    cameras, errors = calibrated(table, anipose=toml, camera_names=["A", "B"])
    assert worst_mm(cameras, axes=(1, y_sign, 1)) < 4 and list(errors.used) == list(table.index != 6)
    in_anipose = np.column_stack([1000 * NOSES_M @ turn.T + 50, np.ones(len(NOSES_M))])
    mapped_m = in_anipose @ read_anipose_map(tmp_path / "cameras.yaml").T
    assert mapped_m == pytest.approx(NOSES_M * (1, y_sign, 1), abs=0.004)


def test_aniposes_cameras_must_be_the_right_ones(calibrated, tmp_path):
    toml, table = anipose_file(tmp_path / "calibration.toml", np.eye(3)), known_points(POSTS_M)
    with pytest.raises(usvnet.UsageError, match="C, A, B"):
        calibrated(table, anipose=toml)
    with pytest.raises(usvnet.InputError, match="order of the views"):
        calibrated(table, anipose=toml, camera_names=["B", "A"])
    with pytest.raises(usvnet.UsageError, match="own frame and unit"):
        read_cameras(toml)
    toml.write_text(toml.read_text().replace("rotation", "turn"))
    with pytest.raises(usvnet.InputError, match="incomplete"):
        calibrated(table, anipose=toml, camera_names=["A", "B"])


def test_real_cameras_from_five_clips_place_the_noses_of_the_others(calibrated, data):
    clips = pd.read_csv(data / "rat-array/clips.csv", dtype={"clip": str}).set_index("clip")[:10]
    pixels = pd.read_csv(data / "rat-array/nose_pixels.csv", dtype={"clip": str}).set_index(["clip", "animal", "view"])
    pixels = pixels.sort_index().loc[clips.index, ["x_px", "y_px"]].to_numpy(float).reshape(-1, 2, 2)
    places_m = clips.filter(like="nose").to_numpy().reshape(-1, 3)
    table = known_points(places_m[:10])
    table[["x1_px", "y1_px", "x2_px", "y2_px"]] = pixels[:10].reshape(-1, 4)
    errors_m = np.linalg.norm(triangulate(calibrated(table, size=SIZE)[0], pixels[10:]) - places_m[10:], axis=1)
    # About the width of a rat's snout.
    assert np.median(errors_m) < 0.01
