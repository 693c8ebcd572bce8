"""Fine-tuning the keypoint network on a lab's labels."""

import shutil
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from usvnet.behaviour.keypoints.cutouts import SIDE_PX, cut_out
from usvnet.behaviour.keypoints.finder import KeypointFinder
from usvnet.behaviour.keypoints.network import KeypointNetwork
from usvnet.behaviour.settings import VideoSettings
from usvnet.errors import InputError, UsageError
from usvnet.training.keypoints.batches import varied_batch
from usvnet.training.keypoints.examples import blob_example
from usvnet.training.keypoints.fine_tuning import held_out_rows
from usvnet.training.keypoints.labels import read_labels
from usvnet.training.keypoints.module import keypoint_losses
from usvnet.training.keypoints.outlining import OutlinedFrame, Outlining, labelled_blobs, outlined_frames
from usvnet.training.keypoints.point_names import as_body_points, parts_of_points
from usvnet.training.keypoints.scenes import rendered_blobs, rendered_example

from commands import usvnet_command
from simulators.footage import deeplabcut_table, write_video
from simulators.labelled_rats import PARTS, save_for_deeplabcut, save_for_sleap, walking_pair

STORED = Path(__file__).parents[1] / "stored"
BRIEF = "rendered: 8\nschedule: {{epochs: 1, steps_per_epoch: {}, batch_size: 8, learning_rate: {}}}"


@pytest.fixture(scope="module")
def filmed():
    """Frames, masks and points."""
    rng = np.random.default_rng(0)
    return [np.array(each) for each in zip(*(walking_pair(rng) for _ in range(24)), strict=True)]


def train(folder, labels, *flags, steps=2, learning_rate=0.001):
    (folder / "recipe.yaml").write_text(BRIEF.format(steps, learning_rate))
    return usvnet_command(
        "train", "keypoints", *labels, "-o", folder / "lab.pt", "--config", folder / "recipe.yaml", *flags
    )


def test_a_labs_own_idea_of_a_point_is_learned(filmed, tmp_path):
    greys, masks, xy_px = filmed
    # This lab's nose is between the ears.
    save_for_deeplabcut(tmp_path, "day1", greys, xy_px)
    result = train(tmp_path, [tmp_path], "--point", "nose=head", steps=40, learning_rate=0.003)
    assert result.status == 0 and "5 frames at the end of day1" in result.out and "--keypoint-model" in result.out
    before, after = map(float, next(line for line in result.out.splitlines() if line.startswith("nose")).split()[2:4])
    assert after < before / 2
    (record,) = KeypointFinder(tmp_path / "lab.pt").find([(0, greys[-1], masks[-1])])
    assert np.linalg.norm(record["xy_px"][:, None, 0] - xy_px[-1, :, 1], axis=2).min(axis=1).max() < before / 2


def test_worse_weights_are_not_written(filmed, tmp_path):
    result = train(tmp_path, [save_for_deeplabcut(tmp_path, "day1", filmed[0], filmed[2])], learning_rate=1)
    assert result.status == 0 and "no better" in result.out and "was not written" in result.out
    assert not list(tmp_path.glob("lab.pt*"))


def test_from_scratch(tmp_path):
    (tmp_path / "recipe.yaml").write_text(
        BRIEF.format(1, 0.001) + "\nbfloat16: false\nwidths: {fine: 4, middle: 4, coarse: 4}"
    )
    flags = "--from-scratch", "-o", tmp_path / "new.pt", "--config", tmp_path / "recipe.yaml"
    assert usvnet_command("train", "keypoints", *flags).status == 0
    assert KeypointFinder(tmp_path / "new.pt").checkpoint.name == "new.pt"


