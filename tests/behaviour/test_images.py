import sys

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import usvnet
from usvnet import InputError, UsageError
from usvnet.behaviour.images.background import Background
from usvnet.behaviour.images.blobs import measure_blobs
from usvnet.behaviour.images.masks import read_mask
from usvnet.behaviour.settings import VideoSettings

from simulators.encounters import FILMED, FILMED_ACTORS, Encounter, edge_errors_s
from simulators.footage import draw_animals, film, write_video

pytestmark = pytest.mark.usefixtures("no_figures")

FPS, WIDTH = 10, 192
ARBUR = {"SL": "still", "SO": "solitary", "AP": "approaching", "FO": "following", "MA": "moving_away"}
WANDERER = [(0, 10, 10, 0), (2, 54, 10, 0), (4, 10, 14, 0), (6, 54, 10, 0)]

# A starts on the left, and so is the first animal.
NAMED_ACTORS = {(event, f"animal{1 + 'AB'.index(actor)}"): actor for (event, _), actor in FILMED_ACTORS.items()}


def save_masks(folder, points, numbers=None, width=WIDTH, name="{}.png"):
    folder.mkdir()
    for number, animals in zip(range(len(points)) if numbers is None else numbers, points, strict=True):
        picture = draw_animals(np.zeros((width * 3 // 4, width), np.uint8), animals, [255] * len(animals), tails=False)
        Image.fromarray(picture).save(folder / name.format(number), compress_level=1)
    return folder


def save_video(path, points, floor=170, coats=(30, 30), drift=0, times=None):
    times = np.arange(len(points)) / FPS if times is None else times
    return write_video(path, film(points, WIDTH, floor, coats, drift), times)


def rows(events):
    return events[["event", "start_s", "end_s"]].round(1).to_numpy().tolist()


def assert_is_the_script(events, names=NAMED_ACTORS):
    actors = [names.get((event, actor), actor) for event, actor in zip(events.event, events.actor, strict=True)]
    assert edge_errors_s(events.assign(actor=actors), FILMED.truth).max() <= 0.11


def test_agreement_with_arbur_on_real_masks(data, tmp_path):
    clips, agreeing = pd.read_csv(data / "rat-array/clips.csv", dtype=str), 0
    for clip, label in zip(clips["clip"], clips.arbur_behaviour, strict=True):
        views = [data / "rat-array/masks" / clip / side for side in ("left", "right")]
        events = usvnet.label_behaviour(tmp_path / clip, masks=views, fps=25, outlines_only=True)
        agreeing += events.event.tolist() == [ARBUR.get(label, "contact")]
    assert agreeing >= 9


def test_the_real_video_of_two_mice_that_touch_throughout(data, tmp_path):
    video = data / "formats/deepof/testDLC_video_circular_arena_madlc.mp4"
    events = usvnet.label_behaviour(tmp_path, video=video, outlines_only=True)
    assert rows(events) == [["contact", 0, 4]]


@pytest.mark.parametrize(("fps", "width"), [(10, 160), (20, 256)])
def test_scripted_masks_at_any_size_and_rate(tmp_path, fps, width):
    masks = save_masks(tmp_path / "masks", FILMED.points(fps), width=width, name="cam2_frame{}_v1.png")
    assert_is_the_script(usvnet.label_behaviour(tmp_path / "out", masks=masks, fps=fps))
    by_outlines = usvnet.label_behaviour(tmp_path / "outlines", masks=masks, fps=fps, outlines_only=True)
    assert_is_the_script(by_outlines, FILMED_ACTORS)


@pytest.mark.parametrize(("floor", "coat", "drift"), [(170, 30, -0.4), (50, 170, 0.3)])
def test_scripted_video_of_dark_or_light_animals_under_drifting_light(tmp_path, floor, coat, drift):
    video = save_video(tmp_path / "scene.mp4", FILMED.points(FPS), floor, (coat, coat), drift)
    assert_is_the_script(usvnet.label_behaviour(tmp_path / "out", video=video))


@pytest.mark.parametrize(("floor", "is_faint"), [(120, False), (180, True)])
def test_a_dark_and_a_light_animal_are_named_by_their_coats(tmp_path, caplog, floor, is_faint):
    events = usvnet.label_behaviour(
        tmp_path, video=save_video(tmp_path / "scene.mp4", FILMED.points(FPS), floor, (20, 230))
    )
    assert ("much fainter" in caplog.text) == is_faint
    assert_is_the_script(
        events, {("approaching", "dark"): "A", ("moving_away", "light"): "B", ("following", "dark"): "A"}
    )


def test_a_variable_frame_rate_keeps_its_times(tmp_path):
    kept = np.flatnonzero((np.arange(260) % 2 == 0) | (np.arange(260) > 150))
    video = save_video(tmp_path / "scene.mp4", FILMED.points(20)[kept], times=kept / 20)
    assert_is_the_script(usvnet.label_behaviour(tmp_path / "out", video=video))


@pytest.mark.parametrize(
    ("paths", "label", "is_warned"),
    [
        ((WANDERER, [(5.2, 30, 35, 0), (6, 50, 35, 0)]), "solitary", False),
        ((WANDERER, [(0, 30, 35, 0)]), "solitary", True),
        (([(0, 15, 15, 30)], [(0, 40, 35, 0)]), "still", True),
    ],
    ids=["wakes at the end", "never wakes", "neither wakes"],
)
def test_a_sleeping_animal_is_kept(tmp_path, caplog, paths, label, is_warned):
    video = save_video(tmp_path / "scene.mp4", Encounter(paths, 6, {}).points(FPS))
    assert rows(usvnet.label_behaviour(tmp_path / "out", video=video)) == [[label, 0, 6]]
    assert ("taken for a sleeping animal" in caplog.text) == is_warned


def test_snouts_that_barely_touch_are_one_blob():
    floor, settings = np.full((240, 320), 180, np.uint8), VideoSettings()
    grey = floor.copy()
    for step in range(12):
        grey[100 + step : 124 - step, 100 : 149 + step] = grey[100 + step : 124 - step, 171 - step : 220] = 30
    mask = Background(grey[None], floor, settings).segment(0, grey)
    assert measure_blobs(mask, grey, settings.smallest_blob)[0]["count"] == 1


def test_a_small_animal_that_rests_leaves_no_ghost():
    frames = np.full((5, 300, 400), 180, np.uint8)
    for frame, x in zip(frames, (50, 50, 50, 150, 250), strict=True):
        frame[100:104, x : x + 9] = 30
    assert Background(frames, None, VideoSettings(contrast=60)).floor.min() > 170


def test_a_white_animal_that_rests_on_an_even_dark_floor_is_no_change_of_light():
    frames = np.full((10, 120, 160), 30, np.uint8)
    frames[:7, 40:60, 20:50] = frames[7:, 80:100, 100:130] = 200
    mask = Background(frames, None, VideoSettings()).segment(0, frames[-1])
    assert mask[82:98, 102:128].all() and mask.sum() < 1.3 * 20 * 30


def test_a_stray_blob_or_an_empty_frame_changes_no_label(tmp_path):
    points = FILMED.points(20)
    points = np.concatenate([points, np.full_like(points[:, :1], np.nan)], axis=1)
    points[5::20, 2], points[15::20] = [(58, 3), (56, 3), (54, 3)], np.nan
    masks = save_masks(tmp_path / "masks", points, width=160)
    assert_is_the_script(usvnet.label_behaviour(tmp_path / "out", masks=masks, fps=20))


def test_a_last_window_of_one_frame_can_be_still(tmp_path):
    masks = save_masks(tmp_path / "masks", FILMED.points(2)[:3])
    assert rows(usvnet.label_behaviour(tmp_path / "out", masks=masks, fps=2)) == [["still", 0, 1.5]]


def test_an_object_like_an_animal_is_not_one(tmp_path):
    points = Encounter((WANDERER, [(0, 54, 24, 0), (6, 10, 24, 0)], [(0, 30, 38, 0)]), 6, {}).points(FPS)
    video = save_video(tmp_path / "scene.mp4", points, coats=(30, 30, 30))
    assert "undetected" not in set(usvnet.label_behaviour(tmp_path / "out", video=video).event)


def test_a_picture_of_the_empty_arena_and_a_region(tmp_path, caplog):
    points = Encounter(([(0, 15, 15, 30)], [(0, 40, 25, 0)], [(0, 10, 44, 0), (2, 50, 44, 0)]), 2, {}).points(FPS)
    video = save_video(tmp_path / "scene.mp4", points, coats=(30, 30, 30))
    Image.fromarray(next(film(points * np.nan, WIDTH, 170, (0, 0, 0)))).save(empty := tmp_path / "empty.png")
    events = usvnet.label_behaviour(tmp_path / "out", video=video, background=empty, regions=[[0, 0, WIDTH, 110]])
    assert rows(events) == [["still", 0, 2]]
    assert "sleeping" not in caplog.text


def test_an_animal_that_vanishes_is_no_contact_and_not_still(tmp_path):
    points = Encounter(([(0, 10, 10, 0)], [(0, 40, 30, 0)]), 4, {}).points(FPS)
    points[11:30, 1] = np.nan
    events = usvnet.label_behaviour(tmp_path / "out", masks=save_masks(tmp_path / "masks", points), fps=FPS)
    assert rows(events) == [["still", 0, 1], ["undetected", 1, 3], ["still", 3, 4]]


def test_walking_abreast_or_past_each_other_is_not_following(tmp_path):
    paths = ([(0, 10, 10, 0), (2, 50, 10, 0), (4, 10, 10, 0)], [(0, 10, 20, 0), (2, 50, 20, 0), (4, 56, 44, 0)])
    masks = save_masks(tmp_path / "masks", Encounter(paths, 4, {}).points(FPS))
    assert rows(usvnet.label_behaviour(tmp_path / "out", masks=masks, fps=FPS)) == [["solitary", 0, 4]]


def test_views_are_matched_by_frame_number_and_gaps_are_undetected(tmp_path, caplog):
    apart = Encounter((WANDERER, [(0, 30, 35, 0)]), 4, {}).points(FPS)
    kept = np.r_[0:10, 20:30]
    hidden = save_masks(tmp_path / "side", apart[:, :1], 100 + np.arange(40))
    views = [hidden, save_masks(tmp_path / "top", apart[kept], 100 + kept)]
    events = usvnet.label_behaviour(tmp_path / "out", masks=views, fps=FPS, offset_s=10)
    assert rows(events) == [["solitary", 10, 11], ["undetected", 11, 12], ["solitary", 12, 13]]
    assert "have 40 and 20 frames" in caplog.text
    with pytest.raises(InputError, match="no frame in common"):
        usvnet.label_behaviour(tmp_path / "other", masks=[hidden, save_masks(tmp_path / "early", apart[:3])], fps=FPS)


def test_every_kind_of_mask_gives_the_same_animal(tmp_path):
    mask = np.zeros((48, 64), bool)
    mask[16:32, 16:40] = True
    fur = np.random.default_rng(0).integers(1, 200, (48, 64, 3), np.uint8)
    forms = {
        "bits.png": mask,
        "ones.png": mask.astype(np.uint8),
        "deep.tif": mask.astype(np.uint16) * 1000,
        "inverted.png": np.uint8(255) * ~mask,
        "masked.png": fur * mask[..., None],
        "alpha.png": np.dstack([fur, np.uint8(255) * mask]),
        "lossy.jpg": np.uint8(200) * mask,
    }
    for name, values in forms.items():
        Image.fromarray(values).save(tmp_path / name)
        assert (read_mask(tmp_path / name)[1] == mask).all(), name
    Image.fromarray(fur).save(tmp_path / "raw.png")
    with pytest.raises(InputError, match="use --video"):
        read_mask(tmp_path / "raw.png")


def test_a_damaged_frame_is_named_and_the_rest_is_written(tmp_path):
    masks = save_masks(tmp_path / "masks", FILMED.points(FPS)[:10])
    (masks / "4.png").write_bytes(b"no picture")
    with pytest.raises(InputError, match=r"4\.png.*The rest was labelled"):
        usvnet.label_behaviour(tmp_path / "out", masks=masks, fps=FPS)
    assert rows(pd.read_csv(tmp_path / "out/events.csv")) == [["still", 0, 1]]


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    (tmp_path / "scene.mp4").touch()
    with pytest.raises(UsageError, match=r"install av scikit-image"):
        usvnet.label_behaviour(tmp_path / "out", video=tmp_path / "scene.mp4")
    assert not (tmp_path / "out").exists()
