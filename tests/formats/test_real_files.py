"""Files that the tools themselves wrote. Expected values come from other parsers, or were read off the files."""

import crowsetta
import numpy as np
import pandas as pd
import pytest
import soundfile

from usvnet.errors import InputError
from usvnet.formats.annotations import pair_labels, read_annotations

MOUSE_MAT = "formats/deepsqueak/Example Mouse Recording 2021-02-25  1_14 PM.mat"
MOUSE_XLSX = "formats/deepsqueak/Example_Mouse_Data.xlsx"
RAVEN = "formats/crowsetta/Recording_1_Segment_02.Table.1.selections.txt"
DAS = "formats/crowsetta/bl26lb16_190412_0721.20144_annotations.csv"
RECORDINGS = ["rec_1.wav", "rec_2.wav", "rec_6.wav", "rec_7.wav"]


@pytest.mark.parametrize(
    ("name", "format_name", "n_calls", "n_rejected"),
    [
        ("formats/audacity/Reference_Labels_Example.txt", "audacity", 270, 0),
        ("formats/crowsetta/405_marron1_June_14_2016_69640887.audacity.txt", "audacity/avisoft", 61, 0),
        ("formats/crowsetta/spinetail.txt", "audacity", 18, 0),
        (RAVEN, "raven", 6, 0),
        (DAS, "das", 79, 0),
        (MOUSE_MAT, "deepsqueak", 714, 0),
        ("formats/deepsqueak/Example Rat Recording 2021-02-25  1_24 PM.mat", "deepsqueak", 638, 0),
        ("formats/deepsqueak/Example Rat Recording v73.mat", "deepsqueak", 638, 0),
        (MOUSE_XLSX, "deepsqueak", 714, 0),
        ("formats/mupet/B147_test_small.mupet", "mupet", 310, 0),
        ("formats/vocalmat/audio_example.xlsx", "vocalmat", 89, 54),
        ("lmt-expected/rec_2_300k.wav.txt", "lmt", 30, 0),
        ("lmt-expected/rec_7_300k.wav.txt", "lmt", 13, 0),
        ("mouse-labelled/peers/usvseg/rec_1_dat.csv", "usvseg", 16, 0),
    ],
)
def test_format_and_count(data, name, format_name, n_calls, n_rejected):
    if name.endswith(".mat"):
        pytest.importorskip("matio")
    read = read_annotations(data / name)
    assert (read.format, len(read.calls), read.n_rejected) == (format_name, n_calls, n_rejected)
    assert read.calls.start_s.is_monotonic_increasing
    assert len(read.warnings) == (name == DAS)


@pytest.mark.parametrize(
    ("folder", "counts"),
    [
        ("labels", [16, 44, 24, 22]),
        ("peers/deepsqueak", [16, 39, 12, 21]),
        ("peers/mupet", [16, 42, 10, 20]),
        ("peers/usvseg", [16, 42, 22, 24]),
        ("peers/vocalmat", [17, 46, 38, 34]),
    ],
)
def test_labelled_mice_pair_fit_their_audio_and_keep_every_digit(data, folder, counts):
    root = data / "mouse-labelled"
    pairs = pair_labels(root / folder, RECORDINGS)
    for recording, count in zip(RECORDINGS, counts, strict=True):
        duration_s = soundfile.info(root / recording).duration
        calls = read_annotations(pairs[recording], duration_s=duration_s, audio_name=recording).calls
        layout = {"skiprows": 1, "usecols": (1, 2)} if "usvseg" in folder else {}
        expected = np.loadtxt(pairs[recording], delimiter=",", **layout)
        assert len(calls) == count
        assert calls[["start_s", "end_s"]].to_numpy().tolist() == sorted(expected.tolist())
        assert calls.high_freq_hz.isna().all()


def test_boxes_agree_with_crowsetta(data):
    spinetail = data / "formats/crowsetta/spinetail.txt"
    for path, theirs in [
        (data / RAVEN, crowsetta.formats.bbox.Raven.from_file(data / RAVEN, annot_col="Species")),
        (spinetail, crowsetta.formats.bbox.AudBBox.from_file(spinetail)),
    ]:
        boxes = sorted((box.onset, box.offset, box.low_freq, box.high_freq, box.label) for box in theirs.to_bbox())
        assert list(read_annotations(path).calls.iloc[:, :5].itertuples(index=False, name=None)) == boxes


def test_deepsqueak_boxes_hold_the_contours_of_its_excel_export(data):
    pytest.importorskip("matio")
    boxes, contours = (read_annotations(data / name).calls for name in (MOUSE_MAT, MOUSE_XLSX))
    assert sorted(boxes.score) == pytest.approx(sorted(contours.score))
    assert boxes.iloc[0, :4].tolist() == pytest.approx([3.952736, 3.997536, 59_375, 69_687.5], abs=1e-6)
    assert contours.iloc[0, :4].tolist() == pytest.approx([3.9582757, 3.9859757, 62_082.581, 67_949.007])


def test_vocalmat_agrees_with_pandas(data):
    path = data / "formats/vocalmat/audio_example.xlsx"
    rows = pd.read_excel(path).query("Class != 'noise_dist'")
    expected = rows[["Start_time", "End_time", "min_freq_main", "max_freq_main", "Class"]]
    assert read_annotations(path).calls.iloc[:, :5].to_numpy().tolist() == expected.to_numpy().tolist()


def test_lmt_times_stay_window_starts(data):
    read = read_annotations(data / "lmt-expected/rec_7_300k.wav.txt", audio_name="rec_7_300k.wav")
    assert read.calls.iloc[0, :4].tolist() == [0.256, 0.29354667, 67089.84, 68847.66]
    assert read.warnings == ()


def test_milliseconds_under_a_seconds_heading_are_caught(data):
    with pytest.raises(InputError, match="would fit as milliseconds"):
        read_annotations(data / DAS, duration_s=30)


def test_detections_of_another_recording_get_a_warning(data):
    pytest.importorskip("matio")
    assert read_annotations(data / MOUSE_MAT, audio_name="day1/Example Mouse Recording.wav").warnings == ()
    assert "made for" in read_annotations(data / MOUSE_MAT, audio_name="rat.wav").warnings[0]