@pytest.mark.parametrize(
    ("count", "shift_px", "message"),
    [(24, 400, "lie on no outline"), (12, 0, "are too few. Label 20"), (3, 0, "from the floor")],
)
def test_labels_that_cannot_serve_are_refused(filmed, tmp_path, count, shift_px, message):
    result = train(tmp_path, [save_for_deeplabcut(tmp_path, "day1", filmed[0][:count], filmed[2][:count] + shift_px)])
    assert result.status == 1 and message in result.err and not list(tmp_path.glob("lab.pt*"))


def test_deeplabcuts_older_table_from_windows(tmp_path):
    Image.new("L", (4, 4)).save(tmp_path / "img012.png")
    rows = [
        "scorer,a,a,a,a",
        "bodyparts,snout,snout,tail,tail",
        "coords,x,y,x,y",
        r"labeled-data\m1\img012.png,1.5,2,,",
        r"labeled-data\m1\img013.png,,,,",
    ]
    (tmp_path / "CollectedData_a.csv").write_text("\n".join(rows))
    (video,) = read_labels([tmp_path])
    assert (video.name, video.parts, [frame.number for frame in video.frames]) == ("m1", ["snout", "tail"], [12])
    np.testing.assert_array_equal(video.frames[0].xy_px, [[[1.5, 2], [np.nan, np.nan]]])
    (tmp_path / "img012.png").unlink()
    with pytest.raises(InputError, match=r"img012\.png, which is missing"):
        read_labels([tmp_path])
    (tmp_path / "CollectedData_a.csv").write_text("\n".join(row.rpartition(",")[0] for row in rows))
    with pytest.raises(InputError, match="tail needs one x and one y"):
        read_labels([tmp_path])


@pytest.mark.parametrize("layout", ["fixed", "table"])
def test_deeplabcuts_h5(tmp_path, layout):
    # Written by pandas, with 0 to 7 in the columns of a snout and a neck.
    for name in ("img003.png", "img020.png"):
        Image.new("L", (4, 4)).save(tmp_path / name)
    (video,) = read_labels([Path(shutil.copy(STORED / f"deeplabcut-labels-{layout}.h5", tmp_path))])
    assert (video.name, video.parts, [frame.number for frame in video.frames]) == ("m1", ["snout", "neck"], [3, 20])
    np.testing.assert_array_equal([frame.xy_px for frame in video.frames], np.arange(8).reshape(2, 1, 2, 2))


def test_predictions_are_no_labels(data, tmp_path):
    deeplabcut_table(np.ones((2, 2, 3, 2))).to_csv(tmp_path / "poses.csv")
    for path in (tmp_path / "poses.csv", STORED / "behaviour-deeplabcut.h5", data / "formats/deepof/testDLC_sleap.slp"):
        with pytest.raises(InputError, match="holds predictions"):
            read_labels([path])


@pytest.mark.parametrize("kind", ["video", "images", "package", "masks"])
def test_sleaps_labels_meet_their_own_frames(filmed, tmp_path, kind):
    greys, masks, xy_px = filmed
    (tmp_path / "cage").mkdir()
    source = [str(tmp_path / "cage" / f"{number}.png") for number in range(len(greys))]
    for path, picture in zip(source, masks if kind == "masks" else greys, strict=True):
        Image.fromarray(picture).save(path)
    if kind != "images":
        source = str(write_video(tmp_path / "cage.mp4", greys, count(0, 1 / 30)))
    labels = save_for_sleap(
        tmp_path / "labels.slp", source, {at: xy_px[at] for at in range(23, 0, -2)}, kind == "package"
    )
    (video,) = read_labels([labels])
    assert (video.name, video.parts) == ("cage", PARTS)
    np.testing.assert_allclose([frame.xy_px for frame in video.frames], xy_px[1::2])
    outlining = Outlining(VideoSettings(), masks=tmp_path if kind == "masks" else None)
    found = np.array([frame.mask for frame in outlined_frames(video, outlining, True)])
    assert ((found & masks[1::2]).sum(axis=(1, 2)) / (found | masks[1::2]).sum(axis=(1, 2))).min() > 0.7


