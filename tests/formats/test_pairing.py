import pytest

from usvnet.errors import InputError, UsageError
from usvnet.formats.annotations import pair_labels


@pytest.fixture
def pair(write, tmp_path):
    def pair(files, recordings):
        for name in files:
            write("", name)
        return {rec: path.relative_to(tmp_path).as_posix() for rec, path in pair_labels(tmp_path, recordings).items()}

    return pair


@pytest.mark.parametrize(
    "name",
    [
        "rec_1.csv",
        "REC_1.CSV",
        "rec_1_dat.csv",
        "rec_1.wav.txt",
        "rec_1.Table.1.selections.txt",
        "rec_1_Stats.xlsx",
        "rec_1 2021-02-25  1_14 PM.mat",
        "rec_1 2021-02-25 11_14 AM_Stats.xlsx",
        "rec_1_annotations.csv",
        "day1/usv/rec_1.wav.txt",
        "deepsqueak/day1/rec_1.mat",
    ],
)
def test_naming_habits(pair, name):
    others = [
        "rec_10.csv",
        "rec_1_2.csv",
        "rec_1_DL.xlsx",
        "._rec_1.csv",
        "~$rec_1.xlsx",
        "rec_1.wav",
        "day2/rec_1.csv",
    ]
    assert pair([name, *others], ["day1/rec_1.wav", "day1/rec_2.wav"]) == {"day1/rec_1.wav": name}


def test_a_recording_never_takes_anothers_file(pair):
    recordings = ["rec_1.wav", "rec_10.wav", "rec_1_2.wav", "rec_1_dat.wav", "rec_1.5.wav"]
    files = ["rec_10.csv", "rec_1_2.csv", "rec_1_dat.csv", "rec_1.5.csv"]
    assert pair(files, recordings) == dict(zip(recordings[1:], files, strict=True))


def test_the_same_sub_folder_comes_first(pair):
    paired = pair(["a.csv", "day1/a.csv", "day2/a.csv"], ["a.wav", "day1/a.wav", "day2/a.wav", "day3/a.wav"])
    assert paired == {"a.wav": "a.csv", "day1/a.wav": "day1/a.csv", "day2/a.wav": "day2/a.csv"}


def test_audio_and_labels_in_sister_folders_with_macos_accents(pair):
    assert list(pair(["labels/be\u0301be\u0301.csv"], ["audio/bébé.wav"])) == ["audio/bébé.wav"]


def test_lmt_parts_count_as_one_file(pair):
    files = ["a.wav_crop_0.0_50.0.txt", "a.wav_crop_50.0_100.0.txt"]
    assert pair(files, ["a.wav"]) == {"a.wav": files[0]}


@pytest.mark.parametrize(
    ("files", "recordings", "message"),
    [
        (["a.csv", "a_dat.csv"], ["a.wav"], "could each hold its labels"),
        (["day1/a.csv", "day2/a.csv"], ["a.wav"], "could each hold its labels"),
        (["a.csv"], ["day1/a.wav", "day2/a.wav"], "day1/a.wav or day2/a.wav"),
        (["a.csv"], ["a.wav", "a.flac"], "a.wav or a.flac"),
    ],
)
def test_ambiguity_is_an_error(pair, files, recordings, message):
    with pytest.raises(InputError, match=message):
        pair(files, recordings)


@pytest.mark.parametrize(
    ("name", "recordings", "expected"),
    [
        ("anything.csv", ["a.wav"], ["a.wav"]),
        ("anything.csv", ["a.wav", "b.wav"], []),
        ("b_dat.csv", ["a.wav", "b.wav"], ["b.wav"]),
        ("day2/a.csv", ["day1/a.wav", "day2/a.wav"], ["day2/a.wav"]),
        ("scored/b.csv", ["day1/a.wav", "day1/b.wav"], ["day1/b.wav"]),
    ],
)
def test_a_single_file(write, name, recordings, expected):
    path = write("0.1,0.2\n", name)
    assert pair_labels(path, recordings) == dict.fromkeys(expected, path)


def test_a_table_pairs_with_every_recording_it_names(write):
    path = write("file,start,end\nday1/a.wav,1.1,1.2\nb,2.1,2.2\nz.wav,3.1,3.2\n")
    assert pair_labels(path, ["a.wav", "day1/a.wav", "day2/a.wav", "b.wav"]) == {"day1/a.wav": path, "b.wav": path}
    with pytest.raises(InputError, match="'b' could be"):
        pair_labels(path, ["day1/b.wav", "day2/b.wav"])


def test_a_missing_path(tmp_path):
    with pytest.raises(UsageError, match="no such file"):
        pair_labels(tmp_path / "absent", ["a.wav"])
