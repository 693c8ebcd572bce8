"""Columns that say a call's type, recording or channel, under any heading; and the labels that mean noise."""

import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usvnet.errors import InputError, UsageError
from usvnet.formats.annotations import pair_labels, read_annotations
from usvnet.formats.noise import is_noise
from usvnet.settings import LabelSettings

RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\n"


def starts(read):
    return read.calls.start_s.tolist()


@pytest.mark.parametrize(
    "headings", ["x,Syllable class", "x,USV_TYPE", "x,vocalisationType", "label,Call type", "Annotation,Manual label"]
)
def test_call_types_under_a_labs_own_heading(write, headings):
    read = read_annotations(write(f"start,end,{headings}\n1.1,1.2,,trill\n2.1,2.2,,Noise\n"))
    assert (read.calls.label.tolist(), read.n_rejected, read.warnings) == (["trill"], 1, ())


def test_an_unread_text_column_is_named_and_can_be_chosen(write):
    path = write("start,end,genotype,Urteil,peak\n1.1,1.2,wt,trill,-inf\n2.1,2.2,wt,noise,1e-3\n")
    read = read_annotations(path)
    assert read.calls.label.tolist() == ["", ""]
    assert "column 'genotype' (wt), column 'Urteil' (trill, noise) went unread" in read.warnings[0]
    assert "'Urteil' marks as noise count as calls" in read.warnings[1]
    for title in ("urteil", "4"):
        assert read_annotations(path, settings=LabelSettings(label_column=title)).calls.label.tolist() == ["trill"]
    with pytest.raises(UsageError, match="Choose from 'genotype', 'Urteil'"):
        read_annotations(path, settings=LabelSettings(label_column="verdict"))


def test_text_beyond_a_headerless_label_is_named(write):
    path = write("1.1,1.2,usv,trill\n2.1,2.2,usv,flat\n")
    assert "column '4' (trill, flat) went unread" in read_annotations(path).warnings[0]
    assert read_annotations(path, settings=LabelSettings(label_column="4")).calls.label.tolist() == ["trill", "flat"]


@pytest.mark.parametrize("heading", ["Video name", "source_file", "Session", "Aufnahme", "pup", "Name", None])
@pytest.mark.parametrize("ending", [".wav", ".MP4", ""])
def test_rows_go_to_their_recordings_under_any_heading(write, heading, ending):
    rows = f"1.1,1.2,p1{ending}\n2.1,2.2,p2{ending}\n3.1,3.2,p1{ending}\n"
    if heading is None:
        rows = rows.replace(",p", ",usv,p")
    path = write(f"start,end,{heading}\n{rows}" if heading else rows)
    assert list(pair_labels(path, ["p1.wav", "p2.wav", "p3.wav"])) == ["p1.wav", "p2.wav"]
    assert starts(read_annotations(path, audio_name="p1.wav")) == [1.1, 3.1]
    assert starts(read_annotations(path, audio_name="p2.wav")) == [2.1]


def test_sessions_that_share_their_time_are_not_merged(write):
    path = write("trial,start,end\n1,1.1,1.2\n1,5.1,5.2\n2,2.1,2.2\n")
    with pytest.raises(UsageError, match=r"covers 2 recordings.*'trial'.*--recording-column none"):
        pair_labels(path, ["x.wav"])
    assert starts(read_annotations(path, audio_name="2.wav")) == [2.1]
    merged = read_annotations(path, audio_name="x.wav", settings=LabelSettings(recording_column="none"))
    assert starts(merged) == [1.1, 2.1, 5.1]


@pytest.mark.parametrize(
    "text",
    ["trial,start,end\n1,1.1,1.2\n1,2.1,2.2\n2,5.1,5.2\n", "Sitzung,start,end\n1,1.1,1.2\n1,5.1,5.2\n2,2.1,2.2\n"],
)
def test_numbers_that_may_be_sessions_are_named(write, text):
    read = read_annotations(write(text), audio_name="x.wav")
    assert len(read.calls) == 3
    assert f"column '{text.split(',')[0]}' (1, 2) went unread" in read.warnings[0]


