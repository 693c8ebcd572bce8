import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import ndimage

import usvnet
from usvnet import UsageError
from usvnet.behaviour.images.background import Background
from usvnet.behaviour.keypoints.layout import ANIMAL_STATES, KEYPOINTS, PAIR_STATES
from usvnet.behaviour.settings import VideoSettings
from usvnet.simulate.rats.render import render

from simulators import rat_experiment as rig
from simulators.encounters import Encounter
from simulators.footage import draw_animals
from simulators.rat_encounters import FPS, RatEncounter, rat_encounter

pytestmark = pytest.mark.usefixtures("no_figures")

ARBUR = {"SL": "still", "SO": "solitary", "AP": "approaching", "SNC": "nose_contact", "PIN": "pinning"}
OVALS_FPS, PX_PER_CM = 10, 3
# Where each body point lies on an oval, from its centre (0) to its nose (1).
ALONG = np.array([1, 0.7, 0.4, 0, -1, 0.4, -0.5])[:, None]
# A walks up to B, which it reaches at about 1 s.
MEETING = [(0, 12, 20, 0), (1.1, 35, 20, 0)]


def test_the_real_clips_get_arburs_labels(data, tmp_path):
    """Those labels are a program's, not a person's."""
    clips = pd.read_csv(data / "rat-array/clips.csv", dtype=str).set_index("clip")
    agrees = pd.Series(False, clips.index)
    for clip, label in clips.arbur_behaviour.items():
        views = [data / "rat-array/masks" / clip / side for side in ("left", "right")]
        agrees[clip] = usvnet.label_behaviour(tmp_path / clip, masks=views, fps=25).event.tolist() == [ARBUR[label]]
    assert agrees[clips.arbur_behaviour != "SNC"].all()
    assert agrees[clips.arbur_behaviour == "SNC"].sum() >= 2


def test_a_rendered_pinning_has_its_roles_under_the_names_of_the_noses(tmp_path):
    encounter, every = rat_encounter(np.random.default_rng(0), ("pinning",)), 5
    for name, camera in rig.CAMERAS.items():
        (tmp_path / name).mkdir()
        few = RatEncounter(encounter.poses[::every], [], [])
        for number, grey in enumerate(rig.side_view(few, camera)):
            masked = grey * render(few.bodies(number), camera, has_tails=False).mask
            Image.fromarray(masked).save(tmp_path / name / f"{every * number}.png", compress_level=1)
    views, cameras = [tmp_path / name for name in rig.CAMERAS], rig.write_array(tmp_path / "array.yaml")
    events = usvnet.label_behaviour(tmp_path / "out", masks=views, fps=FPS, cameras=cameras, names=["Ann", "Bea"])
    frames = rig.scored_frames(encounter, events, rig.true_animals(encounter, tmp_path / "out"))[::every]
    assert (frames.actor[frames.true == "pinning"] == "right").mean() > 0.8
    assert (frames.found[frames.true == "solitary"] == "solitary").mean() > 0.7
    assert (
        set(pd.read_csv(tmp_path / "out/noses.csv").animal) == {*events.actor, *events.partner} - {""} == {"Ann", "Bea"}
    )
    assert json.loads((tmp_path / "out/behaviour.json").read_text())["keypoint_model_sha256"]


@pytest.fixture
def label_ovals(tmp_path, monkeypatch):
    """Labels ovals with their true points, in a random order, and with a stated opinion of their contact."""

    def label(paths, duration_s, pair="pinning", chance=0.9, actors=(0.9, 0.1), confidence=0.9):
        points, rng = Encounter(paths, duration_s, {}).points(OVALS_FPS), np.random.default_rng(0)
        (tmp_path / "masks").mkdir()
        for number, animals in enumerate(points):
            picture = draw_animals(np.zeros((144, 192), np.uint8), animals, (255, 255), tails=False)
            Image.fromarray(picture).save(tmp_path / f"masks/{number}.png", compress_level=1)

        def find(_finder, frames):
            records = np.zeros(len(frames), KEYPOINTS)
            for record, (time_s, _, mask) in zip(records, frames, strict=True):
                order = rng.permutation(2)
                nose, centre, _ = PX_PER_CM * points[round(time_s * OVALS_FPS), order].swapaxes(0, 1)[:, :, None]
                record["time_s"], record["xy_px"] = time_s, centre + ALONG * (nose - centre)
                record["confidence"], record["joined"] = confidence, ndimage.label(mask, np.ones((3, 3)))[1] == 1
                record["state"][:, ANIMAL_STATES.index("actor")] = np.array(actors)[order]
                record["pair"] = np.where(np.array(PAIR_STATES) == pair, chance, (1 - chance) / 4)
            return records

        monkeypatch.setattr("usvnet.behaviour.keypoints.finder.KeypointFinder.find", find)
        events = usvnet.label_behaviour(tmp_path / "out", masks=tmp_path / "masks", fps=OVALS_FPS, names=["A", "B"])
        return events.round(1)[["event", "start_s", "actor"]].to_numpy().tolist()

    return label


