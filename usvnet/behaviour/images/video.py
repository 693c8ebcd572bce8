"""Raw video from a fixed camera, read a frame at a time."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from usvnet.behaviour.extra import video_library
from usvnet.behaviour.images.background import Background
from usvnet.behaviour.images.views import Frame, IsWanted
from usvnet.behaviour.settings import VideoSettings
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

_N_SAMPLES = 60
# Up to this length, reading every frame costs less than seeking, which lands on key frames only.
_READ_THROUGH_FRAMES = 3000
_SAME_RATE = 0.01
_CUT_SHORT_S = 1


def _warn_if_cut(path: Path, container: Any, stream: Any, held_s: float) -> None:
    """Each container states its length in its own way. The whole file's may be that of a longer soundtrack."""
    whole_s = (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0
    counted_s = stream.frames / stream.average_rate if stream.average_rate else 0
    stated_s = float(max(whole_s, counted_s, (stream.duration or 0) * stream.time_base))
    if held_s < stated_s - _CUT_SHORT_S:
        log.warning(f"{path}: holds {held_s:.1f} s of the {stated_s:.1f} s that it states. It may be cut short.")


class VideoView:
    def __init__(self, path: Path, number: int, empty: Path | None, settings: VideoSettings) -> None:
        self.path, self._empty, self._settings = path, empty, settings
        self.failures: list[str] = []
        self.background: NDArray | None = None
        if not path.is_file():
            raise UsageError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}. Give a video file.")
        self._av = video_library("av", "Reading video")
        with self._opened() as (container, stream):
            self._size = stream.width, stream.height
            has_times = not container.format.flags & self._av.format.Flags.no_timestamps.value
            own_fps = float(stream.average_rate or stream.guessed_rate or 0) if has_times else 0
            # Packets are counted without decoding them: a header's count may be absent or wrong.
            stamps = [packet.pts or 0 for packet in container.demux(stream) if packet.size]
            if own_fps and stamps:
                _warn_if_cut(path, container, stream, float(np.ptp(stamps) * stream.time_base) + 1 / own_fps)
        if len(stamps) < 2 or not all(self._size):
            raise InputError(f"{path}: holds fewer than two frames. Give a video; for images use --masks.")
        self._n_frames, self._stamps = len(stamps), (min(stamps), max(stamps))
        self.period_s = 1 / (own_fps if own_fps and not settings.fps else settings.known_fps(path))
        self.end_s = settings.offset_s + self._n_frames * self.period_s
        if not settings.fps:
            log.info(f"{path.name}: times are the file's own, at {own_fps:.5g} frames/s on average.")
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

    def _grey(self, frame: Any) -> NDArray:
        width, height = (side // self._shrink for side in self._size)
        left, top, right, bottom = (side // self._shrink for side in self._region)
        small = self._reformatter.reformat(frame, width, height, "gray", interpolation="AREA")
        return small.to_ndarray()[top:bottom, left:right].copy()

    @cached_property
    def _reformatter(self) -> Any:
        return self._av.video.reformatter.VideoReformatter()

    def _decoded(self, failures: list[str]) -> Iterator[tuple[float, Any]]:
        """Each frame with its time, up to any damage."""
        first_s, time_s = None, -self.period_s
        with self._opened() as (container, stream):
            stream.thread_type = "AUTO"
            try:
                for number, frame in enumerate(container.decode(stream)):
                    if self._settings.fps:
                        time_s = number * self.period_s
                    elif frame.time is None:
                        time_s += self.period_s
                    else:
                        first_s = frame.time if first_s is None else first_s
                        if frame.time - first_s <= time_s:
                            continue
                        time_s = frame.time - first_s
                    yield self._settings.offset_s + time_s, frame
            except self._av.FFmpegError as error:
                failures.append(f"{self.path}: damaged after {time_s:.1f} s ({error.strerror}). Copy it again.")

    def _samples(self) -> NDArray:
        samples: dict[int, NDArray] = {}
        if self._n_frames > _READ_THROUGH_FRAMES:
            with self._opened() as (container, stream):
                for stamp in np.linspace(*self._stamps, _N_SAMPLES):
                    try:
                        container.seek(int(stamp), stream=stream)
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
            with Image.open(path) as image:
                if image.size != self._size:
                    raise UsageError(f"{path}: is not of the video's size, {self._size[0]} x {self._size[1]} pixels.")
                return self._grey(self._av.VideoFrame.from_image(image))
        except (OSError, Image.DecompressionBombError) as error:
            raise UsageError(f"{path}: not a readable image ({error}). Give a picture of the empty arena.") from error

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
        for time_s, frame in self._decoded(self.failures):
            self.end_s = time_s + self.period_s
            if is_wanted(time_s):
                grey = self._grey(frame)
                yield time_s, grey, model.segment(time_s, grey)


def video_views(paths: list[Path], empties: list[Path], settings: VideoSettings) -> list[VideoView]:
    for name, given in (("--background", empties), ("of the regions", settings.regions)):
        if given and len(given) != len(paths):
            raise UsageError(f"Give one {name} for each --video, in the same order.")
    return [VideoView(path, at, empties[at] if empties else None, settings) for at, path in enumerate(paths)]
