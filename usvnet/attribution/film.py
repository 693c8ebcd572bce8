"""A film of the caller on the camera views, slowed down with its sound until the calls can be heard."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from PIL import Image, ImageDraw

from usvnet._util.figures import SPECTROGRAM_MAP
from usvnet._util.listening import for_listening
from usvnet._util.progress import progress_bar
from usvnet.attribution.footage import CALLER_COLOUR, NAME_COLOUR, SHOWN_PX, Footage, caption, font
from usvnet.attribution.spectrogram import band_levels
from usvnet.audio import Recording
from usvnet.behaviour.video_libraries import video_library

SLOWDOWN, USUAL_FILM_S, LONGEST_FILM_S = 10, 4, 60
_FPS, _PLAYED_HZ = 10, 32_000
_TITLE_PX, _STRIP_PX, _STRIP_S = 30, 170, 1
# A short call's mark would be gone before the eye finds it.
_HELD_S = 0.06


def busiest_stretch(table: pd.DataFrame) -> tuple[float, float]:
    """In the audio: that with most calls, where a caller counts for much and a role for more."""
    calls = table[table.behaviour.notna()].sort_values("start_s")
    worth = np.cumsum([0, *(1 + 5 * (calls.likely_caller != "") + 5 * (calls.role != ""))])
    stops = calls.start_s.searchsorted(calls.start_s + USUAL_FILM_S - _STRIP_S / 2)
    start_s = calls.start_s.iloc[(worth[stops] - worth[:-1]).argmax()] - _STRIP_S / 4
    return start_s, start_s + USUAL_FILM_S


def _strip(recording: Recording, channel: int, calls: pd.DataFrame, start_s: float, end_s: float) -> Image.Image:
    """The spectrogram from half a screen before the start to as far after the end, with each call's cluster."""
    width, first_s = 2 * SHOWN_PX, start_s - _STRIP_S / 2
    starts_s = np.arange(first_s, end_s + _STRIP_S / 2, _STRIP_S)
    levels, _ = band_levels(recording, channel, [(own_s, own_s + _STRIP_S) for own_s in starts_s])
    colours = colormaps[SPECTROGRAM_MAP](levels[::-1], bytes=True)[..., :3]
    strip = Image.fromarray(colours).resize((width * len(starts_s), _STRIP_PX), Image.Resampling.BILINEAR)
    pen = ImageDraw.Draw(strip)
    for call in calls.itertuples():
        left, right = ((edge_s - first_s) / _STRIP_S * width for edge_s in (call.start_s, call.end_s))
        pen.line([left, 2, right, 2], CALLER_COLOUR if call.likely_caller else NAME_COLOUR, 4)
        if pd.notna(call.cluster):
            pen.text(((left + right) / 2, 6), str(call.cluster), NAME_COLOUR, font(), "ma")
    return strip


def _screens(footage: Footage, calls: pd.DataFrame, strip: Image.Image, times_s: np.ndarray) -> Iterator[Any]:
    """For each time the picture, or None where it was not filmed."""
    for time_s, pictures in zip(times_s, footage.pictures(times_s), strict=True):
        if pictures is None:
            yield None
            continue
        sounding = calls[(calls.start_s <= time_s) & (time_s <= calls.end_s + _HELD_S)]
        call = next(sounding[::-1].itertuples(), None)
        views = footage.marked(pictures, time_s, call)
        screen = Image.new("RGB", (views.width, _TITLE_PX + views.height + _STRIP_PX))
        screen.paste(views, (0, _TITLE_PX))
        screen.paste(strip, (-round((time_s - times_s[0]) / _STRIP_S * screen.width), screen.height - _STRIP_PX))
        pen = ImageDraw.Draw(screen)
        pen.line([screen.width / 2, screen.height - _STRIP_PX, screen.width / 2, screen.height], NAME_COLOUR)
        pen.text((8, _TITLE_PX / 2), caption(call) if call else "", NAME_COLOUR, font(), "lm")
        clock = f"{time_s - footage.start_s:.2f} s, {SLOWDOWN} times slower"
        pen.text((screen.width - 8, _TITLE_PX / 2), clock, NAME_COLOUR, font(), "rm")
        yield screen


def write_film(
    path: Path,
    recording: Recording,
    channel: int,
    table: pd.DataFrame,
    footage: Footage,
    span_s: tuple[float, float],
    progress: bool,
) -> None:
    """`span_s` is in the audio, and must overlap the video."""
    av = video_library("av", "--film")
    start_s = max(span_s[0], footage.start_s, 0)
    end_s = min(span_s[1], recording.duration_s, footage.start_s + min(view.end_s for view in footage.views))
    times_s = np.arange(start_s, end_s, 1 / (_FPS * SLOWDOWN))
    calls = table[table.behaviour.notna() & (table.end_s > start_s - _STRIP_S) & (table.start_s < end_s + _STRIP_S)]
    screens = _screens(footage, calls, _strip(recording, channel, calls, start_s, end_s), times_s)
    with av.open(str(path), "w") as container, progress_bar("Filming", len(times_s), progress) as advance:
        has_h264 = "libx264" in av.codecs_available
        options = {"preset": "veryfast"} if has_h264 else {"qmax": "4"}
        video = container.add_stream("libx264" if has_h264 else "mpeg4", rate=_FPS, options=options)
        audio = container.add_stream("aac", rate=_PLAYED_HZ, layout="mono")
        for number, screen in enumerate(screens):
            if screen:
                if not video.codec_context.is_open:
                    video.width, video.height = screen.size
                frame = av.VideoFrame.from_image(screen)
                frame.pts = number
                container.mux(video.encode(frame))
            advance(1)
        rate_hz, own = _PLAYED_HZ * SLOWDOWN, slice(channel - 1, channel)
        (samples,) = recording.read_at(rate_hz, round(start_s * rate_hz), round(end_s * rate_hz), own)
        sound = av.AudioFrame.from_ndarray(for_listening(samples, rate_hz)[None].astype(np.float32), "fltp", "mono")
        sound.sample_rate, sound.pts = _PLAYED_HZ, 0
        container.mux([*video.encode(), *audio.encode(sound), *audio.encode()])
