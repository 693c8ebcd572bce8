import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import usvnet
from usvnet import InputError, UsageError

TABULAR = "Observation id,Subject,Behavior,Modifier #1,Behavior type,Time\n"


def rows(events, *columns):
    return list(events[["event", "start_s", "end_s", *columns]].itertuples(index=False, name=None))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **settings):
        (tmp_path / "events.txt").write_text(text, encoding)
        return usvnet.read_events(tmp_path / "events.txt", **settings)

    return read


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_boris_tabular_sample(data, suffix):
    assert rows(usvnet.read_events(data / f"formats/boris/test_export_events_tabular.{suffix}"), "actor") == [
        ("s", 3.3, 7.75, "subject1"),
        ("s", 9.9, 16.2, "subject1"),
        ("s", 18.35, 24.475, "subject1"),
        ("s", 38.425, 46.1, "subject2"),
    ]


@pytest.mark.parametrize(("number", "header", "n_events"), [(1, 0, 18), (3, None, 10)])
def test_boris_aggregated_samples_agree_with_their_own_durations(data, number, header, n_events):
    path = data / f"formats/boris/test_export_aggregated_events_test_full_{number}.tsv"
    raw = pd.read_csv(path, sep="\t", header=header).iloc[:, -10:-2]
    raw = raw.set_axis(["subject", "name", "category", "modifiers", "kind", "start", "stop", "duration"], axis=1)
    raw, events = raw.sort_values("start"), usvnet.read_events(path)
    assert len(events) == n_events
    assert events.event.tolist() == raw.name.tolist()
    assert events.actor.tolist() == raw.subject.replace("No focal subject", "").tolist()
    assert events.start_s.tolist() == raw.start.tolist()
    assert (events.end_s - events.start_s).tolist() == pytest.approx(raw.duration.fillna(0).tolist())


@pytest.mark.parametrize(("number", "n_frames"), [(10, 14957), (11, 14778), (12, 12987), (13, 13195), (14, 15242)])
def test_each_stream_of_an_annotator_sample_fills_its_video(data, number, n_frames):
    events = usvnet.read_events(data / f"pose-labelled/{number}_annot.txt", fps=30)
    assert set(events.stream) == {"S1", "S2"}
    for _, bouts in events.groupby("stream"):
        assert [0, *bouts.end_s] == pytest.approx([*bouts.start_s, n_frames / 30], abs=1e-9)


def test_annotator_frames_count_from_one_and_need_a_rate(data):
    path = data / "pose-labelled/15_annot.txt"
    events = usvnet.read_events(path, fps=25)
    assert len(events) == 31
    assert rows(events)[:2] == [("base", 0, 18.64), ("social", 18.64, 47.88)]
    with pytest.raises(UsageError, match="--fps"):
        usvnet.read_events(path)


def test_an_annotator_file_with_spaces(read):
    text = "Caltech Behavior Annotator - Annotation File\n\nS1:  start  end  type\n-----\n   1    10   nose poke\n"
    assert rows(read(text, fps=10)) == [("nose poke", 0, 1)]


def test_boris_pairs_starts_and_stops_by_subject_and_finds_partners(read):
    lines = "o,a,sniff,b,START,1\no,b,sniff,,START,2\no,a,sniff,b,STOP,3\no,a,bite,,POINT,3.5\no,b,sniff,,STOP,4\n"
    assert rows(read(TABULAR + lines), "actor", "partner") == [
        ("sniff", 1, 3, "a", "b"),
        ("sniff", 2, 4, "b", ""),
        ("bite", 3.5, 3.5, "a", ""),
    ]


def test_boris_observations_stay_apart(read):
    text = TABULAR + "one,a,run,,START,1\none,a,run,,STOP,3\ntwo,a,run,,START,2\ntwo,a,run,,STOP,5\n"
    assert rows(read(text), "file") == [("run", 1, 3, "one"), ("run", 2, 5, "two")]
    assert "file" not in read(text, observation="two")
    assert rows(read(text, observation="two")) == [("run", 2, 5)]
    with pytest.raises(UsageError, match="It has one, two"):
        read(text, observation="three")


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("Behaviour;Onset (ms);Offset (ms)\r\n\r\nrun;1500;2000\r\n", {}),
        ("Label\tStart\tDuration\nrun\t1,5\t0,5\n", {}),
        ("event,start,stop\nrun,0:00:01.5,00:00:02\n", {}),
        ("event,start_frame,end_frame\nrun,15,19\n", {"fps": 10}),
        ("event,start,end\nrun,16,20\n", {"fps": 10, "first_frame": 1}),
        ("event,start_frame,end_frame\nrun,15,20\n", {"fps": 10, "exclusive_end": True}),
        ("event,start_s,end_s\nrun,1.5,2\n", {"fps": 10}),
        ("event,start,end,start_frame,end_frame\nrun,1.5,2,15,19\n", {"fps": 10}),
    ],
)
def test_ways_to_write_one_event(read, text, settings):
    assert rows(read(text, "utf-16", **settings)) == [("run", 1.5, 2)]


@pytest.mark.parametrize("header", ["start_ms,end", "onset (ms),duration", "start,end_ms"])
def test_a_time_with_no_unit_beside_milliseconds_is_not_guessed(read, header):
    with pytest.raises(InputError, match="Give both theirs"):
        read(f"event,{header}\nrun,1500,2000\n")


def test_repeated_and_mirrored_rows_count_once(read, caplog):
    lines = "nose,1,2,a,b\nnose,1,2,b,a\nchase,3,4,a,b\nchase,3,4,a,b\ngroom,5,6,a,\ngroom,5,6,b,\n"
    events = read("event,start_s,end_s,actor,partner\n" + lines)
    assert rows(events, "mutual") == [("nose", 1, 2, True), ("chase", 3, 4, False), *[("groom", 5, 6, False)] * 2]
    assert "1 row(s) repeat" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a header"),
        ("event,start_s\nrun,1\n", "no end or duration"),
        ("event,time,state\nrun,1,start\nrun,2,stop\n", "marks starts and stops"),
        ("event,start_s,end_s\nrun,2,1\n", "line 2: the event ends before"),
        ("event,start_s,end_s\nrun,2,\n", "line 2: the end time is missing"),
        ("event,start_s,end_s\n,1,2\n", "name is missing"),
        ("event,start_s,end_s\nrun,1,5,2,5\n", "decimal commas"),
        ("event,start_frame,end_frame\nrun,1.5,2\n", "not a frame number"),
        (TABULAR + "o,a,run,,START,1\no,a,run,,START,2\no,a,run,,STOP,3\n", "line 2: this START of 'run' is unpaired"),
        (TABULAR + "o,a,run,,STOP,1\n", "unpaired"),
    ],
)
def test_bad_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@given(
    st.lists(
        st.tuples(st.sampled_from(["NA", "1", "a, b", "é"]), st.integers(0, 10**8), st.integers(0, 999)),
        min_size=1,
        unique=True,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", ",")]),
)
def test_a_table_comes_back_as_it_was_written(tmp_path_factory, events, marks):
    expected = [(name, start / 1000, (start + length) / 1000) for name, start, length in events]
    path = tmp_path_factory.getbasetemp() / "written.csv"
    pd.DataFrame(expected, columns=["event", "start_s", "end_s"]).to_csv(
        path, sep=marks[0], decimal=marks[1], index=False
    )
    assert sorted(rows(usvnet.read_events(path))) == sorted(expected)
