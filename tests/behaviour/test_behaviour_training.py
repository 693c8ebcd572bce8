from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.ensemble import ExtraTreesClassifier

import usvnet
from usvnet import InputError, UsageError
from usvnet.behaviour.checkpoint import load_model, save_model
from usvnet.behaviour.images.contacts import ContactModel, winners
from usvnet.behaviour.poses.classifier import PoseModel
from usvnet.behaviour.settings import PoseSettings
from usvnet.training.behaviour_contacts import related_images, train_contacts
from usvnet.training.behaviour_files import paired
from usvnet.training.behaviour_poses import as_arrays, train_on_poses

from commands import usvnet_command
from glossary_check import unexplained
from simulators.encounters import POSED
from simulators.footage import contact_points, deeplabcut_table, draw_animals

pytestmark = pytest.mark.usefixtures("no_figures")

STORED = Path(__file__).parents[1] / "stored"
KINDS = ("nose_contact", "pinning", "pouncing")


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    monkeypatch.setattr("usvnet.training.behaviour_poses._N_TREES", 10)


def save_contacts(folder, kinds, numbers, seed=0):
    random = np.random.default_rng(seed)
    folder.mkdir(parents=True)
    for kind, number in zip(kinds, numbers, strict=True):
        picture = draw_animals(np.zeros((192, 256), np.uint8), contact_points(kind, random), (255, 255), tails=False)
        Image.fromarray(picture).save(folder / f"{number}.png")
    return folder


def save_scored(folder, name, seed, names=("stalk", "hunt")):
    """The chase, at a scale of its own: `stalk` lasts from 1 to 3.3 s and `hunt` from there to 9.5 s."""
    random = np.random.default_rng(seed)
    points = POSED["chase"].points(30)
    deeplabcut_table((points + random.normal(0, 0.05, points.shape)) * (5 + seed)).to_csv(folder / f"{name}DLC_net.csv")
    rows = f"rest,0,1\n{names[0]},1,3.3\n{names[1]},3.3,9.5\nnip,5,6\nrest,10.5,12\n"
    (folder / f"{name}_scored.csv").write_text(f"event,start_s,end_s\n{rows}")
    return folder / f"{name}DLC_net.csv"


def test_contacts_are_learned_and_label_new_masks(tmp_path):
    for at, kind in enumerate(KINDS):
        save_contacts(tmp_path / "images" / kind, [kind] * 15, 1000 * np.arange(15) + 300 * at, at)
    result = usvnet_command("train", "behaviour", "--images", tmp_path / "images", "-o", tmp_path / "model.npz")
    assert result.status == 0
    assert "45 groups" in result.out
    assert not unexplained("train behaviour", "NAME-scores.csv", pd.read_csv(tmp_path / "model-scores.csv"))
    assert pd.read_csv(tmp_path / "model-scores.csv")[["precision", "recall"]].min(axis=None) > 0.85
    assert pd.read_csv(tmp_path / "model-confusion.csv", index_col=0).sum(axis=1).to_dict() == dict.fromkeys(KINDS, 15)
    masks = save_contacts(tmp_path / "masks", [*np.repeat(KINDS, 10), *KINDS * 3], range(39), seed=9)
    events = usvnet.label_behaviour(tmp_path / "out", masks=masks, fps=20, checkpoint=tmp_path / "model.npz")
    assert events.event.tolist() == [*KINDS, "undetected"]
    assert events.confidence[:3].between(0.5, 1).all()
    assert (
        usvnet_command("train", "behaviour", "--images", tmp_path / "images", "-o", tmp_path / "model.npz").status == 2
    )


def test_copies_of_one_frame_cannot_flatter_the_scores(tmp_path):
    """The two classes are alike, so only a leak between a bout's frames could tell them apart."""
    for at, name in enumerate(("one", "other")):
        folder = save_contacts(tmp_path / name, ["pinning"] * 8, 1000 * np.arange(8) + 500 * at, at)
        for path in list(folder.iterdir()):
            for step in (1, 2):
                (folder / f"{int(path.stem) + step}.png").write_bytes(path.read_bytes())
    assert train_contacts(tmp_path, silhouettes=False).macro_f1()["model"] < 0.6


def test_images_are_grouped_by_folder_or_by_neighbouring_frames():
    names = ["r1_10_left.png", "r1_11_right.png", "r1_900_left.png", "r2_10_left.png", "day/1.png", "day/5000.png"]
    assert pd.factorize(related_images(list(map(Path, names))))[0].tolist() == [0, 0, 1, 2, 3, 3]


def test_a_class_needs_both_its_votes_and_scores_its_better_one():
    # The pairs are (0, 1), (0, 2) and (1, 2). In the second row each class wins once.
    winner, likelihood = winners(np.array([[0.7, 0.5, 0.1], [0.9, 0.1, 0.9]]), 3)
    assert (winner[0], likelihood.tolist()) == (1, [0.9, 0])


