"""Nights, animals, places, masks, styles, urination and jumps, on databases whose figures are worked out by hand."""

import json
import sqlite3
from contextlib import closing

import null_tracking
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import usvnet
from usvnet import UsageError
from usvnet.api.run import store_of
from usvnet.events.positions import mask_pixels
from usvnet.reporting.later_steps import step_summary
from usvnet.stats.traits import CALL_TRAITS

from commands import usvnet_command
from linking import events_table, quick_link, write_run
from simulators.tracker import TrackerEvent as Event
from simulators.tracker import mask_data, write_database
from studies.made_up import make_run

PX_PER_CM = 5.7


def run_of(folder, duration_s, start_s, **traits):
    start_s = np.ravel(start_s)
    calls = pd.DataFrame({"file": "a.wav", "start_s": start_s, "end_s": start_s + 0.02, **traits})
    return write_run(folder / "run", {"a.wav": duration_s}, calls)


def pixels(x_cm, y_cm):
    """The cage's middle is at (256, 208), and the image's y runs downwards."""
    return np.column_stack(np.broadcast_arrays(256 + PX_PER_CM * x_cm, 208 - PX_PER_CM * y_cm))


def reasons(tables):
    return dict(tables["not_made"].to_numpy().tolist())


@pytest.fixture
def three_nights(tmp_path):
    """Nights at 10-30, 40-60 and 70-90 s. The light flickers in the first, and the sensor is covered at 97 s."""
    dark = [(300, 599), (630, 899), (1200, 1799), (2100, 2699), (2910, 2915)]
    events = [Event("Train2", 0, 2999, 1, 2), *(Event("night", *frames) for frames in dark)]
    # Animal 1 goes 3 cm/s throughout. Animal 2 stands still, and is lost from 70 s on.
    walk = pixels(np.abs(np.arange(3000) % 400 - 200) / 10, 0)
    places = {1: walk, 2: pixels(np.where(np.arange(3000) < 2100, 0, np.nan), 0)}
    run = run_of(tmp_path, 100, [5, 12, 12.1, 12.2, 20.5, 25, 75, 75.1, 95])
    return run, write_database(tmp_path / "a.sqlite", events, 3000, places)


def test_counts_night_by_night(three_nights):
    tables = quick_link(*three_nights, offset_s=0)
    expected = [
        [1, 10, 30, 19, 4, 2, 4 / 19, 2, 0.285],
        [2, 40, 60, 20, 0, 0, 0, np.nan, 0.3],
        [3, 70, 90, 20, 2, 1, 0.1, 2, 0.6],
    ]
    np.testing.assert_allclose(tables["nights"], expected, rtol=1e-4)
    assert tables["day_night"].n_calls.tolist() == [3, 6]
    assert quick_link(*three_nights, offset_s=0, from_s=35)["nights"].observed_s.tolist() == [0, 20, 20]


@pytest.mark.parametrize(
    ("period", "seconds", "n_calls"), [("day", 40.8, 3), ("Night", 59.2, 6), (1, 19, 4), ("night 3", 20, 2)]
)
def test_one_period_can_be_analysed(three_nights, period, seconds, n_calls):
    overlap = quick_link(*three_nights, offset_s=0, period=period)["overlap"]
    assert (overlap.total_s[0], overlap.n_calls[0]) == (pytest.approx(seconds), n_calls)


def test_nights_are_numbered_from_the_events_start_also_if_the_audio_begins_days_later(tmp_path):
    events = events_table(("rest", 0, 6 * 86_400))
    options = {"night": "20:00-08:00", "start_time": "2024-03-25 12:00:00", "offset_s": -(4 * 24 + 9) * 3600}
    nights = quick_link(run_of(tmp_path, 60, [1]), events, **options)["nights"]
    assert nights.query("n_calls > 0").night.tolist() == [5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 4}, "has 3 night"),
        ({"period": "dusk"}, "give day, night, or the number"),
        ({"period": 2, "to_s": 35}, "none of the analysed time"),
        ({"microphone": "25,0"}, "x, y and height"),
        ({"microphone": "25,0,0"}, "microphone"),
        ({"urination_event": "pee"}, "no such event"),
    ],
)
def test_wrong_settings_are_refused(three_nights, options, message):
    with pytest.raises(UsageError, match=message):
        quick_link(*three_nights, offset_s=0, **options)


