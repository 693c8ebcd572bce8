"""Layouts built from the programs' manuals and from public files."""

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import usvnet
from usvnet import InputError, UsageError

from linking import quick_link, write_run

BORIS = "Observation id,Media duration (s),Subject,Behavior,Modifier #1,Modifier #2,Behavior type,Start (s),Stop (s)\n"
OBSERVER = (
    "Time_Relative_hmsf;Time_Relative_sf;Duration_sf;Observation;Event_Log;Subject;Behavior;Modifier_1;Event_Type"
)
OBSERVED = [
    "00:01:01.5;61,5;2,25;day1;log1;male;sniff;female;State start",
    "00:01:02;62;0;day1;log1;female;bite;;State point",
    "00:01:03.75;63,75;0;day1;log1;male;sniff;female;State stop",
]


def rows(events, *columns):
    return list(events[["event", "start_s", "end_s", *columns]].itertuples(index=False, name=None))


@pytest.fixture
def file(tmp_path):
    def file(text, encoding="utf-8"):
        (tmp_path / "events.txt").write_text(text, encoding)
        return tmp_path / "events.txt"

    return file


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "run", {"a.wav": 100}, [("a.wav", 2, 2.1)])


def observed_s(run, events, **settings):
    return quick_link(run, events, **settings)["profile"].observed_s[0]


@pytest.mark.parametrize(
    ("length", "expected_s"), [("30.000;12.500", 42.5), ("30.000|12.500", 30), ("10.000;15.000|20.000;1.000", 25)]
)
def test_boris_videos_in_a_row_add_up_and_those_side_by_side_do_not(run, file, length, expected_s):
    assert observed_s(run, file(f"{BORIS}o,{length},a,run,,,STATE,1,3\n")) == expected_s


@pytest.mark.parametrize("length", ["30.000;NA", "2.000"])
def test_a_boris_length_that_cannot_be_used_is_named(run, file, length, caplog):
    assert observed_s(run, file(f"{BORIS}o,{length},a,run,,,STATE,1,3\n")) == 100
    assert "all the audio counts as scored" in caplog.text


def test_a_partner_need_not_act(file, caplog):
    modifiers = ["m2,", "head,Stranger mouse", "fast,", "Bruno,"]
    path = file(BORIS + "".join(f"o,9,m1,sniff,{own},STATE,{at},{at + 1}\n" for at, own in enumerate(modifiers)))
    assert usvnet.read_events(path).partner.tolist() == ["m2", "Stranger mouse", "", ""]
    assert "the modifiers fast, Bruno" in caplog.text
    assert usvnet.read_events(path, partner_column="Modifier #1").partner.tolist()[3] == "Bruno"


def test_observations_find_their_recordings_by_their_videos(tmp_path, file):
    run = write_run(tmp_path / "two", {"a.wav": 10, "b.wav": 10}, [("a.wav", 2, 2.1), ("b.wav", 2, 2.1)])
    text = BORIS.replace("\n", ",Media file name\n") + "o1,9,m,run,,,STATE,1,3,b.mp4\no2,9,m,rear,,,STATE,1,3,a.mp4\n"
    contexts = quick_link(run, file(text))["contexts"]
    assert dict(zip(contexts.call_id, contexts.event, strict=True)) == {"c0": "rear", "c1": "run"}


@pytest.mark.parametrize(("dropped", "n_rows"), [((), 3), ((), 2), ((2,), 3), ((1, 2), 3)])
def test_observer(file, dropped, n_rows):
    lines = (line.split(";") for line in [OBSERVER, *OBSERVED[:n_rows]])
    text = "\n".join(";".join(f'"{cell}"' for i, cell in enumerate(line) if i not in dropped) for line in lines)
    assert rows(usvnet.read_events(file(text, "utf-16")), "actor", "partner") == [
        ("sniff", 61.5, 63.75, "male", "female"),
        ("bite", 62, 62, "female", ""),
    ]


def test_observer_observations_and_logs_are_not_merged_silently(file, caplog):
    path = file("\n".join([OBSERVER, OBSERVED[0], OBSERVED[1].replace("day1", "day2")]))
    assert usvnet.read_events(path).file.tolist() == ["day1", "day2"]
    assert rows(usvnet.read_events(path, observation="day2")) == [("bite", 62, 62)]
    assert not caplog.text
    usvnet.read_events(file("\n".join([OBSERVER, OBSERVED[0], OBSERVED[1].replace("log1", "log2")])))
    assert "several event logs" in caplog.text


def ethovision(arena, header, units, *data):
    notes = [["Experiment", "x"], ["Trial name", "Trial 1"], ["Arena name", arena], ["Subject name", "Subject 1"]]
    notes += [["Start time", "01/02/2024 10:00:00.000"], ["Recording duration", "+ 00:00:20.000"], [""]]
    return [
        ["Number of header lines:", len(notes) + 3],
        *notes,
        ["Trial time", "Recording time", *header],
        units,
        *data,
    ]


