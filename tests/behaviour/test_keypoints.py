"""Finding body points: in rendered frames, whose truth is exact, and in real masks."""

from itertools import count
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from usvnet.behaviour.images.masks import mask_views
from usvnet.behaviour.images.overlay import draw_points
from usvnet.behaviour.images.video import video_views
from usvnet.behaviour.keypoints.cutouts import N_CELLS
from usvnet.behaviour.keypoints.decoding import as_one_body, likeliest_points
from usvnet.behaviour.keypoints.finder import KeypointFinder, in_input_pixels
from usvnet.behaviour.keypoints.layout import ANIMAL_STATES, PAIR_STATES
from usvnet.behaviour.settings import MaskSettings, VideoSettings
from usvnet.behaviour.views import view_names
from usvnet.errors import UsageError
from usvnet.simulate.rats.appearance import random_coat, random_light, shaded
from usvnet.simulate.rats.body import RatBuild, rat_body
from usvnet.simulate.rats.pairs import pair_poses
from usvnet.simulate.rats.render import Pinhole, render

from real_noses import matched_errors_px, real_errors
from simulators.footage import write_video
from simulators.labelled_rats import walking_pair

STORED = Path(__file__).parents[1] / "stored" / "keypoints-1.pt"
FROM_THE_SIDE = Pinhole.looking_at((0, -0.8, 0.15), (0, 0, 0.06), 420, (320, 200))


@pytest.fixture(scope="module")
def finder():
    return KeypointFinder(device="cpu")


def nose_errors(records, truths):
    pairs = zip(records["xy_px"], truths, strict=True)
    return np.array([matched_errors_px(found[:, 0], truth[:, 0]) for found, truth in pairs])


@pytest.mark.parametrize("is_plain", [False, True])
@pytest.mark.parametrize("zoom", [0.6, 1, 5])
def test_noses_of_walking_rats_at_any_resolution(finder, zoom, is_plain):
    rng, camera = (
        np.random.default_rng(0),
        Pinhole.looking_at((0, 0, 1), (0, 0, 0), 260 * zoom, (int(240 * zoom), int(180 * zoom))),
    )
    frames = [walking_pair(rng, camera) for _ in range(4)]
    records = finder.find([(0, mask.astype(np.uint8) if is_plain else grey, mask) for grey, mask, _ in frames])
    # A centimetre is 2.7 pixels.
    assert np.median(nose_errors(records, [xy_px for *_, xy_px in frames])) < 2.7 * zoom
    assert not records["joined"].any() and (records["pair"][:, PAIR_STATES.index("no_contact")] == 1).all()


@pytest.mark.parametrize(
    ("kind", "state"), [("pinning", "pinning"), ("pouncing", "pouncing"), ("nose_to_rump", "nose_contact")]
)
def test_two_rats_in_one_blob_get_their_contact_and_their_roles(finder, kind, state):
    rng, frames, truths = np.random.default_rng(0), [], []
    for _ in range(12):
        bodies = [rat_body(pose, RatBuild()) for pose in pair_poses(kind, (RatBuild(),) * 2, rng)]
        seen = render(bodies, FROM_THE_SIDE, has_tails=False)
        frames.append((0, 255 * shaded(seen, [random_coat(rng)] * 2, random_light(rng)), seen.mask))
        truths.append(FROM_THE_SIDE.project(np.array([rat.points_m for rat in bodies])))
    records = finder.find(frames)
    joined, truths = records[records["joined"]], np.array(truths)[records["joined"]]
    assert len(joined) >= 8 and PAIR_STATES[joined["pair"].mean(axis=0).argmax()] == state
    # A centimetre is 5 pixels.
    assert np.median(nose_errors(joined, truths)) < 7.5
    actors = joined["xy_px"][np.arange(len(joined)), joined["state"][..., ANIMAL_STATES.index("actor")].argmax(axis=1)]
    distances = np.linalg.norm(actors[:, None] - truths, axis=3).mean(axis=2)
    assert (distances.argmin(axis=1) == 0).mean() > 0.8


def test_an_animal_that_is_not_there_gets_no_points(finder):
    grey, mask, xy_px = walking_pair(np.random.default_rng(0))
    left, speck = mask & (np.arange(240) < 120), np.zeros_like(mask)
    speck[0, 0] = True
    one, none, tiny = finder.find([(0.5, grey, left), (0.6, grey, np.zeros_like(mask)), (0.7, grey, speck)])
    assert np.linalg.norm(one["xy_px"][0, 0] - xy_px[0, 0]) < 5 and np.isnan(one["xy_px"][1]).all()
    assert np.isnan(none["xy_px"]).all() and not none["confidence"].any() and none["time_s"] == 0.6
    assert np.nanmin(tiny["xy_px"]) >= 0 and len(finder.find([])) == 0


