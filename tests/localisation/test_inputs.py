import shutil
import wave
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usvnet import InputError, UsageError, UsvnetError
from usvnet.audio import find_recordings, open_recording
from usvnet.audio.microphones import microphone_files
from usvnet.audio.stack import write_stack
from usvnet.localisation.array import MicrophoneArray, read_array
from usvnet.localisation.noses import NoseTrack, read_noses
from usvnet.settings import packaged_config

from arrays import RING, VALUES, array_file
from signals import hiss, save

ARRAY = MicrophoneArray(**VALUES)
HEADER = "time_s,animal,x_m,y_m,z_m\n"


def noses(tmp_path, text, recordings=("a.wav",), array=ARRAY, encoding="utf-8"):
    (tmp_path / "noses.csv").write_text(text, encoding)
    return read_noses(tmp_path / "noses.csv", array, recordings)


def test_the_example_array_and_the_speed_of_sound(tmp_path):
    assert len(read_array(packaged_config("array.yaml")).microphones_m) == 6
    assert read_array(array_file(tmp_path / "a.yaml", temperature_c=25)).speed_m_s == pytest.approx(346.1, abs=0.05)
    assert read_array(array_file(tmp_path / "a.yaml", speed_of_sound_m_s=350)).speed_m_s == 350


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"microphones_m": (RING * 1000).tolist()}, "not in millimetres"),
        ({"microphones_m": (RING * 100).tolist()}, "not in millimetres"),
        ({"arena_radius_m": 26}, "not in millimetres"),
        ({"source_height_m": 5}, "not in millimetres"),
        ({"microphones_m": RING[:3].tolist()}, "lists 3 microphones"),
        ({"microphones_m": RING[[0, 1, 2, 2]].tolist()}, "the same position"),
        ({"microphones_m": RING[:, :2].tolist()}, r"\[x, y, z\]"),
        ({"microphones_m": [[x, x, 0.3 + abs(x)] for x in (-0.2, -0.1, 0.1, 0.2)]}, "on one line"),
        ({"microphones_m": None}, "needs microphones_m"),
        ({"temperature_c": 77}, "temperature_c is 77"),
        ({"temperature": 25}, "temperature is not a setting"),
        ({"arena_x_m": [0, 1]}, "either arena_radius_m"),
    ],
)
def test_a_wrong_array_file_is_refused(tmp_path, changes, message):
    with pytest.raises(UsageError, match=f"array.yaml: .*{message}"):
        read_array(array_file(tmp_path / "array.yaml", **changes))


def test_a_line_of_microphones_beside_the_arena_has_no_mirror_image():
    assert MicrophoneArray(**VALUES | {"microphones_m": [[x, 0.27, 0.2] for x in (-0.3, -0.1, 0.1, 0.3)]})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}0.5,1,0.1,-0.05,0.02\n0.54,1,,,\n", "utf-8-sig"),
        ("Session 1\r\n\r\nAnimal;Time (s);X (m);Y (m);Z (m)\r\n1;0,54;NA;NA;NA\r\n1;0,5;0,1;-0,05;0,02\r\n", "utf-16"),
        ("time_ms\tanimal\tx_mm\ty_mm\tz_mm\n500\t1\t100\t-50\t20\n540\t1\tnan\tnan\tnan\n", "utf-8"),
    ],
)
def test_noses_however_they_were_saved(tmp_path, text, encoding):
    track = noses(tmp_path, text, encoding=encoding)["a.wav"]["1"]
    np.testing.assert_allclose(track.time_s, [0.5, 0.54])
    np.testing.assert_allclose(track.positions_m, [[0.1, -0.05, 0.02], [np.nan] * 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        (HEADER, "holds no positions"),
        ("time_s,animal,x,y,z\n0,a,0,0,0\n", "or its unit, is missing"),
        (f"{HEADER}0,a,120,-50,30\n", "outside the arena. Check their unit"),
        (f"{HEADER}0,a,0.1,0,30\n", "outside the arena. Check their unit"),
        (f"{HEADER}0,a,0.1,0,0\n0,a,0.2,0,0\n", "line 3: the animal is somewhere else"),
        (f"{HEADER}0,Rat,0.1,0,0\n1,rat,0.2,0,0\n", "would count as two animals"),
        (f"{HEADER}0,,0.1,0,0\n", "line 2: the animal or the file is missing"),
        (f"{HEADER}0,a,left,0,0\n", "line 2: the x_m 'left' is not"),
        (f"file,{HEADER}b.wav,0,a,0,0,0\n", "names none of the recordings"),
        ("time_s,animal,x1_px,y1_px,x2_px,y2_px\n0,a,1,2,3,4\n", "needs the two `cameras`"),
    ],
)
def test_wrong_noses_are_refused(tmp_path, text, message):
    with pytest.raises(UsvnetError, match=message):
        noses(tmp_path, text)


def test_several_recordings_need_a_file_column_that_tells_them_apart(tmp_path):
    recordings = ["day1/a.wav", "day2/a.wav", "day2/b.wav"]
    with pytest.raises(UsageError, match="has no file column"):
        noses(tmp_path, f"{HEADER}0,a,0,0,0\n", recordings)
    with pytest.raises(InputError, match=r"could be day1/a\.wav or day2/a\.wav"):
        noses(tmp_path, f"file,{HEADER}a.wav,0,a,0,0,0\n", recordings)
    tracks = noses(tmp_path, f"file,{HEADER}day2\\a.wav,0,x,0,0,0\nB,0,y,0,0,0\nother,0,z,0,0,0\n", recordings)
    assert {name: list(animals) for name, animals in tracks.items()} == {"day2/a.wav": ["x"], "day2/b.wav": ["y"]}


