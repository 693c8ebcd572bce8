"""The chain, on two rats whose places, roles and calls are known. The video begins 1 s into the audio."""

import shutil
from contextlib import ExitStack
from itertools import count
from unittest.mock import patch

import av
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import usvnet
from usvnet.attribution.footage import SHOWN_PX
from usvnet.cameras.files import write_cameras
from usvnet.cameras.model import looking_at
from usvnet.reporting.later_steps import step_summary
from usvnet.simulate.rats.body import RatBuild, rat_body
from usvnet.simulate.rats.postures import posture
from usvnet.simulate.rats.render import Pinhole, render
from usvnet.store.run_store import RunStore

from arrays import array_file, heard, noise
from commands import usvnet_command
from signals import save
from simulators.footage import write_video

FPS, SIZE_PX, OFFSET_S = 25, (160, 120), 1
CAMERAS = tuple(looking_at((x_m, -0.6, 0.25), (0, 0, 0.05), 150, SIZE_PX) for x_m in (-0.3, 0.3))
LEFT_M, RIGHT_M = np.array([-0.15, 0.05, 0.03]), np.array([0.1, -0.12, 0.03])
# In the audio. The tracks change places 0.8 s into the video, and their names are unsure from 1.4 s.
CALLS = {0.3: LEFT_M, 1.2: LEFT_M, 1.5: RIGHT_M, 2.1: LEFT_M, 2.7: LEFT_M}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("session")
    save(folder / "day1.wav", (noise(3) + sum(heard(place_m, start_s, 3) for start_s, place_m in CALLS.items())).T)
    array_file(folder / "array.yaml")
    write_cameras(folder / "cameras.yaml", CAMERAS, None, "")
    for name in ("left", "right"):
        # Each frame's grey says which frame it is.
        frames = (np.full(SIZE_PX[::-1], 20 + 4 * frame, np.uint8) for frame in range(2 * FPS))
        write_video(folder / f"{name}.mp4", frames, count(0, 1 / FPS), FPS)
    (folder / "scored").mkdir()
    rows = [
        (frame / FPS, animal, *place_m, 1 if frame < 35 else 0.55)
        for frame in range(2 * FPS)
        for animal, place_m in zip(("1", "Bo") if frame < 20 else ("Bo", "1"), (LEFT_M, RIGHT_M), strict=True)
    ]
    columns = ["time_s", "animal", "x_m", "y_m", "z_m", "identity_confidence"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "scored/noses.csv", index=False)
    events = "event,start_s,end_s,actor,partner\npinning,0,0.8,Bo,1\nsolitary,0.8,1.4,,\npouncing,1.4,2,Bo,1\n"
    (folder / "scored/events.csv").write_text(events)
    return folder


def keywords(session, **changes):
    files = {"array": "array.yaml", "cameras": "cameras.yaml", "behaviour": "scored"}
    usual = {name: session / file for name, file in files.items()} | {"offset_s": OFFSET_S, "figures": False}
    return usual | {"video": [session / "left.mp4", session / "right.mp4"]} | changes


@pytest.fixture(scope="module")
def run(session):
    """The other steps' figures are tested with them, and would take most of the time."""
    flags = [part for name in ("array", "cameras", "behaviour") for part in (f"--{name}", keywords(session)[name])]
    flags += ["--video", session / "left.mp4", "--video", session / "right.mp4", "--offset-s", OFFSET_S]
    with patch("usvnet.repertoire.results.save_figure"), patch("usvnet.linking.step.Links._save_figures"):
        result = usvnet_command("attribute", session / "day1.wav", *flags, "--film-s", 0.1, 0.6, "-o", session / "run")
    assert result.status == 0, result.err
    assert "5 call(s), 3 with a caller, 3 with a role" in result.out and "unsure whose nose" in result.err
    assert "The names of 1 of 4 callers are unsure" in result.err
    return session / "run"


def test_each_call_has_its_behaviour_caller_and_role_and_an_unsure_name_is_withheld(run):
    table = pd.read_csv(run / "attributions.csv", dtype=str, keep_default_na=False)
    assert table[["behaviour", "caller", "role", "role_name", "likely_caller", "reason"]].to_numpy().tolist() == [
        ["", "", "", "", "", "not filmed"],
        ["pinning", "1", "partner", "pinned", "1", ""],
        ["pinning", "Bo", "actor", "pinning", "Bo", ""],
        ["solitary", "Bo", "", "", "Bo", ""],
        ["pouncing", "", "actor", "pouncing", "Bo", "identity unsure"],
    ]
    assert table.video_s.astype(float).tolist() == pytest.approx(np.array([*CALLS]) - OFFSET_S, abs=0.01)
    assert table.cluster.astype(int).between(1, 60).all()