def test_of_two_peaks_the_higher_is_taken_with_its_share_as_the_confidence():
    maps = np.zeros((1, N_CELLS, N_CELLS), np.float32)
    maps[0, 5, 2:4], maps[0, 20, 20] = 0.35, 0.3
    xy, confidence = likeliest_points(maps, np.array([0.1]))
    assert (*(N_CELLS * xy[0]), confidence[0]) == pytest.approx((3, 5.5, 0.7), abs=0.05)


def test_a_nose_that_could_be_at_either_end_joins_its_head():
    maps = np.full((7, N_CELLS, N_CELLS), 1e-9, np.float32)
    maps[0, 12, [1, 22]] = 0.4, 0.6
    maps[range(1, 7), 12, [4, 6, 12, 20, 8, 18]] = 1
    assert as_one_body(maps, np.array(0.4))[0, 12, 1] > 0.9


def test_points_of_a_video_are_in_its_own_pixels_and_frames(finder, tmp_path):
    rng, camera = np.random.default_rng(0), Pinhole.looking_at((0, 0, 1), (0, 0, 0), 520, (642, 482))
    frames = [walking_pair(rng, camera) for _ in range(12)]
    video = write_video(tmp_path / "cage.mp4", (grey for grey, *_ in frames), count(0, 1 / 30))
    (view,) = video_views([video], [], VideoSettings(regions=[(61, 50, 600, 440)], working_px=200, offset_s=7))
    records = in_input_pixels(finder.find(list(view.frames(lambda time_s: time_s > 7.15))), view)
    assert list(records["frame"]) == list(range(5, 12))
    assert np.median(nose_errors(records, [xy_px for *_, xy_px in frames[5:]])) < 6


def test_frames_of_masks_have_the_numbers_in_their_names(finder, tmp_path):
    for number in (998, 1001):
        Image.fromarray(walking_pair(np.random.default_rng(number))[1]).save(tmp_path / f"cam2-{number}.png")
    (view,) = mask_views([tmp_path], MaskSettings(fps=25))
    assert list(in_input_pixels(finder.find(list(view.frames(lambda _: True))), view)["frame"]) == [998, 1001]


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["a/left.mp4", "a/right.mp4"], ["left", "right"]),
        (["top/day1/cage.mp4", "side/day1/cage.mp4"], ["top", "side"]),
        (["cage.mp4", "cage.avi"], ["1", "2"]),
        (["cage.mp4"], ["cage"]),
    ],
)
def test_views_are_named_by_what_tells_them_apart(paths, names):
    assert view_names(list(map(Path, paths))) == names


def test_the_overlay_marks_each_nose_in_a_colour_of_its_own(finder):
    grey, mask, xy_px = walking_pair(np.random.default_rng(0))
    picture = Image.fromarray(grey).convert("RGB")
    draw_points(picture, finder.find([(0, grey, mask)])[0])
    colours = {picture.getpixel(tuple(nose)) for nose in xy_px[:, 0].round().astype(int).tolist()}
    assert len(colours) == 2 and all(len(set(colour)) > 1 for colour in colours)


def test_a_gpu_gives_the_same_points(finder, gpu):
    frames = [(0, *walking_pair(np.random.default_rng(0))[:2])]
    np.testing.assert_allclose(KeypointFinder().find(frames)["xy_px"], finder.find(frames)["xy_px"], atol=0.01)
    assert gpu.uploads


def test_a_checkpoint_of_format_1_opens_and_a_newer_or_damaged_one_is_refused(tmp_path):
    # A tiny untrained network.
    records = KeypointFinder(STORED).find([(0, *walking_pair(np.random.default_rng(0))[:2])])
    assert np.isfinite(records["xy_px"]).all()
    for change, message in (({"format_version": 2}, "newer usvnet"), ({"weights": {}}, "do not fit")):
        torch.save(torch.load(STORED, weights_only=True) | change, tmp_path / "other.pt")
        with pytest.raises(UsageError, match=message):
            KeypointFinder(tmp_path / "other.pt")


def test_noses_in_real_masks(finder, data):
    errors = real_errors(data, finder)
    assert len(errors) == 48 and errors.network.median() < errors.baseline.median() / 2
    # Two labels in five lie on an ear or a back.
    assert errors.network[errors.is_on_nose].median() <= 12