def test_distance_over_time(three_nights):
    tables = quick_link(*three_nights, offset_s=0, from_s=0.5)
    metres = tables["timeline_distances"].pivot(index="start_s", columns="animal", values="distance_m")
    np.testing.assert_allclose(metres["1"], [0.015, *[0.03] * 98, 0.029], rtol=1e-3)
    np.testing.assert_array_equal(metres["2"], [0] * 70 + [np.nan] * 30)
    np.testing.assert_allclose(tables["distances"].distance_m, metres.sum())


def test_calls_in_each_animals_events(tmp_path):
    events = events_table(("chase", 0, 2, "x", "y"), ("chase", 4, 6, "x", "y"), ("chase", 7, 8, "y", "x"))
    table = quick_link(run_of(tmp_path, 10, [1, 1.5, 7.5, 9]), events)["overlap_by_animal"]
    assert table.to_numpy().tolist() == [["chase", "x", 2, 0.5, 0.5, 0.5], ["chase", "y", 1, 1, 0.25, 1]]


def test_what_is_not_made_is_explained(tmp_path):
    run, events = run_of(tmp_path, 10, [1]), tmp_path / "events.csv"
    events.write_text("event,start_s,end_s\nduring rest,0,2\n")
    assert (
        "Not made: nights, distance, profile_by_animal"
        in usvnet_command("link", run.path, "--events", events, "--no-figures").out
    )
    links = usvnet.link(run, events, figures=False)
    needs = {"nights": "--night", "distance": "speeds", "profile_by_animal": "no actor", "call_power": "positions"}
    needs |= {"short_burst_trends": "3 to 7 calls", "burst_styles": "8 calls", "urination": "--urination-event"}
    for name, words in needs.items():
        with pytest.raises(UsageError, match=words):
            links.figure(name)
    with pytest.raises(UsageError, match="No night is known"):
        quick_link(run, events, period="night")


def test_power_falls_with_distance_while_the_animals_are_together(tmp_path):
    # Each second has a call, and the animals 8 cm apart around a new place. In the last 5 s they are 12 cm apart.
    x_cm, y_cm = np.random.default_rng(0).integers(-18, 19, (2, 60))
    distance_cm = np.sqrt((x_cm - 25) ** 2 + (y_cm - 10) ** 2 + 30**2)
    run = run_of(tmp_path, 60, np.arange(60) + 0.5, mean_power_db=-20 * np.log10(distance_cm))
    half_cm = np.where(np.arange(60) < 55, 4, 6)
    places = {animal: pixels(x_cm + side * half_cm, y_cm).repeat(30, axis=0) for animal, side in ((1, -1), (2, 1))}
    database = write_database(tmp_path / "a.sqlite", [Event("Train2", 0, 9, 1, 2)], 1800, places)
    tables = quick_link(run, database, offset_s=0, microphone=(25, 10, 30))
    found = tables["call_places"][["x_cm", "y_cm", "distance_cm"]]
    np.testing.assert_allclose(found, np.column_stack([x_cm, y_cm, distance_cm])[:55], atol=0.01)
    mean, peak = tables["power_by_distance"].itertuples()
    assert (mean.db_per_doubling, mean.effect, mean.n) == pytest.approx((-6.02, -1, 55), abs=0.01)
    assert (mean.p < 1e-6, peak.flag) == (True, "the power or the distance does not vary")
    assert "no masks" in reasons(tables)["body_surface"]
    assert "--microphone" in reasons(quick_link(run, database, offset_s=0))["power_by_distance"]


def test_body_surface_is_each_animals_mean_mask_in_the_analysed_time(tmp_path):
    places = dict.fromkeys((1, 2, None), pixels(np.zeros(600), 0))
    areas = {1: [570, 1140] * 150 + [100] * 300, 2: [285]}
    database = write_database(tmp_path / "a.sqlite", [Event("Train2", 0, 9, 1, 2)], 600, places, mask_pixels=areas)
    table = quick_link(run_of(tmp_path, 20, [1]), database, offset_s=0, to_s=10)["body_surface"]
    assert table[["animal", "n_masks"]].to_numpy().tolist() == [["1", 300], ["2", 300]]
    assert table.surface_cm2.tolist() == pytest.approx([855 / PX_PER_CM**2, 285 / PX_PER_CM**2])


def test_a_mask_as_icy_writes_it():
    """A box of two pixels, both set, in the image library on which the tracker is built."""
    data = "<ROI><boundsW>1</boundsW><boundsH>2</boundsH><boolMaskData>78:5e:63:64:4:0:0:5:0:3</boolMaskData></ROI>"
    assert mask_pixels(data) == 2
    assert [mask_pixels(own) for own in (data.replace(">2<", ">3<"), data.replace("78:", "zz:"), "<root/>", None)] == [
        None
    ] * 4


