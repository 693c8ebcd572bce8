"""Whatever a file holds, a reader gives sound rows or a message, and never a traceback."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from usvnet import UsvnetError
from usvnet.events.reading import read_source
from usvnet.events.settings import ReadSettings
from usvnet.events.speeds import read_speeds
from usvnet.events.sync import read_sync
from usvnet.formats.annotations import pair_labels, read_annotations
from usvnet.formats.avisoft import read_contour_table, read_manual_shapes
from usvnet.settings import LabelSettings

TEXTGRID = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n0\n9\n<exists>\n2\n'
    '"IntervalTier"\n"ch1"\n0\n9\n1\n1\n2\n"a"\n"TextTier"\n"b"\n0\n9\n1\n4\n"c"\n'
)
ETHOVISION = "Number of header lines:;4\nRecording duration;+ 0:00:09\nTrial time;Recording time;"
LABELS = {
    "plain": "file,start_s,end_ms,label,channel,score,accepted\na,1.5,1600,x,1,0.5,1\nb,2.5,2600,noise,2,0.5,0\n",
    "raven": (
        "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\tBegin File\t"
        "File Offset (s)\n1\tS\t1\t1.5\t1.6\t1000\t2000\ta.wav\t1.5\n2\tS\t2\t7.5\t7.6\t1000\t2000\tb.wav\t2.5\n"
    ),
    "audacity": "1.5\t1.6\tx\ta\n\\\t1000\t2000\n2.5\t2.6\ty\tb\n",
    "das": "name,start_seconds,stop_seconds,channel\nx,,,\ny,1.5,1.6,0\n",
    "lmt": "Exp:;a.wav\n\nVoc number;startOffset(ms);duration(ms):;\n0;1500.0;100.0;\n",
    "sonotrack": "Call\tStart Time\tEnd Time\tPF. Min\tPF. Max\n1\t000:00:01.500\t000:00:01.600\t50000\t60000\n",
    "textgrid": TEXTGRID,
}
EVENTS = {
    "plain": "video,event,start,end,actor,channel,confidence\na,x,0:01,2,m,1,0.5\nb,y,3,4,f,2,\nc,,,\n",
    "frames": "event,start_frame,end_frame\nx,1,2\ny,3,4\n",
    "boris": (
        "Observation id,Time offset (s),Media duration (s),Subject,Behavior,Modifier #1,Behavior type,Time\n"
        "a,0,4;5|6,m,x,f,START,1\na,0,4;5|6,m,x,f,STOP,2\nb,0,9,m,y,,POINT,3\n"
    ),
    "annotator": "S1:\tstart\tend\ttype\n-----\n\t1\t10\tx\n\t11\t20\ty\n",
    "observer": "Time_Relative_sf;Duration_sf;Observation;Behavior;Event_Type\n1;3;a;x;State start\n4;0;a;x;State stop",
    "log": ETHOVISION + "Subject;Behavior;Event\ns;s\n2;1;m;x;state start\n3;2;m;x;state stop\n",
    "track": ETHOVISION + "X center;In zone\ns;s;cm\n1;0;1.5;0\n2;1;-;1\n3;2;2.5;1\n",
    "solomon": "Time,Place,Behaviour\n0,,\n0.2,p,x\n0.4,p,x\n0.6,,\n",
    "textgrid": TEXTGRID,
}
OTHERS = {
    read_sync: "file,audio_s,event_s\na,1,2\nb,3,4\n",
    read_speeds: "time_s,animal,speed_cm_s\n1,m,2\n2,m,3\n",
    read_contour_table: "#\tDuration (s)\tstart time\tend time\tPf (0ms)\tPf (10ms)\n1\t0.01\t1\t1.01\t50000\t51000\n",
    read_manual_shapes: "start_s,shape\n1.5,flat\n2.5,short\n",
}
ODD = [
    *("", " ", "\n", "\r", ",", ";", "\t", "|", '"', "\\", "\0", "#", "é", "²", "٣", "-", "NA", "nan", "inf", "none"),
    *("0", "-1", "1,5", "1.234,5", "1e999", "-1e999", "1e99", "1e-999", "9" * 5000, "1:30", "-0:01", "99:99", "ms"),
    *("start", "time", "event", "file", "channel", "Behavior", "a", "a.wav", "ch0", "STOP", "STATE", "<absent>"),
]
EDITS = st.lists(st.tuples(st.integers(0, 150), st.sampled_from(ODD) | st.text(max_size=3)), max_size=3)
CHOICE = st.sampled_from([None, None, None, "none", "1", "4", "channel", ""])
many = settings(max_examples=60)


@pytest.fixture(scope="module")
def damaged(tmp_path_factory):
    path = tmp_path_factory.mktemp("any") / "a.txt"

    def damaged(text, edits, kept=1.0):
        """The text with some cells or separators replaced, and perhaps cut short."""
        pieces = re.split(r"([,;\t\n])", text)
        for place, piece in edits:
            pieces[-1 - place % len(pieces)] = piece
        content = "".join(pieces).encode()
        path.write_bytes(content[: round(kept * len(content))])
        return path

    return damaged


def check_labels(path, choices):
    with suppress(UsvnetError):
        pair_labels(path, ["a.wav", "b.wav"], choices)
    with suppress(UsvnetError):
        read = read_annotations(path, duration_s=9, audio_name="a.wav", n_channels=2, settings=choices)
        assert ((read.calls.start_s >= 0) & (read.calls.start_s < read.calls.end_s) & (read.calls.end_s < 9.1)).all()
        assert np.isfinite(read.marked_s).all()


def check_events(path, choices):
    with suppress(UsvnetError):
        scoring, _ = read_source(path, choices, ["a.wav"], 1)
        for table in (scoring.events, scoring.scored):
            if table is not None:
                assert np.isfinite(table[["start_s", "end_s"]].to_numpy(float)).all()
                assert (table.start_s <= table.end_s).all()
        assert (scoring.events.event != "").all()


KEPT = st.just(1.0) | st.floats(0.3, 1)


def test_the_undamaged_files_are_read(damaged):
    for text in LABELS.values():
        assert len(read_annotations(damaged(text, []), audio_name="a.wav").calls)
    for text in EVENTS.values():
        assert len(read_source(damaged(text, []), ReadSettings(fps=10))[0].events)


@pytest.mark.parametrize("name", LABELS)
@many
@given(EDITS, KEPT, st.dictionaries(st.sampled_from(["label_column", "recording_column", "channel_column"]), CHOICE))
def test_damaged_labels(damaged, name, edits, kept, choices):
    check_labels(damaged(LABELS[name], edits, kept), LabelSettings(**choices))


@pytest.mark.parametrize("name", EVENTS)
@many
@given(
    EDITS, KEPT, st.sampled_from([name for name in ReadSettings.model_fields if "col" in name or "obs" in name]), CHOICE
)
def test_damaged_events(damaged, name, edits, kept, setting, choice):
    check_events(damaged(EVENTS[name], edits, kept), ReadSettings(fps=10, **{setting: choice}))


@pytest.mark.parametrize("read", OTHERS)
@many
@given(EDITS, KEPT)
def test_other_damaged_tables(damaged, read, edits, kept):
    assert read(damaged(OTHERS[read], [])) is not None
    with suppress(UsvnetError):
        read(damaged(OTHERS[read], edits, kept))


@given(st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b"ooBinaryFile", b"SQLite format 3\0"]), st.binary())
def test_any_bytes(tmp_path_factory, start, rest):
    (path := tmp_path_factory.getbasetemp() / "any.bin").write_bytes(start + rest)
    check_labels(path, LabelSettings())
    check_events(path, ReadSettings())