def test_labels_that_may_be_recordings_get_a_warning(write):
    path = write("1.1,1.2,p1\n2.1,2.2,p2\n")
    assert "the label 'p1' is the recording's name" in read_annotations(path, audio_name="p1.wav").warnings[0]
    assert starts(read_annotations(path, audio_name="p1.wav", settings=LabelSettings(recording_column="3"))) == [1.1]


def test_joined_raven_tables_keep_equal_selections_of_two_recordings(write):
    rows = "".join(f"1\tSpectrogram 1\t1\t1.1\t1.2\t{pup}\n" for pup in ("p1", "p1", "p2"))
    path = write(RAVEN.replace("\n", "\tpup\n") + rows)
    assert [starts(read_annotations(path, audio_name=name)) for name in ("p1.wav", "p2.wav")] == [[1.1], [1.1]]


def test_call_numbers_and_clips_are_no_recordings(write):
    path = write("id,clip,start,end\n1,c1.wav,1.1,1.2\n2,c2.wav,2.1,2.2\n")
    assert starts(read_annotations(path, audio_name="1.wav")) == [1.1, 2.1]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [("Channel", 1, 2), ("mic no.", "1.0", "2.0"), ("ch", 0, 1), ("Kanal", "Ch 1", "ch2"), ("channel", "L", "right")],
)
def test_a_channel_takes_its_own_rows_and_those_of_none(write, heading, first, second):
    path = write(f"start,end,{heading}\n1.1,1.2,{first}\n2.1,2.2,{second}\n3.1,3.2,\n")
    assert starts(read_annotations(path, n_channels=2, channel=1)) == [1.1, 3.1]
    assert starts(read_annotations(path, n_channels=2, channel=2)) == [2.1, 3.1]
    both = read_annotations(path, n_channels=2)
    assert both.channels.tolist() == [1, 2, 0]
    assert "choose one with --channel" in both.warnings[-1]


def test_a_channel_column_can_be_chosen_or_disregarded(write):
    path = write("start,end,cage\n1.1,1.2,1\n2.1,2.2,2\n3.1,3.2,1\n")
    assert starts(read_annotations(path, channel=2, settings=LabelSettings(channel_column="cage"))) == [2.1]
    path = write("start,end,channel\n1.1,1.2,1\n2.1,2.2,3\n")
    for n_channels in (1, 2):
        with pytest.raises(InputError, match=f"1, 3, but the recording has {n_channels}"):
            read_annotations(path, n_channels=n_channels)
    assert len(read_annotations(path, n_channels=1, settings=LabelSettings(channel_column="none")).calls) == 2
    assert "That leaves none" in read_annotations(path, n_channels=4, channel=2).warnings[0]


def test_a_raven_selection_over_two_channels_is_one_call_of_each(write):
    rows = [(1, view, channel, 1.1, 1.2) for view in ("Waveform 1", "Spectrogram 1") for channel in (1, 2)]
    rows += [(2, "Spectrogram 1", 1, 2.1, 2.2), (3, "Spectrogram 1", 2, 2.1, 2.2)]
    path = write(RAVEN + "".join("\t".join(map(str, row)) + "\n" for row in rows))
    assert read_annotations(path).channels.tolist() == [0, 1, 2]
    assert starts(read_annotations(path, channel=2)) == [1.1, 2.1]


@pytest.mark.parametrize(
    "label", ["Noise", "noise_clump", "NOISE 2", "noiseBedding", "Noise-horizontal", "cage noise", "Rejected call"]
)
def test_labels_that_mean_noise(label):
    assert is_noise(label)


@pytest.mark.parametrize("label", ["", "noisy", "noise-like", "noise+call", "flat noise", "not noise", "USV_noise"])
def test_labels_that_may_be_calls(label):
    assert not is_noise(label)