def test_the_steps_results_stand_alone_and_the_role_is_exported(run, tmp_path):
    assert usvnet.open_run(run).locations.caller.tolist() == ["", "1", "Bo", "Bo", ""]
    assert usvnet_command("export", run, "--format", "csv", "-o", tmp_path / "out").status == 0
    (calls,) = (pd.read_csv(path) for path in tmp_path.rglob("calls.csv"))
    assert calls.role.fillna("").tolist() == ["", "partner", "actor", "", "actor"]
    assert "3 have a caller, and 3 a role" in step_summary(RunStore(run), "attribute").findings[0]
    assert Image.open(run / "attribute/callers.png").width > 1000


def test_a_step_that_is_repeated_without_its_offset_says_so(session, run, tmp_path, caplog):
    copy = shutil.copytree(run, tmp_path / "run")
    usvnet.link(copy, session / "scored/events.csv", figures=False, shuffles=0)
    with patch("usvnet.localisation.step.save_figure"):
        usvnet.locate(copy, array=session / "array.yaml", noses=session / "scored/noses.csv")
    assert "last used with --offset-s 1," in caplog.text and "last used with --nose-offset-s 1," in caplog.text


def test_the_film_shows_the_caller_in_the_right_frame_as_its_slowed_call_sounds(run):
    with av.open(str(run / "attribute/callers.mp4")) as film:
        screens = {round(frame.time, 1): frame for frame in film.decode(video=0)}
    with av.open(str(run / "attribute/callers.mp4")) as film:
        sound, rate_hz = (
            np.hstack([frame.to_ndarray()[0] for frame in film.decode(audio=0)]),
            film.streams.audio[0].rate,
        )
    assert len(screens) == pytest.approx(50, abs=1)
    # The calls begin 0.1 and 0.4 s after the film does, last 40 ms and sweep from 50 to 65 kHz.
    loud_s = np.flatnonzero(np.abs(sound) > 0.3) / rate_hz
    assert (loud_s.min(), loud_s.max()) == pytest.approx((1, 4.4), abs=0.06)
    assert 5000 < np.abs(np.fft.rfft(sound)).argmax() * rate_hz / len(sound) < 6500
    for film_s, frame, place_m in ((1.1, 5, LEFT_M), (4.2, 13, RIGHT_M)):
        screen = screens[film_s].to_ndarray(format="rgb24").astype(int)
        assert screen[40, 5].mean() == pytest.approx(20 + 4 * frame, abs=2)
        for view, camera in enumerate(CAMERAS):
            picture = screen[30:390, view * SHOWN_PX : (view + 1) * SHOWN_PX]
            red = np.argwhere(picture[..., 0] - picture[..., 1] > 120)[:, ::-1]
            distances = np.linalg.norm(red - (camera.project(place_m) + 0.5) * SHOWN_PX / SIZE_PX[0], axis=1)
            assert ((distances > 12) & (distances < 19)).sum() > 100


