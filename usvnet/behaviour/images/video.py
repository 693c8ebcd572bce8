"""Raw video from a fixed camera, read a frame at a time."""

import logging
import math
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from usvnet.behaviour.images.background import Background
from usvnet.behaviour.images.timestamps import PACKET, FrameTimes, frame_times, in_order
from usvnet.behaviour.settings import VideoSettings
from usvnet.behaviour.video_libraries import video_library
from usvnet.behaviour.views import Frame, IsWanted
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

_N_SAMPLES = 60
# Up to this length, reading every frame costs less than seeking, which lands on key frames only.
_READ_THROUGH_FRAMES = 3000
_SAME_RATE = 0.01
_CUT_SHORT_S = 1
_LONG_GAP_S, _LONG_GAP_FRAMES = 1, 5


class _Orientation(NamedTuple):
    """How a player turns the stored picture. Phones film sideways, and only note the turn."""

    is_transposed: bool = False
    x_step: int = 1
    y_step: int = 1

    def upright(self, picture: NDArray) -> NDArray:
        return (picture.T if self.is_transposed else picture)[:: self.y_step, :: self.x_step]

    def turned(self, width: int, height: int) -> tuple[int, int]:
        return (height, width) if self.is_transposed else (width, height)


def _orientation(frame: Any) -> _Orientation:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return _Orientation()
    (x_by_x, y_by_x, _), (x_by_y, y_by_y, _), _ = np.frombuffer(bytes(matrix), np.int32).reshape(3, 3).tolist()
    is_transposed = abs(y_by_x) > abs(x_by_x)
    x_scale, y_scale = (x_by_y, y_by_x) if is_transposed else (x_by_x, y_by_y)
    return _Orientation(is_transposed, -1 if x_scale < 0 else 1, -1 if y_scale < 0 else 1)


def _packets(container: Any, stream: Any) -> NDArray:
    """They are counted without decoding them: a header's count may be absent or wrong."""
    tick_s = float(stream.time_base)

    def seconds(stamp: int | None) -> float:
        return math.nan if stamp is None else stamp * tick_s

    stored = (packet for packet in container.demux(stream) if packet.size)
    packets = np.fromiter(((seconds(each.pts), seconds(each.dts), each.is_keyframe) for each in stored), PACKET)
    if container.format.name == "avi":  # It has no times for showing. FFmpeg guesses them, a frame off at a gap.
        packets["shown_s"] = math.nan
    return packets


def _warn_of_jumps(path: Path, times: FrameTimes) -> None:
    if len(times.restarts_s):
        log.warning(
            f"{path}: its time stamps jump and start anew {len(times.restarts_s):,} time(s), first after "
            f"{times.restarts_s[0]:.2f} s, as when files are joined. The parts are taken to follow without a pause. "
            "If there was one, label each part alone, with its own --offset-s."
        )
    ordered = np.sort(times.times_s)
    steps = np.diff(ordered)
    if len(gaps := np.flatnonzero(steps > max(_LONG_GAP_S, _LONG_GAP_FRAMES * float(np.median(steps))))):
        log.warning(
            f"{path}: its time stamps jump ahead {len(gaps):,} time(s), first from {ordered[gaps[0]]:.2f} to "
            f"{ordered[gaps[0] + 1]:.2f} s. That time is taken as not filmed. If the frames follow evenly, give --fps."
        )


