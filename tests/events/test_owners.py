"""Rows of events that belong to different recordings, videos or channels."""

import io
import json

import pandas as pd
import pytest

import usvnet
from usvnet import InputError

from commands import usvnet_command
from linking import quick_link, write_run


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "run", {"m7.wav": 30}, [("m7.wav", 2, 2.1)])


@pytest.fixture(params=["file", "frame"])
def table(request, tmp_path):
    def table(text):
        (tmp_path / "events.csv").write_text(text)
        return tmp_path / "events.csv" if request.param == "file" else pd.read_csv(io.StringIO(text))

    return table


def two_owners(heading, first, second):
    return f"{heading},event,start_s,end_s\n{first},run,1,3\n{first},run,20,21\n{second},run,5,15\n"


def total_s(run, events, **settings):
    return quick_link(run, events, **settings)["profile"].total_s.sum()


@pytest.mark.parametrize("heading", ["Video", "movie_name", "Session", "Aufnahme"])
@pytest.mark.parametrize("names", [("m7", "m8"), ("D:\\videos\\M7.mp4", "D:\\videos\\M8.mp4")])
def test_other_videos_events_are_left_out(run, table, heading, names, caplog):
    assert total_s(run, table(two_owners(heading, *names))) == 3
    assert "no recording of the run, and those rows were left out" in caplog.text


@pytest.mark.parametrize(("heading", "names"), [("Video", "xy"), ("cage", "12"), ("Film", ("x.avi", "y.avi"))])
def test_videos_that_name_no_recording_must_be_chosen(run, table, heading, names):
    events = table(two_owners(heading, *names))
    with pytest.raises(InputError, match=r"--observation.*--recording-column none"):
        quick_link(run, events)
    assert total_s(run, events, observation=names[1]) == 10
    assert total_s(run, events, recording_column="none") == 13


def test_one_video_of_another_name_is_used_with_a_warning(run, table, caplog):
    assert total_s(run, table(two_owners("Video", "top.mp4", "top.mp4"))) == 13
    assert "made for top.mp4" in caplog.text


def test_an_unread_text_column_is_named_and_can_be_chosen(run, table, caplog):
    events = table(two_owners("Wer", "Anna", "Bo"))
    assert total_s(run, events) == 13
    assert "column 'Wer' (Anna, Bo) went unread" in caplog.text
    caplog.clear()
    assert total_s(run, events, recording_column="Wer", observation="Bo") == 10
    quick_link(run, events, actor_column="Wer")
    assert quick_link(run, events, event_column="Wer")["profile"].event.tolist() == ["Anna", "Bo"]
    assert "'Wer'" not in caplog.text


def test_animals_that_have_their_own_recordings(run, table, tmp_path, caplog):
    both = write_run(tmp_path / "both", {"m7.wav": 30, "m8.wav": 30}, [("m7.wav", 6, 6.1), ("m8.wav", 6, 6.1)])
    events = table(two_owners("actor", "m7", "m8"))
    assert quick_link(both, events)["contexts"].call_id.tolist() == ["c1"]
    assert total_s(run, events) == 13
    assert "add --recording-column 'actor'" in caplog.text
    assert total_s(run, events, recording_column="actor") == 3
    with pytest.raises(InputError, match="nothing tells where"):
        quick_link(both, table("event,start_s,end_s,actor,partner\nsniff,1,2,m7,m8\nsniff,3,4,m8,m7\n"))


def test_a_run_of_one_channel_takes_that_channels_events(run, table, caplog):
    events = table(two_owners("Channel", 1, 2))
    assert total_s(run, events) == 13
    assert "channel(s) 1, 2, and all were used" in caplog.text
    manifest = json.loads((run.path / "run.json").read_text())
    manifest["settings"]["channel"] = 2
    (run.path / "run.json").write_text(json.dumps(manifest))
    assert total_s(run.path, events) == 10
    assert total_s(run.path, events, channel_column="none") == 13
    if not isinstance(events, pd.DataFrame):
        assert total_s(run.path, usvnet.read_events(events)) == 10


def test_a_labs_own_heading_for_the_behaviour(run, tmp_path):
    (path := tmp_path / "events.csv").write_text("Verhalten,start,end\nrun,1,3\n")
    command = ["link", run.path, "--events", path, "--shuffles", 0, "--no-figures"]
    assert "choose it with --event-column" in usvnet_command(*command).err
    assert usvnet_command(*command, "--event-column", "Verhalten").status == 0


def test_sync_points_of_other_videos_are_left_out(run, tmp_path):
    (sync := tmp_path / "sync.csv").write_text("video name,audio_s,event_s\nm7.mp4,0,10\nm8.mp4,0,50\n")
    events = pd.DataFrame({"event": ["run"], "start_s": 11, "end_s": 13})
    assert quick_link(run, events, sync=sync)["call_times"].start_s.tolist() == [12]