@pytest.mark.parametrize(
    ("opinion", "event", "actor"),
    [
        ({}, "pinning", "A"),
        ({"pair": "pouncing", "actors": (0.1, 0.9)}, "pouncing", "B"),
        ({"actors": (0.6, 0.4)}, "pinning", ""),
        ({"pair": "nose_contact", "actors": (0.9, 0.9)}, "nose_contact", ""),
        ({"chance": 0.4}, "contact", ""),
        ({"confidence": 0.1}, "contact", ""),
        ({"pair": "no_contact"}, "solitary", ""),
    ],
)
def test_a_contact_has_a_kind_and_an_actor_only_if_they_are_sure(label_ovals, opinion, event, actor):
    rows = label_ovals(([*MEETING, (3, 35, 24, 0)], [(1.1, 40, 20, 0), (3, 40, 24, 0)]), 3, **opinion)
    assert rows[1:] == [["approaching", 0.5, "A"], [event, 1, actor]]


def test_a_pinning_goes_on_through_a_pause_until_it_is_sleep(label_ovals, caplog):
    assert label_ovals((MEETING, [(0, 40, 20, 0)]), 13)[2:] == [["pinning", 1, "A"], ["still", 11, ""]]
    assert "For mice, add --outlines-only" in caplog.text


def test_a_nose_that_stays_just_short_of_the_partner_touches_it(label_ovals):
    paths = [(0, 12, 20, 0), (0.9, 31, 20, 0), (3, 31, 24, 0)], [(0.9, 40, 20, 0), (3, 40, 24, 0)]
    assert label_ovals(paths, 3)[1:] == [["approaching", 0.5, "A"], ["nose_contact", 1, "A"]]


def circle(start_rad, radius_cm=10):
    """Anticlockwise, at 2 radians a second."""
    angles = start_rad + np.linspace(0, 6, 31)
    places = zip(np.linspace(0, 3, 31), angles, strict=True)
    return [
        (time_s, 32 + radius_cm * np.cos(at), 24 + radius_cm * np.sin(at), np.degrees(at) + 90) for time_s, at in places
    ]


@pytest.mark.parametrize(
    ("paths", "last"),
    [
        ((circle(2), circle(0.4)), ["following", 1, "B"]),
        ((circle(np.pi), circle(0)), ["solitary", 0, ""]),
        ((circle(np.pi, 16), circle(np.pi)), ["solitary", 0, ""]),
    ],
    ids=["behind", "opposite", "abreast"],
)
def test_following_round_a_curve(label_ovals, paths, last):
    assert label_ovals(paths, 3)[-1] == last


def test_a_light_animals_shaded_belly_is_outlined_and_its_shadow_is_not():
    floor = np.full((120, 160), 80, np.uint8)
    grey = floor.copy()
    grey[40:60, 40:110], grey[60:80, 40:110], grey[80:88, 40:110] = 240, 130, 30
    mask = Background(grey[None], floor, VideoSettings()).segment(0, grey)
    assert mask[42:78, 44:106].all()
    assert not mask[82:].any()


def test_flags_that_need_body_points_are_refused_without_them(tmp_path):
    with pytest.raises(UsageError, match="Leave out --outlines-only"):
        usvnet.label_behaviour(tmp_path / "out", masks=tmp_path, fps=25, outlines_only=True, names=["a", "b"])
    with pytest.raises(UsageError, match="is for --video and --masks"):
        usvnet.label_behaviour(tmp_path / "out", poses="p.csv", fps=25, keypoint_model="ours.pt")