def test_users_name_their_own_noise(write):
    path = write("1.1\t1.2\tScratch\n2.1\t2.2\tnoise burst\n3.1\t3.2\tflat+noise\n")
    read = read_annotations(path)
    assert (starts(read), read.noise_labels) == ([1.1, 3.1], ("noise burst",))
    assert "labelled flat+noise count as calls" in read.warnings[0]
    own = read_annotations(path, settings=LabelSettings(noise_labels="scratch", call_labels=["Noise burst"]))
    assert starts(own) == [2.1, 3.1]


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n01:02.5,1:02.75\n",
        "Start (mm:ss);End (mm:ss.000)\n1:02,5;1:02,75\n",
        "onset [h:mm:ss]\tduration_ms\n0:01:02.500\t250\n",
        "01:02.5 01:02.75\n",
        "Recorded at\n62.5,00:01:02.75\n",
    ],
)
def test_clock_times(write, text):
    assert read_annotations(write(text)).calls.iloc[0, :2].tolist() == [62.5, 62.75]


@given(st.integers(0, 10**8), st.booleans(), st.sampled_from([",.", ";,", "\t,"]))
def test_any_clock_time_comes_back(tmp_path_factory, start_ms, has_hours, marks):
    def clock(ms):
        minutes = f"{ms // 3_600_000}:{ms // 60_000 % 60:02}" if has_hours else ms // 60_000
        return f"{minutes}:{ms // 1000 % 60:02}{marks[1]}{ms % 1000:03}"

    path = tmp_path_factory.getbasetemp() / "clock.csv"
    path.write_text(f"{clock(start_ms)}{marks[0]}{clock(start_ms + 50)}\n")
    assert read_annotations(path).calls.iloc[0, :2].tolist() == [start_ms / 1000, (start_ms + 50) / 1000]


@pytest.mark.parametrize("text", ["start (mm:ss),end (mm:ss)\n1.30,1.31\n", "00:01,5,00:07,6\n"])
def test_unclear_clock_times_are_refused(write, text):
    with pytest.raises(InputError, match=r"line \d"):
        read_annotations(write(text))


def test_minutes_that_may_be_hours_get_a_warning(write):
    assert "times of day" in read_annotations(write("start,end\n14:05,14:06\n")).warnings[0]
    assert not read_annotations(write("start (mm:ss),end (mm:ss)\n14:05,14:06\n")).warnings


@pytest.mark.parametrize("text", ["", "start,end\n", "start,end,Art\n"])
def test_a_file_without_calls_needs_no_chosen_column(write, text):
    settings = LabelSettings(label_column="Art", recording_column="pup", channel_column="cage")
    assert read_annotations(write(text), settings=settings).calls.empty


def test_a_workbooks_times_and_durations(tmp_path):
    def read(*times):
        workbook = openpyxl.Workbook()
        workbook.active.append(["start", "end"])
        workbook.active.append(times)
        workbook.save(tmp_path / "a.xlsx")
        return read_annotations(tmp_path / "a.xlsx")

    late = read(datetime.time(23, 59, 59, 500_000), datetime.timedelta(days=1, seconds=0.25))
    assert (late.calls.iloc[0, :2].tolist(), late.warnings) == ([86_399.5, 86_400.25], ())
    assert "turns 1:30 into 01:30:00" in read(datetime.time(1, 30), datetime.time(1, 31)).warnings[0]


def test_sonotrack(write):
    text = (
        "Call\tStart Time\tEnd Time\tPF. Min\tPF. Max\tPF. Mean\n1\t001:02:03.250\t001:02:03.300\t52000\t61000\t55000\n"
    )
    read = read_annotations(write(text))
    assert (read.format, read.warnings) == ("sonotrack", ())
    assert read.calls.iloc[0, :4].tolist() == [3723.25, 3723.3, 52_000, 61_000]
