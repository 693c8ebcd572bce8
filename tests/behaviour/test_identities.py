"""Names through time and between views, on tracks whose truth is known."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usvnet.behaviour.tracking.identities import identify
from usvnet.behaviour.tracking.naming import Naming, read_naming
from usvnet.behaviour.tracking.tables import track_tables, with_identity_confidence
from usvnet.cameras.model import looking_at
from usvnet.cameras.triangulation import triangulate
from usvnet.errors import InputError, UsageError

from glossary_check import unexplained
from simulators.stick_animals import CAMERAS, FPS, POINTS, bodies_m, circling_m, filmed, wrestling_m


def tracked(xyz_m, naming=None, n_views=2, cameras=CAMERAS, **filming):
    views, time_s = filmed(xyz_m, **filming)
    return identify(views[:n_views], time_s, POINTS, naming or Naming(), cameras if n_views == 2 else None)


def is_right(tracks, xyz_m, view=0):
    """Whether each frame's animals lie nearer to their own true points than to each other's."""
    truth, found = CAMERAS[view].project(xyz_m), tracks.views[view].xy_px
    own, others = (np.nansum(np.abs(found - order), axis=(1, 2, 3)) for order in (truth, truth[:, ::-1]))
    return own <= others


def pinned(tmp_path, text, names=None, offset_s=0):
    (tmp_path / "pins.csv").write_text(text)
    return read_naming(names, tmp_path / "pins.csv", offset_s)


def test_animals_that_pass_each_other_keep_their_names_and_get_their_places():
    xyz_m = circling_m()
    tracks = tracked(xyz_m, read_naming(["Ann", "Bo"], None))
    assert tracks.animals == ["Ann", "Bo"] and tracks.doubts.empty
    assert np.nanmax(np.linalg.norm(tracks.xyz_m - xyz_m, axis=-1)) < 0.02
    assert tracks.identity_confidence.min() > 0.99 and tracks.match_confidence.min() > 0.99


def test_a_nose_that_one_level_camera_puts_on_the_rump_gets_no_position():
    cameras = tuple(looking_at((x_m, -0.6, 0.03), (0, 0, 0.03), 620, (720, 576)) for x_m in (-0.3, 0.3))
    views, time_s = filmed(circling_m(2)[:, :1], cameras=cameras)
    views[0].xy_px[30, 0, 0] = views[0].xy_px[30, 0, -1]
    assert np.isfinite(triangulate(cameras, np.array([view.xy_px[30, 0, 0] for view in views]))).all()
    tracks = identify(views, time_s, POINTS, Naming(), cameras)
    assert np.flatnonzero(np.isnan(tracks.xyz_m[:, 0, 0, 0])).tolist() == [30]


def test_views_that_could_be_paired_either_way_give_no_noses():
    """The animals mirror each other between two cameras, so that the wrong rays meet too."""
    cameras = tuple(looking_at((x_m, -0.6, 0.3), (0, 0, 0.05), 620, (720, 576)) for x_m in (-0.3, 0.3))
    xyz_m = bodies_m(*([(0, x_m, 0, 90), (0.2, x_m, 0, 90)] for x_m in (-0.05, 0.05)))
    tracks = identify(*filmed(xyz_m, cameras=cameras), POINTS, Naming(), cameras)
    tables = track_tables(tracks)
    assert tables["noses.csv"].x_m.isna().all() and list(tracks.doubts.reason) == ["views not matched"]


def test_three_animals():
    xyz_m = circling_m(6)
    xyz_m = np.concatenate([xyz_m, bodies_m([(0, 0.35, 0, 90), (6, 0.3, 0.3, 140)])], axis=1)
    tracks = tracked(xyz_m)
    assert np.nanmax(np.linalg.norm(tracks.xyz_m - xyz_m, axis=-1)) < 0.03
    assert tracks.match_confidence.min() > 0.99
    with pytest.raises(UsageError, match="3 at most"):
        tracked(np.tile(xyz_m, (1, 2, 1, 1)))


def test_one_view_alone_keeps_names_through_a_passing_and_a_short_hiding():
    xyz_m = circling_m()
    hidden_m = xyz_m.copy()
    hidden_m[100:120, 1] = np.nan
    tracks = tracked(hidden_m, n_views=1)
    assert is_right(tracks, xyz_m).all() and tracks.xyz_m is None and tracks.doubts.empty


@pytest.mark.parametrize("n_views", [1, 2])
@pytest.mark.parametrize("side", [-1, 1])
def test_after_two_animals_were_one_heap_the_names_are_unsure(caplog, n_views, side):
    tracks = tracked(wrestling_m(side), n_views=n_views)
    assert tracks.identity_confidence[:FPS].min() > 0.99
    assert tracks.identity_confidence[3 * FPS :].max() < 0.7
    (doubt,) = tracks.doubts.itertuples()
    assert 1 < doubt.start_s < 2.7 and doubt.end_s == 4 and doubt.reason == "contact" and doubt.pin_video_s > 3.5
    assert (track_tables(tracks)["keypoints.csv"].query("time_s > 3").identity_confidence < 0.9).all()
    assert "names are unsure" in caplog.text


def test_one_view_carries_the_names_while_the_other_loses_both():
    xyz_m = circling_m()
    views, time_s = filmed(xyz_m)
    views[0].xy_px[50:200] = np.nan
    tracks = identify(views, time_s, POINTS, Naming(), CAMERAS)
    assert is_right(tracks, xyz_m).all() and tracks.identity_confidence[210:].min() > 0.99
    alone = identify(views[:1], time_s, POINTS, Naming(), None)
    assert alone.identity_confidence[210:].max() < 0.9 and list(alone.doubts.reason) == ["out of sight"]


def test_a_swap_made_a_point_at_a_time_is_not_trusted():
    xyz_m = bodies_m([(0, -0.1, 0, 90), (4, -0.1, 0, 90)], [(0, 0.05, 0, 90), (4, 0.05, 0, 90)])
    shares = np.clip((np.arange(100)[:, None] - 50 - np.arange(5)) / 2, 0, 1)[:, None, :, None]
    tracks = tracked(xyz_m + shares * (xyz_m[:, ::-1] - xyz_m), n_views=1)
    assert (is_right(tracks, xyz_m) | (tracks.identity_confidence[:, 0] < 0.9))[60:].all()


def test_two_skeletons_on_one_animal_for_a_frame_cost_no_name():
    xyz_m = circling_m(4)
    faulty_m = xyz_m.copy()
    faulty_m[10, 1] = faulty_m[10, 0]
    tracks = tracked(faulty_m, n_views=1)
    assert is_right(tracks, xyz_m)[11:].all() and tracks.identity_confidence[11:].min() > 0.99


def test_each_pin_settles_its_own_stretch(tmp_path):
    xyz_m = wrestling_m(1, 1, -1)
    assert len(tracked(xyz_m).doubts) == 3
    x_px, y_px = CAMERAS[1].project(xyz_m[295, 1, 2])
    text = f"video_s,animal,side,view,x_px,y_px\n0:04,Ann,Right\n11.8,Bo,,2,{x_px:.0f},{y_px:.0f}\n"
    views, time_s = filmed(xyz_m)
    tracks = identify(views, time_s + 100, POINTS, pinned(tmp_path, text, ["Ann", "Bo"], 100), CAMERAS)
    is_sure = tracks.identity_confidence[:, 0] >= 0.9
    assert is_right(tracks, xyz_m)[is_sure].all()
    assert list(is_sure[[10, 100, 200, 290]]) == [True, True, False, True]
    assert tracks.doubts.pin_video_s.dropna().tolist() == [pytest.approx(8, abs=0.2)]


def test_a_pin_that_contradicts_the_names_at_the_start_is_refused(tmp_path):
    with pytest.raises(UsageError, match="contradicts --name"):
        tracked(circling_m(1), pinned(tmp_path, "video_s,animal,side\n0,Bo,left\n", ["Ann", "Bo"]))


@given(
    st.lists(st.lists(st.sampled_from(["", "1", "2,5", "0:07", "-1e999", "Ann", "left", "x"]), max_size=7), max_size=3)
)
def test_any_table_of_pins_is_read_whole_or_refused(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "pins.csv"
    path.write_text("video_s;animal;side;view;x_px;y_px\n" + "".join(";".join(row) + "\n" for row in rows))
    with suppress(InputError, UsageError):
        for pin in read_naming(None, path).pins:
            assert pin.animal and np.isfinite(pin.time_s) and (pin.side == "left" or np.isfinite(pin.xy_px).all())


def test_pins_alone_name_the_animals(tmp_path):
    xyz_m = circling_m(2)
    tracks = tracked(xyz_m, pinned(tmp_path, "frame,animal,side\n0,male,right\n"))
    assert tracks.animals == ["male", "animal2"] and is_right(tracks, xyz_m[:, ::-1]).all()


def test_pins_that_the_tracks_contradict_leave_all_between_them_unsure(tmp_path, caplog):
    xyz_m = bodies_m([(0, -0.15, 0, 90), (4, -0.15, 0, 90)], [(0, 0.15, 0, 90), (4, 0.15, 0, 90)])
    tracks = tracked(xyz_m, pinned(tmp_path, "video_s,animal,side\n3,Ann,right\n", ["Ann", "Bo"]))
    assert tracks.identity_confidence[1:75].max() <= 0.5 and set(tracks.doubts.reason) == {"pins disagree"}
    track_tables(tracks)
    assert "disagrees" in caplog.text


@pytest.mark.parametrize(
    ("row", "cause"), [("2,Ann,left,,", "too close"), ("60,Ann,left,,", "no frame"), ("0,Ann,,5,5", "no animal")]
)
def test_a_pin_that_cannot_be_used_is_named(tmp_path, caplog, row, cause):
    text = f"video_s,animal,side,x_px,y_px\n{row}\n"
    assert len(tracked(wrestling_m(1), pinned(tmp_path, text, ["Ann", "Bo"])).doubts) == 1
    assert cause in caplog.text and "line 2" in caplog.text
    with pytest.raises(UsageError, match="no pin can be used"):
        tracked(wrestling_m(1), pinned(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "names", "cause"),
    [
        ("video_s,animal,side\n1,Cy,left\n", ["Ann", "Bo"], "none of the animals"),
        ("video_s,animal,side\n1,ann,left\n", ["Ann", "Bo"], "hardly differ"),
        ("video_s,animal,side\n1,Ann,top\n", None, "`left` or `right`"),
        ("time_s,animal,side\n1,Ann,left\n", None, "video_s"),
        ("video_s,animal,side\n1,Ann,left\n", ["Ann", "Ann"], "of its own"),
    ],
)
def test_wrong_names_and_pins_are_refused_on_reading(tmp_path, text, names, cause):
    with pytest.raises((UsageError, InputError), match=cause):
        pinned(tmp_path, text, names, offset_s=3)


def test_unlike_coats_or_a_tracker_that_knows_the_animals_settle_every_contact():
    xyz_m, apart = wrestling_m(1, -1, 1), [10, 100, 200, 290]
    by_coat = tracked(xyz_m, n_views=1, shades=np.array([40, 200]))
    named = tracked(xyz_m, read_naming(["Ann", "Bo"], None), shades=np.array([200, 40]))
    (view, other), time_s = filmed(xyz_m)
    view = replace(view, xy_px=CAMERAS[0].project(xyz_m))
    trusted = identify([view, other], time_s, POINTS, Naming(tracked_names=["m", "f"]), CAMERAS)
    for tracks, animals in ((by_coat, ["dark", "light"]), (named, ["Ann", "Bo"]), (trusted, ["m", "f"])):
        assert tracks.animals == animals
        assert is_right(tracks, xyz_m)[apart].all() and tracks.identity_confidence[apart].min() > 0.99
    assert tracked(xyz_m, n_views=1, shades=np.array([190, 200])).animals == ["animal1", "animal2"]


def test_views_without_cameras_are_matched_by_the_animals_own_movement():
    xyz_m = circling_m()
    tracks = tracked(xyz_m, cameras=None)
    assert is_right(tracks, xyz_m, view=1).all() and tracks.match_confidence.min() > 0.99


@pytest.mark.parametrize("is_unrelated", [False, True])
def test_views_that_cannot_be_matched_say_so(caplog, is_unrelated):
    views, time_s = filmed(circling_m() if is_unrelated else circling_m()[:5])
    if is_unrelated:
        rng = np.random.default_rng(0)
        paths = [np.column_stack([range(13), rng.uniform(-0.2, 0.2, (13, 2)), rng.uniform(0, 360, 13)]) for _ in "ab"]
        views[1] = filmed(bodies_m(*paths))[0][1]
    tracks = identify(views, time_s, POINTS, Naming(), None)
    assert tracks.match_confidence.max() < 0.6
    table = track_tables(tracks)["keypoints.csv"]
    assert table.identity_confidence[table.view == "right"].max() < 0.6 and "guesses" in caplog.text


def test_views_in_the_wrong_order_are_refused_and_views_out_of_step_are_warned_of(caplog):
    with pytest.raises(InputError, match="cameras' order"):
        tracked(circling_m(), cameras=CAMERAS[::-1])
    tracked(circling_m(), cameras=(CAMERAS[0], CAMERAS[1].in_frame(1, np.eye(3), np.array([0, 0, 0.08]))))
    assert "no camera has moved" in caplog.text


def test_every_table_has_the_same_names_at_the_same_places():
    tracks = tracked(wrestling_m(1), read_naming(["Ann", "Bo"], None))
    tables = track_tables(tracks)
    assert not any(unexplained("behaviour", name, table) for name, table in tables.items())
    pixels, places = tables["keypoints.csv"].query("view == 'right'"), tables["keypoints_3d.csv"]
    both = pixels.merge(places, on=["time_s", "animal", "point"]).dropna()
    assert len(both) > 900
    assert np.abs(CAMERAS[1].project(both[["x_m", "y_m", "z_m"]]) - both[["x_px", "y_px"]].to_numpy()).max() < 15
    assert tables["noses.csv"].iloc[0][["animal", "x_m"]].tolist() == ["Ann", pytest.approx(-0.15, abs=0.01)]
    events = pd.DataFrame({"start_s": [0, 1, 3], "end_s": [1, 3, 4], "actor": ["Ann", "Bo", ""]})
    assert with_identity_confidence(events, tracks).identity_confidence.tolist() == pytest.approx(
        [1, 0.5, np.nan], abs=0.1, nan_ok=True
    )