def test_pixels_of_two_distorting_cameras_give_the_point(tmp_path, caplog):
    matrix = [[900, 0, 640], [0, 910, 360], [0, 0, 1]]
    cameras = [
        {"camera_matrix": matrix, "dist_coeffs": [[-0.3, 0.1, 0.002, -0.001, 0.02]], "rvec": [1.7, 0.1, 0]},
        {"camera_matrix": matrix, "dist_coeffs": [0.1, 0, 0, 0, 0, 0.2, 0.01, 0], "rvec": [[1.3], [-1.1], [1.2]]},
    ]
    array = MicrophoneArray(**VALUES, cameras=[camera | {"tvec_m": [0.02, 0.1, 0.7]} for camera in cameras])
    # From cv2.projectPoints of (0.2, -0.15, 0.08).
    pixels = "985.598,447.388,835.116,394.392"
    rows = [f"{time_s},a,{pixels}\n" for time_s in range(4)] + ["4,a,900,100,900,600\n", "5,a,900,400,,\n"]
    track = noses(tmp_path, "time_s,animal,x1_px,y1_px,x2_px,y2_px\n" + "".join(rows), array=array)["a.wav"]["a"]
    np.testing.assert_allclose(track.positions_m, [[0.2, -0.15, 0.08]] * 4 + [[np.nan] * 3] * 2, atol=1e-5)
    assert "1 of 5 positions" in caplog.text


@given(st.lists(st.integers(0, 100), min_size=1, unique=True), st.integers(0, 100), st.integers(0, 10))
def test_a_nose_is_known_only_near_a_sighting_and_lies_on_its_path(frames, start, length):
    time_s = np.sort(frames) / 8
    start_s, end_s = start / 8, (start + length) / 8
    nose_m = NoseTrack(time_s, np.outer(time_s, [1, 2, 3])).during(start_s, end_s, 0.25)
    near_s = [time for time in time_s if start_s - 0.25 <= time <= end_s + 0.25]
    expected_s = np.clip((start_s + end_s) / 2, near_s[0], near_s[-1]) if near_s else np.nan
    np.testing.assert_allclose(nose_m, np.multiply(expected_s, [1, 2, 3]))


def test_a_lost_nose_is_bridged_over_but_not_carried_on():
    track = NoseTrack(np.arange(5) / 10, np.outer([0, np.nan, 2, np.nan, np.nan], np.ones(3)))
    assert track.during(0.09, 0.11, 0.2)[0] == pytest.approx(1)
    assert np.isnan(track.during(0.29, 0.31, 0.2)).all()


def grouped(folder, files, given):
    for name in files:
        save(folder / name, hiss(0.001))
    paths = [folder / name for name in given]
    found = microphone_files(paths, find_recordings(paths), 4, None)
    return {name: [path.relative_to(folder).as_posix() for path in files] for name, files in found.items()}


def test_the_forms_of_mono_input(tmp_path):
    files = [f"top/ch{number}/a.wav" for number in (8, 9, 10, 11)]
    assert grouped(tmp_path, files, ["top"]) == {"a.wav": files}
    assert grouped(tmp_path, files, files[::-1]) == {"a.wav": files[::-1]}
    assert grouped(tmp_path, files, [str(Path(name).parent) for name in files[::-1]]) == {"a.wav": files[::-1]}
    days = {day: [f"study/{day}/Mic{number}/Mic{number}_T1.wav" for number in range(1, 5)] for day in (1, 2)}
    assert grouped(tmp_path, days[1] + days[2], ["study"]) == {"1/T1.wav": days[1], "2/T1.wav": days[2]}


@pytest.mark.parametrize(
    ("files", "given", "message"),
    [
        (["a.wav"], ["a.wav"], "has one channel, and the array file lists 4"),
        ([f"top/cage{number}/a.wav" for number in range(4)], ["top"], "has one channel"),
        ([f"top/ch{number}/a.wav" for number in range(3)], ["top"], "there are 3 channel folders"),
        (["a.wav", "b.wav", "c.wav"], ["a.wav", "b.wav", "c.wav", "a.wav"], "there are 3 different files"),
    ],
)
def test_mono_input_that_is_no_array_is_refused(tmp_path, files, given, message):
    with pytest.raises(InputError, match=message):
        grouped(tmp_path, files, given)


def test_a_stack_reads_as_its_files_do_whatever_their_bit_depths(tmp_path):
    files = [save(tmp_path / f"{kind}.wav", hiss(0.6, len(kind)), subtype=kind) for kind in ("PCM_16", "FLOAT")]
    write_stack(tmp_path / "a.channels", files)
    expected = np.vstack([open_recording(file).read(-10, 150_010) for file in files])
    np.testing.assert_array_equal(open_recording(tmp_path / "a.channels").read(-10, 150_010), expected)
    save(files[1], hiss(0.6, 9))
    with pytest.raises(InputError, match="channel 2 of a recording has moved or changed"):
        open_recording(tmp_path / "a.channels")


def test_a_stack_of_the_first_format_opens(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "stored" / "stack-1", tmp_path / "channels")
    for number in (1, 2):
        with wave.open(str(tmp_path / f"ch{number}.wav"), "wb") as file:
            file.setparams((1, 2, 250_000, 0, "NONE", ""))
            file.writeframes(np.full(4, 4096 * number, "<i2").tobytes())
    assert open_recording(tmp_path / "channels" / "a.channels").read(0, 1).tolist() == [[0.125], [0.25]]
