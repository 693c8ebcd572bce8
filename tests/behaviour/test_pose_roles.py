import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import usvnet
from usvnet.behaviour.checkpoint import save_model
from usvnet.behaviour.poses.contact_rules import contact_flags, side_pairs
from usvnet.behaviour.roles import KINDS_OF_CONTACT
from usvnet.behaviour.settings import PoseSettings
from usvnet.training.behaviour_poses import train_on_poses

from simulators.encounters import POSED, Encounter, edge_errors_s
from simulators.footage import deeplabcut_table

pytestmark = pytest.mark.usefixtures("no_figures")

STORED = Path(__file__).parents[1] / "stored"
PARTS = ("nose", "centre", "tail_base", "left_ear", "right_ear")
# A's centre and heading in each second, beside B at (20, 10) heading 0. Both are 8 long.
MEETINGS = [(5, 10, 0), (11, 10, 0), (17, 10, 0), (20, 8, 90), (20, 12.5, 0), (29, 10, 180)]


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    monkeypatch.setattr("usvnet.training.behaviour_poses._N_TREES", 10)


def meetings():
    """Apart, nose to rump, mounted, across B which lies on its back, side by side, and nose to nose."""
    path = [(second + edge, *place) for second, place in enumerate(MEETINGS) for edge in (0, 0.9)]
    points = Encounter((path, [(0, 20, 10, 0)]), 6, {}).points(30)
    ahead = points[:, :, 0] - points[:, :, 1]
    left = 0.2 * ahead[..., ::-1] * [-1, 1]
    left[90:117, 1] *= -1
    ears = [points[:, :, 1] + 0.6 * ahead + side * left for side in (1, -1)]
    return np.concatenate([points, np.stack(ears, axis=2)], axis=2)


def contacts(folder, points, **settings):
    deeplabcut_table(points, PARTS[: points.shape[2]]).to_csv(folder / "poses.csv")
    events = usvnet.label_behaviour(folder / "out", poses=folder / "poses.csv", fps=30, **settings)
    return events[events.event.isin(KINDS_OF_CONTACT)]


@pytest.mark.parametrize("mirror", [1, -1])
def test_tracks_with_ears_give_all_three_contacts_and_their_actors(tmp_path, mirror):
    truth = {("nose_contact", "A"): [(1, 2), (5, 6)], ("nose_contact", "B"): [(5, 6)]}
    truth |= {("pouncing", "A"): [(2, 3)], ("pinning", "A"): [(3, 4)]}
    assert edge_errors_s(contacts(tmp_path, 10 * meetings() * [mirror, 1], contacts=True), truth).max() <= 0.11


def test_three_points_give_nose_contact_alone_and_only_when_asked(tmp_path, caplog):
    assert contacts(tmp_path, 10 * meetings()[:, :, :3]).empty
    assert set(contacts(tmp_path, 10 * meetings()[:, :, :3], contacts=True).event) == {"nose_contact"}
    assert "neither pinning nor pouncing" in caplog.text


def test_heights_tell_who_is_on_top():
    under = np.array([[[0.5, 0, 0.1], [0, 0, 0.1], [-0.5, 0, 0.1]]])
    over = np.array([[[0.2, 0.25, 0.3], [0.2, -0.25, 0.3], [0.2, -0.75, 0.1]]])
    for on_back, kind in ((0, "pouncing"), (1, "pinning")):
        flags = contact_flags(over, under, np.array([[0, on_back]]))
        assert [name for name in flags if flags[name].all()] == [kind]
        assert not np.any(list(contact_flags(under, over, np.array([[on_back, 0]])).values()))


def test_left_and_right_parts_are_paired_however_they_are_spelled():
    parts = [
        "tail",
        "Ear_left",
        "Ear_right",
        "rear",
        "hipR",
        "hipL",
        "L_paw",
        "R_paw",
        "leftside",
        "lateral",
        "rightside",
    ]
    assert side_pairs(parts).tolist() == [[1, 2], [5, 4], [6, 7], [8, 10]]


def save_chases(folder, name, seed, actors):
    """A chases B, and then B chases A. `actors` are scored as fleeing in the two halves."""
    random, chase = np.random.default_rng(seed), POSED["chase"].points(30)[30:285]
    # Both turn about on the spot, so that the leader now follows.
    back = (chase[0, :, 1] + chase[-1, :, 1]).mean(axis=0) - chase
    points = np.concatenate([chase, back[:, ::-1]])
    deeplabcut_table((points + random.normal(0, 0.05, points.shape)) * 6).to_csv(folder / f"{name}DLC_net.csv")
    rows = f"flee,0,8.5,{actors[0]}\nflee,8.5,17,{actors[1]}\n"
    (folder / f"{name}_scored.csv").write_text(f"event,start_s,end_s,actor\n{rows}")
    return folder / f"{name}DLC_net.csv"


def fleeing(folder, checkpoint):
    events = usvnet.label_behaviour(
        folder / "out", poses=save_chases(folder, "new", 9, "BA"), fps=30, checkpoint=checkpoint
    )
    return events[events.event == "flee"]


def assert_the_leader_flees(events):
    assert events[["actor", "partner"]].to_numpy().tolist() == [["B", "A"], ["A", "B"]]
    assert events.end_s.tolist() == pytest.approx([8.5, 17], abs=0.3)


def test_scored_actors_are_learned_also_where_they_face_away(tmp_path):
    for seed in range(2):
        save_chases(tmp_path, f"day{seed}", seed, "ba")
    outcome = train_on_poses([tmp_path], [], [], PoseSettings(fps=30))
    assert outcome.record["actors"] == [{"class": "flee", "right": 4, "wrong": 0, "empty": 0}]
    save_model(outcome.model, tmp_path / "model.npz", {})
    assert_the_leader_flees(fleeing(tmp_path, tmp_path / "model.npz"))


def test_actors_are_scored_by_a_model_that_never_saw_the_recording(tmp_path):
    save_chases(tmp_path, "one", 0, "BA"), save_chases(tmp_path, "other", 1, "AB")
    assert train_on_poses([tmp_path], [], [], PoseSettings(fps=30)).record["actors"][0]["wrong"] == 4


def test_actors_that_are_no_tracks_are_named_and_not_learned(tmp_path, caplog):
    for seed in range(2):
        save_chases(tmp_path, f"day{seed}", seed, ("resident", "intruder"))
    assert train_on_poses([tmp_path], [], [], PoseSettings(fps=30)).model.actors is None
    assert "resident, intruder are none of the tracks (A, B)" in caplog.text


def test_a_checkpoint_of_format_2_opens_with_its_actors(tmp_path):
    """Trained on the output of `save_chases`."""
    assert json.loads(str(np.load(STORED / "behaviour-poses-2.npz")["header"]))["format_version"] == 2
    assert_the_leader_flees(fleeing(tmp_path, STORED / "behaviour-poses-2.npz"))


def test_without_scored_actors_the_one_that_faces_the_other_acts(tmp_path, caplog):
    deeplabcut_table(6 * POSED["chase"].points(30)[:, ::-1]).to_csv(tmp_path / "chase.csv")
    options = {"poses": tmp_path / "chase.csv", "fps": 30, "checkpoint": STORED / "behaviour-poses-1.npz"}
    hunt = usvnet.label_behaviour(tmp_path / "out", **options).query("event == 'hunt'")
    pd.testing.assert_frame_equal(hunt[["actor", "partner"]], hunt[[]].assign(actor="B", partner="A"))
    assert "learned no actors" in caplog.text