def test_a_blob_that_may_hold_an_unlabelled_animal_is_left_out(filmed):
    grey, mask, xy_px = (each[0] for each in filmed)
    joined = mask.copy()
    (x, y), (other_x, other_y) = xy_px[:, 3].astype(int)
    joined[y, x:other_x] = joined[min(y, other_y) : max(y, other_y), other_x] = True

    def are_pairs(outline, points):
        blobs = labelled_blobs(OutlinedFrame(None, grey, outline, np.ones(2)), points, 2, 0.1)
        return [bool(example["is_pair"]) for example, _ in blobs]

    assert (are_pairs(mask, xy_px), are_pairs(joined, xy_px)) == ([False, False], [True])
    assert (are_pairs(mask, xy_px[:1]), are_pairs(joined, xy_px[:1])) == ([False], [])


def test_names_of_points():
    parts = ["Snout", "Left_ear", "Right_ear", "spine1", "Center", "tail-base", "tail_tip"]
    chosen = parts_of_points(parts, ["nape = Spine1", "back="], "labels")
    assert chosen == {
        "nose": ["Snout"],
        "head": ["Left_ear", "Right_ear"],
        "nape": ["spine1"],
        "tail_base": ["tail-base"],
    }
    points = as_body_points(np.arange(14.0).reshape(1, 7, 2), parts, chosen)
    np.testing.assert_array_equal(points[0, :, 0], [0, 3, 6, np.nan, 10, np.nan, np.nan])
    for names, choices, message in (
        (["a"], [], "--point nose=PART"),
        (parts, ["nose=b"], "no body part 'b'"),
        (parts, ["ear=a"], "write it like"),
    ):
        with pytest.raises(UsageError, match=message):
            parts_of_points(names, choices, "labels")


@settings(max_examples=20)
@given(st.lists(st.integers(2, 30), min_size=1, max_size=6), st.floats(0.05, 0.9))
def test_held_out_frames_are_whole_videos_or_their_ends(lengths, share):
    rows = [(video, 7 * frame) for video, length in enumerate(lengths) for frame in range(length) for _blob in (0, 1)]
    origins = pd.DataFrame(rows, columns=["video", "frame"])
    is_held = held_out_rows(origins, share, 0)
    assert is_held.any() and not is_held.all()
    gaps = (origins[is_held].groupby("video").frame.min() - origins[~is_held].groupby("video").frame.max()).dropna()
    assert gaps.empty if len(lengths) >= 4 else (gaps > 0).all()


def test_labels_follow_their_picture_through_every_change():
    y, x = np.indices((150, 200))
    cutout = cut_out(100 + 100.0 * (np.hypot(x - 120, y - 60) < 4), np.hypot(x - 100, y - 70) < 40)
    batch = varied_batch(
        np.array([blob_example(cutout, np.full((1, 7, 2), (120, 60)))] * 20), np.random.default_rng(0), 0
    )
    for picture, xy in zip(batch["cutouts"][:, 1], batch["xy"][:, 0, 0], strict=True):
        spot = torch.nonzero(picture > picture.max() / 2).float().mean(dim=0).flip(0) + 0.5
        assert torch.dist(spot, SIDE_PX * xy) < 0.6


def test_the_order_of_two_animals_does_not_change_the_losses():
    rng = np.random.default_rng(0)
    blobs = (blob for blob in rendered_blobs(rng) if len(blob.animals) == 2)
    batch = varied_batch(np.array([rendered_example(next(blobs)) for _ in range(4)]), rng, 0)
    regions = torch.where(batch["regions"] > 0, batch["regions"] ^ 8, 0)
    exchanged = batch | {"xy": batch["xy"].flip(1), "state": batch["state"].flip(1), "regions": regions}
    logits = KeypointNetwork(4, 4, 4)(batch["cutouts"])
    torch.testing.assert_close(keypoint_losses(logits, batch), keypoint_losses(logits, exchanged))