def test_the_arrays_predict_as_scikit_learn_does():
    values = np.random.default_rng(0).random((300, 4), np.float32)
    forest = ExtraTreesClassifier(5, min_samples_leaf=3, random_state=0).fit(
        values[:200], (values[:200, 0] * 3 // 1).astype(int) - 1
    )
    ours = as_arrays(forest, ["a", "b"], list("wxyz"), 2).probabilities(values)
    assert ours == pytest.approx(forest.predict_proba(values)[:, [1, 2, 0]], abs=1e-6)


def assert_labels_the_chase(checkpoint, folder):
    events = usvnet.label_behaviour(folder / "out", poses=save_scored(folder, "new", 7), fps=30, checkpoint=checkpoint)
    for name, span in (("stalk", (1, 3.3)), ("hunt", (3.3, 9.5))):
        assert events[events.event == name][["start_s", "end_s"]].to_numpy().ravel() == pytest.approx(span, abs=0.3)


def test_scored_behaviours_are_learned_and_label_a_new_recording(tmp_path):
    for seed, name in enumerate(("day1", "day10", "day2")):
        save_scored(tmp_path, name, seed)
    result = usvnet_command("train", "behaviour", "--poses", tmp_path, "--fps", 30, "-o", tmp_path / "model.npz")
    assert "day10DLC_net.csv goes with day10_scored.csv" in result.err
    assert "'nip' is not learned" in result.err
    scores = pd.read_csv(tmp_path / "model-scores.csv").groupby("classifier").f1.mean()
    assert scores["model"] > 0.9 > 0.5 > scores["missing points alone"]
    assert_labels_the_chase(tmp_path / "model.npz", tmp_path)

    points = POSED["chase"].points(30)
    points[90:270, 1] = np.nan
    deeplabcut_table(points).to_csv(tmp_path / "gone.csv")
    events = usvnet.label_behaviour(
        tmp_path / "gone", poses=tmp_path / "gone.csv", fps=30, checkpoint=tmp_path / "model.npz"
    )
    assert events[(events.start_s < 9) & (events.end_s > 3)].empty


def test_a_recording_is_never_scored_by_a_model_that_saw_it(tmp_path):
    """The two scorers disagree, so a model that is held out must be wrong."""
    save_scored(tmp_path, "a", 0), save_scored(tmp_path, "b", 1, ("hunt", "stalk"))
    assert train_on_poses([tmp_path], [], ["stalk", "hunt"], PoseSettings(fps=30)).macro_f1()["model"] < 0.1
    with pytest.raises(InputError, match="Check --fps"):
        train_on_poses([tmp_path], [], [], PoseSettings(fps=60))


def test_two_files_of_one_video_are_one_recording(tmp_path):
    path = save_scored(tmp_path, "a", 0)
    path.with_name("aDLC_net_filtered.csv").write_bytes(path.read_bytes())
    with pytest.raises(UsageError, match="Found 1 recording"):
        paired([tmp_path], [])


def test_checkpoints_of_format_1_still_label(tmp_path):
    """Trained on the output of `save_scored` and `save_contacts`."""
    assert_labels_the_chase(STORED / "behaviour-poses-1.npz", tmp_path)
    masks = save_contacts(tmp_path / "masks", np.repeat(KINDS[:2], 5), range(10), seed=9)
    events = usvnet.label_behaviour(tmp_path / "new", masks=masks, fps=10, checkpoint=STORED / "behaviour-images-1.npz")
    assert events.event.tolist() == list(KINDS[:2])


def test_a_model_of_masked_frames_is_refused_plain_masks(tmp_path):
    model = replace(load_model(STORED / "behaviour-images-1.npz", ContactModel), silhouettes=False)
    save_model(model, tmp_path / "fur.npz", {})
    masks = save_contacts(tmp_path / "masks", KINDS, range(3))
    with pytest.raises(UsageError, match="--silhouettes"):
        usvnet.label_behaviour(tmp_path / "out", masks=masks, fps=10, checkpoint=tmp_path / "fur.npz")


def test_wrong_checkpoints_are_refused(tmp_path):
    with pytest.raises(UsageError, match="trained on images"):
        load_model(STORED / "behaviour-images-1.npz", PoseModel)
    stored = dict(np.load(STORED / "behaviour-poses-1.npz"))
    for change in ({"roots": np.array([{}])}, {"children": np.zeros_like(stored["children"])}):
        np.savez(tmp_path / "changed.npz", **stored | change)
        with pytest.raises(InputError, match="damaged"):
            load_model(tmp_path / "changed.npz", PoseModel)
