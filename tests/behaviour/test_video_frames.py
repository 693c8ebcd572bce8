"""Every frame of a video is kept, in order and upright. Frame n is a flat grey that tells n."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from usvnet.behaviour.images import video
from usvnet.behaviour.images.timestamps import PACKET, frame_times
from usvnet.behaviour.settings import VideoSettings

FPS, N_FRAMES = 25, 40
B_FRAMES = {"x264-params": "bframes=7:b-adapt=0:scenecut=0:keyint=24", "qp": "5"}


def write(path, ticks=range(N_FRAMES), codec="libx264", options=B_FRAMES, first=0, pictures=None):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=FPS, options=dict(options))
        stream.width, stream.height, stream.pix_fmt = 64, 48, "yuv420p"
        for number, tick in enumerate(ticks, first):
            picture = np.full((48, 64), 20 + 5 * number, np.uint8) if pictures is None else pictures
            frame = av.VideoFrame.from_ndarray(picture, "gray")
            frame.pts, frame.time_base = tick, Fraction(1, FPS)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def read(path, **settings):
    """The times in frames, and the numbers that the pictures tell."""
    view = video.VideoView(path, 0, None, VideoSettings(**settings))
    frames = [(time_s * FPS, round((view._grey(frame).mean() - 20) / 5)) for time_s, frame in view._decoded([])]
    return [round(time, 3) for time, _ in frames], [number for _, number in frames]


@pytest.mark.parametrize("suffix", [".avi", ".mp4", ".mkv", ".ts", ".mov"])
@pytest.mark.parametrize(("codec", "options"), [("libx264", B_FRAMES), ("mpeg4", {"bf": "2", "qmax": "2"})])
def test_frames_that_are_stored_out_of_order(tmp_path, caplog, suffix, codec, options):
    assert read(write(tmp_path / f"a{suffix}", codec=codec, options=options)) == (list(range(N_FRAMES)),) * 2
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("suffix", [".avi", ".mp4", ".mkv", ".ts"])
def test_frames_that_the_camera_dropped_leave_a_named_gap(tmp_path, caplog, suffix):
    ticks = [*range(20), *range(120, 140)]
    path = write(tmp_path / f"a{suffix}", ticks, options={"bf": "0"} if suffix == ".avi" else B_FRAMES)
    assert read(path) == (ticks, list(range(N_FRAMES)))
    assert "first from 0.76 to 4.80 s" in caplog.text
    assert read(path, fps=FPS)[0] == list(range(N_FRAMES))


@pytest.mark.parametrize("first_tick", [0, 100 * FPS], ids=["steps back", "seems to overflow"])
def test_joined_files_follow_each_other(tmp_path, caplog, first_tick):
    parts = (
        write(tmp_path / "1.ts", range(first_tick, first_tick + 15)),
        write(tmp_path / "2.ts", range(25), first=15),
    )
    (joined := tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert read(joined) == (list(range(N_FRAMES)),) * 2
    assert "start anew 1 time(s), first after 0.60 s" in caplog.text


def packets(shown, decoded=None):
    return np.array(list(zip(shown, shown if decoded is None else decoded, [True] * len(shown), strict=True)), PACKET)


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([0, 0, 2, 2], [0, 1, 2, 3]),
        ([7, 8, 8, 9, 10], [0, 1, 1.5, 2, 3]),
        ([0, 0, 0], [0, 1, 2]),
        ([np.nan, 5, np.nan, 9], [0, 1, 3, 5]),
        ([np.nan] * 3, [0, 1, 2]),
    ],
)
def test_repeated_and_missing_stamps_lie_between_their_neighbours(stamps, expected):
    assert frame_times(packets(stamps), 1, can_overflow=False).times_s.tolist() == expected


@given(st.lists(st.tuples(*[st.sampled_from([np.nan, 0, 9e4]) | st.integers(-9, 99)] * 2), min_size=2, max_size=30))
def test_any_stamps_give_each_frame_a_time_of_its_own(stamps):
    times_s = frame_times(packets(*zip(*stamps, strict=True)), 0.5, can_overflow=True).times_s
    assert (times_s.min(), len(np.unique(times_s))) == (0, len(stamps))


def with_matrix(path, a, b, c, d):
    """ISO 14496-12: a track's header has a matrix that shows the point (p, q) at (ap + cq, bp + dq)."""
    content = bytearray(path.read_bytes())
    start = content.index(b"tkhd") + 44
    content[start : start + 20] = struct.pack(">5i", a << 16, b << 16, 0, c << 16, d << 16)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("matrix", "turn"),
    [
        ((0, 1, -1, 0), Image.Transpose.ROTATE_270),
        ((0, -1, 1, 0), Image.Transpose.ROTATE_90),
        ((-1, 0, 0, -1), Image.Transpose.ROTATE_180),
        ((-1, 0, 0, 1), Image.Transpose.FLIP_LEFT_RIGHT),
        ((0, 1, 1, 0), Image.Transpose.TRANSPOSE),
    ],
)
def test_frames_regions_and_the_background_are_as_a_player_shows_them(tmp_path, matrix, turn):
    stored = (40 + np.add.outer(np.arange(48), 2 * np.arange(64))).astype(np.uint8)
    path = with_matrix(write(tmp_path / "a.mp4", range(3), pictures=stored), *matrix)
    shown = Image.fromarray(stored).transpose(turn)
    shown.save(tmp_path / "empty.png")
    region = (2, 4, shown.width - 8, shown.height)
    view = video.VideoView(path, 0, tmp_path / "empty.png", VideoSettings(regions=[region], contrast=50))
    _, grey, _ = next(view.frames(lambda _: True))
    for picture in (grey, view.background):
        np.testing.assert_allclose(picture.astype(float), shown.crop(region), atol=4)


def test_a_long_video_is_sampled_all_over(tmp_path, monkeypatch):
    monkeypatch.setattr(video, "_READ_THROUGH_FRAMES", 10)
    path = write(tmp_path / "a.mp4", range(500, 500 + N_FRAMES), options={"g": "1", "qp": "5"})
    view = video.VideoView(path, 0, None, VideoSettings())
    monkeypatch.delattr(video.VideoView, "_decoded")
    numbers = ((view._samples().mean(axis=(1, 2)) - 20) / 5).round()
    assert numbers.min() == 0
    assert numbers.max() >= N_FRAMES - 2