def scoring_log(arena="Arena 1"):
    data = [(3, "groom", "state start"), (4.5, "groom", "state stop"), (5, "bite", "point event")]
    data = [[time_s, time_s - 2, "Subject 1", *rest] for time_s, *rest in [*data, (19, "rest", "state start")]]
    return ethovision(arena, ["Subject", "Behavior", "Event"], ["s", "s"], *data)


def track(arena="Arena 1"):
    data = [[1 + step / 4, step / 4, 1.5 * step, inside, 1] for step, inside in enumerate([0, 1, 1, "-", 0, 1])]
    return ethovision(arena, ["X center", "In zone(nest)", "Result 1"], ["s", "s", "cm"], *data)


def as_text(sheet):
    return "".join("".join(f'"{cell}";' for cell in row) + "\n" for row in sheet)


def test_ethovision_scoring_log(run, file, caplog):
    path = file(as_text(scoring_log()), "utf-16")
    assert rows(usvnet.read_events(path), "actor") == [
        ("groom", 3, 4.5, "Subject 1"),
        ("bite", 5, 5, "Subject 1"),
        ("rest", 19, 22, "Subject 1"),
    ]
    assert "--offset-s -2.000" in caplog.text
    assert observed_s(run, path) == 20


def test_ethovision_track(run, file, caplog):
    path = file(as_text(track()), "utf-16")
    assert rows(usvnet.read_events(path)) == [("In zone(nest)", 1.25, 1.75), ("In zone(nest)", 2.25, 2.5)]
    assert "1 sample(s) have no value" in caplog.text
    assert observed_s(run, path) == 1.5


def test_ethovision_arenas_stay_apart(run, tmp_path, caplog):
    workbook, path = openpyxl.Workbook(), tmp_path / "raw.xlsx"
    for name, sheet in {"Track 1": track(), "Track 2": track("Arena 2"), "Manual scoring": scoring_log()}.items():
        workbook.create_sheet(name)
        for row in sheet:
            workbook[name].append(row)
    workbook.save(path)
    assert usvnet.read_events(path).file.tolist() == ["Arena 1"] * 3 + ["Arena 2"] * 2
    assert "'Track 1' went unread" in caplog.text
    with pytest.raises(InputError, match="--observation"):
        quick_link(run, path)
    assert quick_link(run, path, observation="Arena 2")["overlap"].event.tolist() == ["In zone(nest)"]


def test_solomon(run, file):
    path = file("Time;Place;Behaviour\n0,0;;\n0,5;nest;\n1,0;nest;groom\n1,5;nest;rear\n2,0;;rear\n")
    assert rows(usvnet.read_events(path), "stream") == [
        ("nest", 0.5, 2, "Place"),
        ("groom", 1, 1.5, "Behaviour"),
        ("rear", 1.5, 2.5, "Behaviour"),
    ]
    assert observed_s(run, path) == 2.5
    assert usvnet.read_events(path, event_column="Place").event.tolist() == ["nest"]
    with pytest.raises(UsageError, match="Solomon Coder sheet, to which --actor-column does not apply"):
        usvnet.read_events(path, actor_column="Place")


@given(st.lists(st.sampled_from(["", "run", "rest"]), min_size=20, max_size=60), st.sampled_from([5, 25, 30]))
def test_each_solomon_sample_lies_in_its_own_event(tmp_path_factory, samples, fps):
    path = tmp_path_factory.getbasetemp() / "sheet.csv"
    path.write_text("Time,Behaviour\n" + "".join(f"{i / fps:.2f},{name}\n" for i, name in enumerate(samples)))
    events = rows(usvnet.read_events(path))
    for i, name in enumerate(samples):
        assert [event for event, start_s, end_s in events if start_s <= (i + 0.5) / fps < end_s] == [name] * bool(name)


def test_a_solomon_sheet_with_its_columns_moved(file):
    assert rows(usvnet.read_events(file("Behaviour,Time\n,0\nrun,0.5\n,1\n"))) == [("run", 0.5, 1)]


def test_a_space_after_each_comma_is_not_the_separator(file):
    text = "Trial time, Recording time, Subject, Behavior, Event\n1, 1, Subject 1, bite, point event\n"
    assert rows(usvnet.read_events(file(text)), "actor") == [("bite", 1, 1, "Subject 1")]


def test_evenly_spaced_moments_stay_moments(file):
    assert rows(usvnet.read_events(file("time,event\n0,tone\n1,tone\n2,tone\n"))) == [("tone", t, t) for t in range(3)]


@pytest.mark.parametrize("settings", [{}, {"fps": 30}])
def test_minutes_and_seconds(file, settings):
    assert rows(usvnet.read_events(file("behavior,start,end\nrun,0:59.5,75:04\n"), **settings)) == [("run", 59.5, 4504)]