@settings(derandomize=True, max_examples=60)
@given(st.integers(1, 1200), st.integers(0, 260), st.text(":0f<>", max_size=3))
def test_a_mask_is_read_and_damage_never_raises(n_pixels, place, damage):
    data = mask_data(n_pixels)
    assert mask_pixels(data) == n_pixels
    assert 0 < (mask_pixels(data[:place] + damage + data[place + 2 :]) or 1) <= 512 * 424


def test_trends_in_short_bursts(tmp_path):
    sizes, rng = [2, 3, 4, 5, 6, 7, 7, 8], np.random.default_rng(0)
    values = [np.arange(size) + rng.normal(0, 0.5, size) for size in sizes]
    start_s = np.concatenate([5 * number + 0.1 * np.arange(size) for number, size in enumerate(sizes)])
    tables = quick_link(run_of(tmp_path, 50, start_s, slope_hz=np.concatenate(values)), events_table(("rest", 0, 50)))
    lines = [stats.linregress(np.arange(len(own)), own) for own in values[1:-1]]
    found = tables["short_burst_courses"].query("trait == 'slope_hz'")[["slope_per_call", "correlation"]]
    np.testing.assert_allclose(found, [(line.slope, line.rvalue) for line in lines])
    assert tables["short_burst_trends"].query("event == '(all)' and trait == 'slope_hz'").p.item() == 2 / 2**6


def test_styles_combine_the_patterns_of_traits(tmp_path):
    # Of 24 long bursts, the first 18 arch in frequency. Half rise in slope: the first 12, which lie in the event.
    arch, rise = np.array([1, 2, 3, 4, 4, 3, 2, 1]), np.arange(8)
    traits = dict.fromkeys(CALL_TRAITS, np.nan) | {
        "mean_freq_hz": np.ravel([arch] * 18 + [-arch] * 6),
        "slope_hz": np.ravel([rise] * 12 + [-rise] * 12),
    }
    run = run_of(tmp_path, 120, 5 * np.arange(24)[:, None] + 0.1 * np.arange(8), **traits)
    links = usvnet.link(run, events_table(("chase", 0, 60)), shuffles=0, figures=False)
    tables, axes = links.tables, links.figure("style_usage").axes[0]
    assert (axes.get_yticklabels()[0].get_text(), axes.texts[0].get_text()[:3]) == ("Mean frequency ↗↘", "100")
    commonest = tables["burst_styles"].query("rank == 1")[["style", "n", "share", "share_if_independent"]]
    both = "mean_freq_hz rise-fall + slope_hz rise-rise"
    assert commonest.to_numpy().tolist() == [["mean_freq_hz rise-fall", 18, 0.75, 0.75], [both, 12, 0.5, 0.375]]
    row = tables["style_usage"].set_index("style").loc[both]
    assert (row.n, row.share, row.effect) == (12, 1, 2)
    # The bursts of the event are neighbours, and so tell less than 24 independent ones would.
    assert row.p > stats.fisher_exact([[12, 0], [0, 12]]).pvalue


def test_calls_of_urination_and_of_wall_jumps(tmp_path):
    # Animal 1 sits in a corner, and animal 2 in the middle of a wall. A call follows the first jump by 0.3 s.
    places = {1: pixels(np.full(900, -20), 16), 2: pixels(np.full(900, 24), 0)}
    events = [Event("Urinate USV", 30, 89, 1), Event("Urinate USV", 150, 179, 2), Event("Urinate USV", 210, 239)]
    events += [Event("WallJump", 300, 301, 2), Event("WallJump", 600, 601, 2)]
    run = run_of(tmp_path, 30, [1.1, 1.3, 2.5, 3.2, 10.37, 20.7], start_freq_hz=[1, 1, 1, 1, 9, 1])
    tables = quick_link(run, write_database(tmp_path / "a.sqlite", events, 900, places), offset_s=0)
    found = tables["urination_events"][["n_calls", "n_bursts", "x_cm", "y_cm", "in_corner"]].astype(float)
    np.testing.assert_allclose(found, [[3, 2, -20, 16, 1], [0, 0, 24, 0, 0], [0, 0, *[np.nan] * 3]], atol=0.01)
    assert tables["wall_jump_events"].n_calls.tolist() == [1, 0]
    assert tables["wall_jump_calls"].call_id.tolist() == ["c4"]
    assert tables["wall_jump_traits"].set_index("trait").loc["start_freq_hz", ["mean", "mean_outside"]].tolist() == [
        9,
        1,
    ]
    scored = quick_link(run, events_table(("leap", 10, 10), ("Urination", 1, 2)), wall_jump_event="leap")
    assert [len(scored[name]) for name in ("wall_jump_calls", "urination_calls")] == [1, 2]


