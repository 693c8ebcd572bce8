import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usvnet import InputError, UsageError
from usvnet.events.sync import fit_clock

from linking import events_table, quick_link, write_run

EARLY, LATE = "T2024-01-01_19-59-50_0000001.wav", "T2024-01-01_20-00-20_0000002.wav"


@pytest.fixture
def one(tmp_path):
    return write_run(tmp_path / "one", {"a.wav": 1000}, [("a.wav", 500, 500.1)])


@pytest.fixture
def two(tmp_path):
    return write_run(tmp_path / "two", {"a.wav": 10, "day2/b.wav": 10}, [("a.wav", 1, 2), ("day2/b.wav", 5, 6)])


def written(path, text):
    path.write_text(text)
    return path


def pairs(tables):
    return tables["contexts"][["call_id", "event"]].to_numpy().tolist()


def test_the_offset_is_added_to_the_events(one):
    assert pairs(quick_link(one, events_table(("right", 490, 491), ("wrong", 510, 511)), offset_s=10)) == [
        ["c0", "right"]
    ]


def test_sync_points_give_offset_and_drift(one, tmp_path):
    sync = written(tmp_path / "sync.csv", "Audio (s);Video (s)\n0;20\n1000;1021,0\n")
    times = quick_link(one, events_table(("run", 520, 521)), sync=sync)["call_times"]
    assert times[["start_s", "end_s"]].iloc[0].tolist() == pytest.approx([520.5, 520.6001])


@given(st.floats(-1e4, 1e4), st.floats(0.999, 1.001), st.sets(st.integers(0, 10**5), min_size=2, max_size=6))
def test_any_steady_clock_is_recovered(start_s, rate, times):
    points = pd.DataFrame({"audio_s": sorted(times)}).eval("event_s = @start_s + @rate * audio_s")
    assert fit_clock(points, "") == pytest.approx((start_s, rate), abs=1e-5)


def test_doubtful_sync_points(caplog):
    fit_clock(pd.DataFrame({"audio_s": [0, 100, 200], "event_s": [0, 121, 240]}), "")
    assert "frame rate" in caplog.text
    assert "0.67 s off" in caplog.text
    with pytest.raises(InputError, match="in seconds"):
        fit_clock(pd.DataFrame({"audio_s": [0, 100], "event_s": [0, 3000]}), "")


def test_several_recordings_are_never_piled_on_one_clock(two, tmp_path):
    with pytest.raises(InputError, match="Add a file column"):
        quick_link(two, events_table(("run", 0, 10)))
    with pytest.raises(InputError, match="Name each point's recording"):
        quick_link(two, events_table(("run", 0, 10)), sync=written(tmp_path / "s.csv", "audio_s,event_s\n0,0\n"))
    same_time = write_run(tmp_path / "same", {f"ch1/{EARLY}": 2, f"ch2/{EARLY}": 2}, [])
    with pytest.raises(InputError, match="would cover the same time"):
        quick_link(same_time, events_table(("run", 0, 10)))


def test_each_recording_keeps_its_own_events_however_far_they_reach(two, tmp_path):
    text = "file,event,start_s,end_s\na.wav,run,4,9000\nb,sniff,-500,5.5\n"
    tables = quick_link(two, written(tmp_path / "events.csv", text))
    assert pairs(tables) == [["c1", "sniff"]]
    assert tables["overlap"].total_s.tolist() == [6, 5.5]


def test_a_recording_that_no_row_names_was_not_scored(two, tmp_path, caplog):
    text = "file,event,start_s,end_s\na.wav,run,0,5\n"
    assert quick_link(two, written(tmp_path / "events.csv", text))["overlap"].call_fraction[0] == 1
    assert "(no event names it): day2/b.wav" in caplog.text
    assert quick_link(two, written(tmp_path / "events.csv", text + "b.wav,,,\n"))["overlap"].call_fraction[0] == 0.5
    with pytest.raises(InputError, match="no recording of the run"):
        quick_link(two, written(tmp_path / "events.csv", text.replace("a.wav", "c.wav")))


def test_sync_points_place_each_recording(two, tmp_path):
    sync = written(tmp_path / "sync.csv", "file,audio_s,event_s\na.wav,0,100\nb.wav,2,32\n")
    assert quick_link(two, events_table(("run", 0, 200)), sync=sync)["call_times"].start_s.tolist() == [35, 101]


def test_time_between_recordings_is_silence_only_if_they_were_triggered(tmp_path):
    failed = "T2024-01-01_20-00-15_0000003.wav"
    run = write_run(tmp_path / "run", {EARLY: 10, failed: None, LATE: 10}, [(EARLY, 1, 2), (LATE, 1, 2)])
    events = events_table(("run", 0, 40))
    tables = quick_link(run, events, night="20:00-8:00")
    assert tables["call_times"].start_s.tolist() == [1, 31]
    assert tables["overlap"].rate_per_s[0] == 2 / 20
    assert tables["day_night"].observed_s.tolist() == [10, 10]
    assert tables["timeline"].query("15 <= start_s < 30").rate_per_s.isna().all()
    assert quick_link(run, events, triggered=True)["overlap"].rate_per_s[0] == 2 / 35
    assert quick_link(run, events, start_time="2024-01-01 19:59:45")["call_times"].start_s.tolist() == [6, 36]


def test_calls_after_the_scoring_ended_do_not_count(one, tmp_path, caplog):
    text = "Caltech Behavior Annotator - Annotation File\nS1:\tstart\tend\ttype\n\t1\t3000\trest\n"
    tables = quick_link(one, written(tmp_path / "annot.txt", text), fps=30)
    assert tables["profile"].observed_s[0] == 100
    assert "1 call(s) lie outside" in caplog.text


def test_events_beyond_the_audio(one, caplog):
    overlap = quick_link(one, events_table(("long", 400, 5000), ("never", 2000, 2001)))["overlap"]
    assert overlap.rate_per_s.tolist() == pytest.approx([1 / 600, float("nan")], nan_ok=True)
    assert "2 of 2 event(s)" in caplog.text
    with pytest.raises(InputError, match="no event falls in the analysed time"):
        quick_link(one, events_table(("never", 2000, 2001)))
    with pytest.raises(UsageError, match="--start-time"):
        quick_link(one, events_table(("run", 0, 1)), night="20:00-08:00")