def _warn_if_cut(path: Path, container: Any, stream: Any, held_s: float) -> None:
    """Each container states its length in its own way. The whole file's may be that of a longer soundtrack."""
    whole_s = (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0
    counted_s = stream.frames / stream.average_rate if stream.average_rate else 0
    stated_s = float(max(whole_s, counted_s, (stream.duration or 0) * stream.time_base))
    if held_s < stated_s - _CUT_SHORT_S:
        log.warning(f"{path}: holds {held_s:.1f} s of the {stated_s:.1f} s that it states. It may be cut short.")


class VideoView:
    """A video, as a `View`."""

    def __init__(self, path: Path, number: int, empty: Path | None, settings: VideoSettings) -> None:
        self.path, self._empty, self._settings = path, empty, settings
        self.failures: list[str] = []
        self.background: NDArray | None = None
        self._read_s = array("d")
        if not path.is_file():
            raise UsageError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}. Give a video file.")
        self._av = video_library("av", "Reading video")
        with self._opened() as (container, stream):
            stored_size, flags = (stream.width, stream.height), self._av.format.Flags
            has_times = not container.format.flags & flags.no_timestamps.value
            own_fps = float(stream.average_rate or stream.guessed_rate or 0) if has_times else 0
            packets = _packets(container, stream)
            if len(packets) < 2 or not all(stored_size):
                raise InputError(f"{path}: holds fewer than two frames. Give a video; for images use --masks.")
            self.period_s = 1 / (own_fps if own_fps and not settings.fps else settings.known_fps(path))
            can_overflow = bool(container.format.flags & flags.ts_discont.value)
            self._times = frame_times(packets, 1 / own_fps if own_fps else self.period_s, can_overflow)
            if own_fps and not len(self._times.restarts_s):
                _warn_if_cut(path, container, stream, self._times.times_s.max() + 1 / own_fps)
        self._n_frames, self._orientation = len(packets), self._first_orientation()
        self._size = self._orientation.turned(*stored_size)
        self.end_s = settings.offset_s + self._n_frames * self.period_s
        if not settings.fps:
            log.info(f"{path.name}: times are the file's own, at {own_fps:.5g} frames/s on average.")
            _warn_of_jumps(path, self._times)
        elif own_fps and abs(own_fps / settings.fps - 1) > _SAME_RATE:
            log.warning(f"{path}: says {own_fps:.5g} frames/s. Its frames are timed at the {settings.fps:g} you gave.")
        self._region = settings.regions[number] if settings.regions else (0, 0, *self._size)
        left, top, right, bottom = self._region
        if not (
            0 <= left < right - 16 and 0 <= top < bottom - 16 and right <= self._size[0] and bottom <= self._size[1]
        ):
            raise UsageError(
                f"{path}: the region {list(self._region)} (left, top, right, bottom) is too small, or not within its "
                f"{self._size[0]} x {self._size[1]} pixels."
            )
        self._shrink = math.ceil(max(right - left, bottom - top) / settings.working_px)

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        try:
            # A playlist could otherwise name addresses for FFmpeg to fetch.
            with self._av.open(str(self.path.absolute()), options={"protocol_whitelist": "file"}) as container:
                if not container.streams.video:
                    raise InputError(f"{self.path}: holds no video. Check that it is the right file.")
                yield container, container.streams.video[0]
        except self._av.FFmpegError as error:
            raise InputError(
                f"{self.path}: not a video, or damaged ({error.strerror}). Check that a player shows it."
            ) from error

    def _first_orientation(self) -> _Orientation:
        with self._opened() as (container, stream), suppress(self._av.FFmpegError, StopIteration):
            return _orientation(next(container.decode(stream)))
        return _Orientation()

    def _grey(self, frame: Any, orientation: _Orientation | None = None) -> NDArray:
        orientation = orientation or self._orientation
        width, height = (side // self._shrink for side in orientation.turned(*self._size))
        left, top, right, bottom = (side // self._shrink for side in self._region)
        small = self._reformatter.reformat(frame, width, height, "gray", interpolation="AREA")
        return orientation.upright(small.to_ndarray())[top:bottom, left:right].copy()

    @cached_property
    def _reformatter(self) -> Any:
        return self._av.video.reformatter.VideoReformatter()

    def _stamped(self, failures: list[str]) -> Iterator[tuple[float, Any]]:
        """Each frame with the time of its packet, up to any damage."""
        times_s, numbers, time_s = self._times.times_s, iter(range(self._n_frames)), -self.period_s
        with self._opened() as (container, stream):
            stream.thread_type = "AUTO"
            try:
                for packet in container.demux(stream):
                    if packet.size:
                        # The decoder hands this on to the packet's frame, however much later that comes out.
                        packet.pts = next(numbers, None)
                    for frame in packet.decode():
                        is_known = frame.pts is not None and 0 <= frame.pts < self._n_frames
                        time_s = float(times_s[frame.pts]) if is_known else time_s + self.period_s
                        yield time_s, frame
            except self._av.FFmpegError as error:
                failures.append(f"{self.path}: damaged after {max(time_s, 0):.1f} s ({error.strerror}). Copy it again.")

    def _decoded(self, failures: list[str]) -> Iterator[tuple[float, Any]]:
        """Each frame with its time, which always rises."""
        first_s, time_s = None, -math.inf
        for number, (stamp_s, frame) in enumerate(in_order(self._stamped(failures))):
            first_s = stamp_s if first_s is None else first_s
            if self._settings.fps:
                time_s = number * self.period_s
            else:
                # Two frames may come out of one packet.
                time_s = stamp_s - first_s if stamp_s - first_s > time_s else time_s + self.period_s / 2
            yield self._settings.offset_s + time_s, frame

    def _samples(self) -> NDArray:
        samples: dict[int, NDArray] = {}
        if self._n_frames > _READ_THROUGH_FRAMES and not len(self._times.restarts_s):
            with self._opened() as (container, stream):
                for time_s in np.linspace(0, self._times.times_s.max(), _N_SAMPLES):
                    try:
                        container.seek((stream.start_time or 0) + int(time_s / stream.time_base), stream=stream)
                        frame = next(container.decode(stream))
                    except (self._av.FFmpegError, StopIteration):
                        continue
                    samples[frame.pts] = self._grey(frame)
        if len(samples) < _N_SAMPLES / 2:
            chosen = set(np.linspace(0, self._n_frames - 1, _N_SAMPLES).round())
            samples = {at: self._grey(frame) for at, (_, frame) in enumerate(self._decoded([])) if at in chosen}
        if not samples:
            raise InputError(f"{self.path}: none of its frames can be decoded. Check that a player shows it.")
        return np.array(list(samples.values()))

    def _empty_arena(self, path: Path) -> NDArray:
        try:
            with Image.open(path) as stored:
                image = ImageOps.exif_transpose(stored) or stored
                if image.size != self._size:
                    raise UsageError(f"{path}: is not of the video's size, {self._size[0]} x {self._size[1]} pixels.")
                return self._grey(self._av.VideoFrame.from_image(image), _Orientation())
        except (OSError, Image.DecompressionBombError) as error:
            raise UsageError(f"{path}: not a readable image ({error}). Give a picture of the empty arena.") from error

    def frame_numbers(self, times_s: NDArray) -> NDArray:
        return np.searchsorted(self._read_s, times_s)

    def input_pixels(self, xy_px: NDArray) -> NDArray:
        size, corner = np.array(self._size), np.array(self._region[:2]) // self._shrink
        return (xy_px + corner + 0.5) * (size / (size // self._shrink)) - 0.5

    def frames(self, is_wanted: IsWanted) -> Iterator[Frame]:
        empty = self._empty_arena(self._empty) if self._empty else None
        model = Background(self._samples(), empty, self._settings)
        self.background = model.floor.copy()
        if model.has_fainter_animal:
            log.warning(
                f"{self.path}: one animal seems much fainter than the other, so all that differs from the floor by "
                f"{model.contrast:.0f} grey levels is outlined. Check in the overlay that it is no reflection."
            )
        for sleeper in model.sleepers:
            x, y = np.multiply(sleeper, self._shrink) + self._region[:2]
            log.warning(
                f"{self.path}: the shape at x = {x}, y = {y} never moves, and is taken for a sleeping animal. If it "
                "is an object, give a picture of the empty arena with --background."
            )
        self._read_s = array("d")
        for time_s, frame in self._decoded(self.failures):
            self._read_s.append(time_s)
            self.end_s = time_s + self.period_s
            if is_wanted(time_s):
                grey = self._grey(frame)
                yield time_s, grey, model.segment(time_s, grey)

    @property
    def size_px(self) -> tuple[int, int]:
        return self._size

    def pictures(self, is_wanted: IsWanted) -> Iterator[tuple[float, Image.Image]]:
        for time_s, frame in self._decoded([]):
            if is_wanted(time_s):
                planes = frame.to_ndarray(format="rgb24").transpose(2, 0, 1)
                yield time_s, Image.fromarray(np.dstack([self._orientation.upright(plane) for plane in planes]))


def video_views(paths: list[Path], empties: list[Path], settings: VideoSettings) -> list[VideoView]:
    for name, given in (("--background", empties), ("of the regions", settings.regions)):
        if given and len(given) != len(paths):
            raise UsageError(f"Give one {name} for each --video, in the same order.")
    return [VideoView(path, at, empties[at] if empties else None, settings) for at, path in enumerate(paths)]