def test_the_figures_and_the_report_show_the_planted_effects(tmp_path):
    run, database = null_tracking.write_cage(tmp_path, np.random.default_rng(0), 15, planted=True)
    links = usvnet.link(run, database, offset_s=0, microphone=null_tracking.MICROPHONE_CM, shuffles=0, figures=False)
    assert links.tables["not_made"].empty
    assert links.tables["power_by_distance"].db_per_doubling[0] == pytest.approx(-6, abs=1)
    heights = [bar.get_height() for bar in links.figure("nights").axes[0].patches]
    assert heights[1] < min(heights[0], heights[2]) / 3
    assert "dB at twice the distance" in links.figure("call_power").axes[1].get_title()
    assert links.figure("burst_styles").axes[0].get_yticklabels()[0].get_text() == "Slope ↗↗"
    for name, trait in (("urination", "Mean frequency"), ("wall_jump", "Start frequency")):
        effects = links.figure(name).axes[1]
        assert effects.get_yticklabels()[np.argmax([bar.get_width() for bar in effects.patches])].get_text() == trait
    assert len(links.figure("distance").axes[0].patches) == 2
    for name in ("profile_by_animal", "short_burst_trends"):
        assert "3 s" in [tick.get_text() for tick in links.figure(name).axes[0].get_yticklabels()]
    summary = step_summary(store_of(run), "link")
    assert [row[2] for row in summary.tables[1].rows] == [f"{n:,}" for n in links.tables["nights"].n_calls]
    assert "distance to the microphone" in summary.methods


# What the scripts in the toolbox's `figure` folders read from the metadata of a `Voc` event.
TOOLBOX_NUMBERS = (
    *("vocNumber", "durationMs", "startFrequencyHz", "endFrequencyHz", "diffStartEndFrequencyHz", "peakFrequency"),
    *("meanFrequencyHz", "minFrequency", "maxFrequency", "frequencyDynamicHz", "frequencyTVHz", "linearityIndex"),
    *("nbModulation", "nbJump", "peakPower", "meanPower", "minPower", "griffIndex", "slope", "slopeNormalized"),
)


def test_the_toolboxs_figure_scripts_find_their_keys(tmp_path):
    run = make_run(tmp_path / "run", 4, (8,), harsh_index=2.5, mean_power_db=np.full(4, -40))
    # Calls at 1, 3, 5 and 7 s of the wav, which begins at 9 s. Its second row comes with the third call.
    rows = [Event("USV seq", *frames, description="0") for frames in ((300, 370), (421, 500), (800, 830))]
    database = write_database(tmp_path / "a.sqlite", [Event("Train2", 0, 9, 1, 2), *rows], 900)
    with closing(sqlite3.connect(database)) as opened, opened:
        opened.execute("""UPDATE EVENT SET METADATA = '{"mine": 1}' WHERE STARTFRAME = 300""")
    quick_link(run, database, write_voc=tmp_path / "voc.sqlite")
    with closing(sqlite3.connect(tmp_path / "voc.sqlite")) as opened:
        calls, triggers = (
            [json.loads(text) for (text,) in opened.execute("SELECT METADATA FROM EVENT WHERE NAME = ?", (name,))]
            for name in ("Voc", "USV seq")
        )
    assert np.isfinite([[call[key] for key in TOOLBOX_NUMBERS] for call in calls]).all()
    expected = {"griffIndex": 2.5, "meanPower": pytest.approx(1.28), "excluded": False, "isInBadRepeat": False}
    assert {key: calls[3][key] for key in (*expected, "fileName")} == expected | {"fileName": "0.wav"}
    assert triggers == [
        {"mine": 1, "nbVoc": 2, "nbBadRepeat": 0},
        {"nbVoc": 2, "nbBadRepeat": 0},
        {"nbVoc": 0, "nbBadRepeat": 0},
    ]


def test_the_toolboxs_own_powers_are_written_where_the_run_has_them(tmp_path):
    run = make_run(tmp_path / "run", 1, (8,), lmt_mean_power=0.75)
    quick_link(
        run, write_database(tmp_path / "a.sqlite", [Event("Train2", 0, 9, 1, 2)], 900), offset_s=0, write_voc=True
    )
    with closing(sqlite3.connect(run / "a_voc.sqlite")) as opened:
        assert (
            json.loads(opened.execute("SELECT METADATA FROM EVENT WHERE NAME = 'Voc'").fetchone()[0])["meanPower"]
            == 0.75
        )