def test_again_after_a_correction_it_detects_nothing_and_keeps_the_clusters(session, run, tmp_path):
    copy = shutil.copytree(run, session / "again")
    before = pd.read_csv(copy / "attributions.csv", dtype={"call_id": str})
    usvnet.open_run(copy).review().reject([before.call_id[2]])
    assert usvnet.open_run(copy).step("attribute").outdated
    with (
        patch("usvnet.pipeline.update._analyse", side_effect=AssertionError),
        patch("usvnet.repertoire.results.save_figure"),
    ):
        after = usvnet.attribute_calls(session / "day1.wav", copy, **keywords(session))
    assert after.cluster.tolist() == before.cluster.drop(2).tolist()
    assert not (copy / "attribute/callers.mp4").exists()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cameras": None}, "usvnet calibrate"),
        ({"offset_s": 5}, "Check --offset-s"),
        ({"film_s": (3, 4)}, "between 0.00 and 2.00 s"),
        ({"counts": "1,2"}, "five numbers"),
        ({"names": ["Ann", "Bo"]}, "already labelled"),
        ({"behaviour": None, "names": ["Ann"]}, "--name for each"),
        ({"behaviour": None, "video": None}, "--video twice"),
        ({"behaviour": None, "keypoint_model": "none.pt"}, "no such file"),
        ({"cameras": [looking_at((0, -0.6, 0.2), (0, 0, 0), 600, (640, 480))] * 2}, "calibrated on 640 x 480"),
        ({"cameras": [looking_at((1, 0, 0.2), (1, 1, 0), 150, SIZE_PX)] * 2}, "same axes as the microphones"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(session, tmp_path, changes, cause):
    if isinstance(changes.get("cameras"), list):
        write_cameras(tmp_path / "other.yaml", changes["cameras"], None, "")
        changes = {"cameras": tmp_path / "other.yaml"}
    with pytest.raises(usvnet.UsageError, match=cause):
        usvnet.attribute_calls(session / "day1.wav", tmp_path / "run", **keywords(session, **changes))
    assert not (tmp_path / "run").exists()


def test_one_session_goes_into_one_run(session, run, tmp_path):
    other = shutil.copy(session / "day1.wav", tmp_path / "day2.wav")
    for paths, out in (([session / "day1.wav", other], tmp_path / "run"), (other, run)):
        with pytest.raises(usvnet.UsageError, match="one session at a time"):
            usvnet.attribute_calls(paths, out, **keywords(session))


def test_from_rendered_masks_under_one_set_of_names_and_again_with_a_pin(tmp_path):
    """Two rats stand apart, and the one on the left calls."""
    rng, places_m = np.random.default_rng(0), [(x_m, -0.7, 0.3) for x_m in (-0.3, 0.3)]
    bodies = [
        rat_body(posture("walking", rng, x_m, 0, heading), RatBuild()) for x_m, heading in ((-0.15, 3), (0.15, 0))
    ]
    for view, place_m in enumerate(places_m):
        (tmp_path / str(view)).mkdir()
        mask = render(bodies, Pinhole.looking_at(place_m, (0, 0, 0.05), 400, (384, 256))).mask
        for frame in range(8):
            Image.fromarray(mask).save(tmp_path / f"{view}/{frame}.png")
    cameras = [looking_at(place_m, (0, 0, 0.05), 400, (384, 256)).model_dump(mode="json") for place_m in places_m]
    array, run = array_file(tmp_path / "array.yaml", cameras=cameras, arena_radius_m=0.35), tmp_path / "run"
    audio = save(tmp_path / "a.wav", (noise(0.32) + heard(bodies[0].points_m[0], 0.14, 0.32)).T)
    given = {"array": array, "masks": [tmp_path / "0", tmp_path / "1"], "fps": FPS, "figures": False}
    (tmp_path / "pins.csv").write_text("frame,animal,side\n2,Ann,right\n2,Bo,left\n")
    with ExitStack() as stack:
        for module in ("repertoire.results", "localisation.step", "behaviour.outputs", "behaviour.images.labelling"):
            stack.enter_context(patch(f"usvnet.{module}.save_figure"))
        assert usvnet.attribute_calls(audio, run, names=["Ann", "Bo"], **given).caller.tolist() == ["Ann"]
        before = {name: pd.read_csv(run / f"behaviour/{name}.csv") for name in ("keypoints", "keypoints_3d", "noses")}
        with patch("usvnet.behaviour.images.labelling.scan_views", side_effect=RuntimeError):
            assert usvnet.attribute_calls(run, pins=tmp_path / "pins.csv", **given).caller.tolist() == ["Bo"]
            for name, table in before.items():
                after = pd.read_csv(run / f"behaviour/{name}.csv").replace({"animal": {"Ann": "Bo", "Bo": "Ann"}})
                assert set(table.animal) == {"Ann", "Bo"} and len(table.merge(after)) == len(table)
            assert usvnet.open_run(run).step("locate").outdated is None
            usvnet.label_behaviour(run / "behaviour", masks=given["masks"], fps=FPS, cameras=array, names=["Cy", "Di"])
            assert "noses.csv has changed" in usvnet.open_run(run).step("locate").outdated
            Image.fromarray(~mask).save(tmp_path / "1/7.png")
            with pytest.raises(RuntimeError):
                usvnet.attribute_calls(run, **given)
