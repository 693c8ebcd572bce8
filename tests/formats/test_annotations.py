"""Tools' layouts built from their descriptions, and the rules that apply to every format."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from usvnet.errors import InputError
from usvnet.formats.annotations import read_annotations

NAN = float("nan")
RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)"
LMT = "Exp:;D:\\usv\\x.wav\r\n\r\nVoc number;nbPointDefined;startOffset(ms);duration(ms):;\r\n"
LAYOUTS = {
    "ultravox": (
        (
            "Call;Call name;Duration (ms);Start Time (s);Stop Time (s);Freq at Max Amp (Hz);Pattern Label\r\n"
            "1;Call 1;100,0;1,500;1,600;62000;trill\r\n"
        ).encode("utf-16"),
        [NAN, NAN, "trill", NAN],
    ),
    "mupet": (
        "Syllable number,Syllable start time (sec),Syllable end time (sec),inter-syllable interval (sec),"
        "syllable duration (msec),starting frequency (kHz),minimum frequency (kHz),maximum frequency (kHz)\n"
        "1,1.5,1.6,_,98.4,55,50.1,70.3\n",
        [50_100, 70_300, "", NAN],
    ),
    "usvseg": ("#,start,end,duration,maxfreq,maxamp\n1,1.5,1.6,0.1,60.2,-40\n", [NAN, NAN, "", NAN]),
    "das": (",name,start_seconds,stop_seconds\n0,pulse,,\n1,usv,1.5,1.6\n2,sine,nan,0\n", [NAN, NAN, "usv", NAN]),
    "deepsqueak": ("1.5,1.6,50000,70000,USV\n", [50_000, 70_000, "USV", NAN]),
    "audacity": ("1.5\t1.6\tup, then down\n\\\t-1.000000\t70000\n", [NAN, 70_000, "up, then down", NAN]),
    "audacity/avisoft": ("1.5\t1.6\r\n", [NAN, NAN, "", NAN]),
    "raven": (
        f"{RAVEN}\n1\tWaveform 1\t1\t1.5\t1.6\t0\t125000\n1\tSpectrogram 1\t1\t1.5\t1.6\t50000\t70000\n",
        [50_000, 70_000, "", NAN],
    ),
    "lmt": (f"{LMT}0;9;1500.0;100.0;\r\n\r\n", [NAN, NAN, "", NAN]),
    "usvnet": (
        "call_id,file,start_s,end_s,duration_ms,score,start_freq_hz,end_freq_hz,min_freq_hz,max_freq_hz,shape\n"
        "a1,x.wav,1.5,1.6,100,0.9,51000,69000,50000,70000,upward\n",
        [50_000, 70_000, "upward", 0.9],
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(write, name):
    content, rest = LAYOUTS[name]
    read = read_annotations(write(content), audio_name="x.wav")
    assert (read.format, len(read.calls), read.warnings) == (name, 1, ())
    np.testing.assert_equal(read.calls.iloc[0].tolist(), [1.5, 1.6, *rest])


@pytest.mark.parametrize("text", ["", "\ufeff\r\n", "start;end\n", RAVEN, "Exp:;x.wav\r\n\r\n\r\n\r\n", LMT])
def test_no_calls(write, text):
    calls = read_annotations(write(text), duration_s=1).calls
    assert list(calls) == ["start_s", "end_s", "low_freq_hz", "high_freq_hz", "label", "score"]
    assert calls.empty
    assert calls.start_s.dtype == float


@pytest.mark.parametrize(
    "text",
    [
        "ID;Label;Accepted;Begin Time (s);End Time (s)\n1;USV;FALSCH;1,1;1,2\n2;USV;WAHR;2,1;2,2\n3;Noise;1;3,1;3,2\n",
        f"{RAVEN}\tAvg Power Density (dB FS)\tAnnotation\n"
        + "".join(f"{i}\tSpectrogram 1\t1\t{i}.1\t{i}.2\t5000\t7000\t1\t{int(i == 2)}\n" for i in (1, 2, 3)),
    ],
)
def test_rejected_and_noise_rows_are_counted(write, text):
    read = read_annotations(write(text))
    assert (read.calls.start_s.tolist(), read.n_rejected) == ([2.1], 2)


def test_a_raven_label_of_zero_is_no_rejection(write):
    read = read_annotations(write(f"{RAVEN}\tAnnotation\n1\tSpectrogram 1\t1\t1.1\t1.2\t5000\t7000\t0\n"))
    assert read.calls.label.tolist() == ["0"]


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_deepsqueak_mat_with_rejected_calls(tmp_path, version):
    matio = pytest.importorskip("matio")
    boxes = {"Box_1": [1.0, 2.0, 3.0], "Box_2": 50.0, "Box_3": 0.25, "Box_4": 20.0, "Score": 0.75}
    calls = pd.DataFrame({**boxes, "Type": pd.Categorical(["USV", "USV", "Noise"]), "Accept": [0.0, 1.0, 1.0]})
    matio.save_to_mat(str(tmp_path / "x.mat"), {"Calls": calls}, version=version)
    read = read_annotations(tmp_path / "x.mat")
    assert read.calls.to_numpy().tolist() == [[2.0, 2.25, 50_000, 70_000, "USV", 0.75]]
    assert read.n_rejected == 2


def test_other_matlab_files(tmp_path, write, monkeypatch):
    matio = pytest.importorskip("matio")
    path = tmp_path / "x.mat"
    matio.save_to_mat(str(path), {"Calls": np.zeros((0, 0))}, version="v7")
    assert read_annotations(path).calls.empty
    matio.save_to_mat(str(path), {"other": np.ones((3, 3))}, version="v7")
    with pytest.raises(InputError, match="no DeepSqueak 'Calls' table"):
        read_annotations(path)
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_annotations(write(path.read_bytes()[:140], "cut.mat"))
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(InputError, match=r"Install it with: .* mat-io$"):
        read_annotations(path)


def test_parts_of_a_long_lmt_recording_are_read_together(write):
    parts = [write(f"{LMT}0;9;{t + 1}000.0;50.0;\r\n", f"x.wav_crop_{t}.0_{t + 50}.0.txt") for t in (0, 50, 100)]
    write(f"{LMT}0;9;7.0;50.0;\r\n", "y.wav_crop_0.0_50.0.txt")
    assert read_annotations(parts[1]).calls.start_s.tolist() == [1, 51, 101]
    parts[1].unlink()
    with pytest.raises(InputError, match="between 50 s and 100 s"):
        read_annotations(parts[0])


SEVERAL = "file,start,end\nday1/a.wav,1.1,1.2\nday2/a.wav,2.1,2.2\nC:\\audio\\B.WAV,3.1,3.2\nb_2,4.1,4.2\n"


@pytest.mark.parametrize(
    ("name", "start_s"), [("day2/a.wav", 2.1), ("/x/day1/a.flac", 1.1), ("b.wav", 3.1), ("b_2.wav", 4.1)]
)
def test_rows_of_one_recording(write, name, start_s):
    assert read_annotations(write(SEVERAL), audio_name=name).calls.start_s.tolist() == [start_s]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (SEVERAL, None, "covers 4 recordings"),
        (SEVERAL, "a.wav", "could be day1/a.wav or day2/a.wav"),
        (SEVERAL, "day3/a.wav", "but not 'day3/a.wav'"),
        (SEVERAL + ",5.1,5.2\n", "b.wav", "line 6.*names none"),
    ],
)
def test_rows_that_cannot_be_picked(write, text, name, message):
    with pytest.raises(InputError, match=message):
        read_annotations(write(text), audio_name=name)


def test_an_edited_file_is_read_afresh(write):
    assert read_annotations(write("1.5,1.6\n")).calls.end_s.tolist() == [1.6]
    assert read_annotations(write("1.5,1.7\n")).calls.end_s.tolist() == [1.7]


def test_raven_times_that_run_across_files(write):
    rows = ["1\tS\t1\t1.5\t1.6\t1000\t2000\ta.wav\t1.5", "2\tS\t1\t62.5\t62.6\t1000\t2000\tb.wav\t2.5"]
    path = write("\n".join([f"{RAVEN}\tBegin File\tFile Offset (s)", *rows]))
    assert read_annotations(path, audio_name="b.wav").calls.iloc[0, :2].tolist() == [2.5, 2.6]
    with pytest.raises(InputError, match="File Offset"):
        read_annotations(write("\n".join([f"{RAVEN}\tBegin File\tOther", *rows])), audio_name="b.wav")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1200,1260\n", "fit as milliseconds"),
        ("300000,315000\n", "sample numbers"),
        ("42.1,42.6\n", "time-expanded"),
        ("4.9,5.02\n", "Probably the labels belong to another recording"),
        ("5.001,5.005\n", "past the end"),
        ("1.5,0.05\n", "ends .* before it starts"),
        ("-0.5,0.05\n", "before the recording"),
        ("1.5\t1.5\tx\n", "every label is a point"),
        ("\\\t1000\t2000\n1.5\t1.6\n", "follows no label"),
        ("start,end,low_freq_khz,high_freq_khz\n1.5,1.6,50000,70000\n", "not a possible frequency range"),
        ("start,end,low_freq_hz,high_freq_hz\n1.5,1.6,70000,50000\n", "not a possible frequency range"),
        ("start,end,accepted\n1.5,1.6,maybe\n", "'maybe'"),
    ],
)
def test_impossible_calls(write, text, message):
    with pytest.raises(InputError, match=rf"line \d.*{message}"):
        read_annotations(write(text), duration_s=5)


def test_a_small_overhang_is_kept_exactly(write):
    assert read_annotations(write("4.9,5.0095\n"), duration_s=5).calls.end_s.tolist() == [5.0095]


@pytest.mark.parametrize(
    ("text", "column", "values", "warning"),
    [
        ("-0.004,0.05\n", "start_s", [0], "set to 0"),
        ("1.5,1.5\n2.5,2.6\n", "start_s", [2.5], "point label"),
        ("1.5,1.6\n1.5,1.6\n", "start_s", [1.5, 1.5], "same start and end"),
        ("1200,1260\n", "start_s", [1200], "milliseconds"),
        ("start,end,low_freq,high_freq\n1.5,1.6,50,70.5\n", "high_freq_hz", [70_500], "read as kHz"),
        ("start,end,low_freq_hz,high_freq_hz\n1.5,1.6,50,70\n", "high_freq_hz", [70], "kHz, not Hz"),
        ("file,start,end\nday2/a.wav,1.5,1.6\n", "start_s", [1.5], "made for 'day2/a.wav'"),
        ("file,start,end\nday1/a.wav,1.5,1.6\nday1/A,2.5,2.6\n", "start_s", [1.5], "not those of 'day1/A'"),
        ("Names_vocal,Start_time,End_time\n1,1.5,1.6\n", "start_s", [1.5], "may be noise"),
    ],
)
def test_doubtful_calls_get_a_warning(write, text, column, values, warning):
    read = read_annotations(write(text), audio_name="day1/a.wav")
    assert read.calls[column].tolist() == values
    assert len(read.warnings) == 1
    assert warning in read.warnings[0]


def test_formats_import_no_heavy_library():
    code = (
        "import sys, usvnet.formats.annotations, usvnet.formats.avisoft, usvnet.formats.export;"
        "print(sorted({'torch', 'openpyxl', 'matio'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"
