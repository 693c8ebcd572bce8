"""The camera views of a recording, with the caller marked on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from usvnet._util.arrays import Doubles
from usvnet.behaviour.views import View
from usvnet.cameras.model import Camera, CameraPair, Points
from usvnet.localisation.noses import NoseTracks
from usvnet.settings import SURE_IDENTITY

CALLER_COLOUR, SOUND_COLOUR, NAME_COLOUR = "#ff2d2d", "#00e5ff", "#ffffff"
SHOWN_PX = 480
_CIRCLE_PX, _CROSS_PX, _TEXT_PX = 17, 7, 18
_MAX_NOSE_AGE_S = 0.1


@cache
def font() -> ImageFont.FreeTypeFont:
    """Matplotlib's, which has the letters of more languages than Pillow's own."""
    return ImageFont.truetype(findfont("DejaVu Sans"), _TEXT_PX)


@dataclass(frozen=True)
class Footage:
    """Two views on the video's own clock.

    Attributes:
        noses: On a clock of their own, which `noses_offset_s` takes to the audio's.
        start_s: When in the audio the video began.
    """

    views: Sequence[View]
    cameras: CameraPair
    noses: NoseTracks
    noses_offset_s: float
    start_s: float

    def pictures(self, times_s: Doubles) -> Iterator[list[Image.Image] | None]:
        """Each view's nearest frame to each of these rising times in the audio; None if a view has none."""
        for pictures in zip(*(_nearest(view, times_s - self.start_s) for view in self.views), strict=True):
            yield None if None in pictures else list(pictures)

    def marked(self, pictures: Sequence[Image.Image], time_s: float, call: Any | None) -> Image.Image:
        """The pictures side by side, with every nose named. `call` is a row of attributions.csv."""
        own_s = time_s - self.noses_offset_s
        noses_m = {
            name + "?" * (track.name_confidence(own_s, own_s) < SURE_IDENTITY): track.during(
                own_s, own_s, _MAX_NOSE_AGE_S
            )
            for name, track in self.noses.items()
        }
        caller = call and dict(zip(self.noses, noses_m, strict=True)).get(call.likely_caller)
        sound_m = np.array([call.x_m, call.y_m, call.z_m] if call else [np.nan] * 3)
        views = [_marked(*view, noses_m, caller, sound_m) for view in zip(pictures, self.cameras, strict=True)]
        both = Image.new("RGB", (len(views) * SHOWN_PX, max(view.height for view in views)))
        for at, view in enumerate(views):
            both.paste(view, (at * SHOWN_PX, 0))
        ImageDraw.Draw(both).line([SHOWN_PX, 0, SHOWN_PX, both.height], NAME_COLOUR, 2)
        return both


def _nearest(view: View, times_s: Doubles) -> Iterator[Any]:
    """A video is read once from its start, since seeking is not exact."""
    reach_s = view.period_s * 0.501

    def is_wanted(time_s: float) -> bool:
        return bool(times_s.searchsorted(time_s - reach_s) < times_s.searchsorted(time_s + reach_s, "right"))

    frames = view.pictures(is_wanted)
    frame_s, picture = next(frames, (np.inf, None))
    for time_s in times_s:
        while frame_s < time_s - reach_s:
            frame_s, picture = next(frames, (np.inf, None))
        yield picture if frame_s <= time_s + reach_s else None


def _marked(
    picture: Image.Image, camera: Camera, noses_m: dict[str, Points], caller: str | None, sound_m: Points
) -> Image.Image:
    scale = SHOWN_PX / picture.width
    shown = picture.resize((SHOWN_PX, 2 * round(picture.height * scale / 2)), Image.Resampling.BILINEAR)
    pen = ImageDraw.Draw(shown)

    def pixel(place_m: Points) -> tuple[float, float] | None:
        x, y = (camera.project(place_m) + 0.5) * scale - 0.5
        return (x, y) if max(abs(x), abs(y)) < 10 * SHOWN_PX else None

    if at := pixel(sound_m):
        for dy in (-_CROSS_PX, _CROSS_PX):
            pen.line([at[0] - _CROSS_PX, at[1] - dy, at[0] + _CROSS_PX, at[1] + dy], SOUND_COLOUR, 3)
    noses = sorted((at[1], at[0], name) for name, nose_m in noses_m.items() if (at := pixel(nose_m)))
    for rank, (y, x, name) in enumerate(noses):
        colour, radius = (CALLER_COLOUR, _CIRCLE_PX) if name == caller else (NAME_COLOUR, 4)
        pen.ellipse([x - radius, y - radius, x + radius, y + radius], None if name == caller else "black", colour, 3)
        # The highest nose has its name above it and the others below, so that names do not meet in a contact.
        text_y = np.clip(y + (_CIRCLE_PX + _TEXT_PX) * (1 if rank else -1), _TEXT_PX, shown.height - _TEXT_PX)
        pen.text((x, text_y), name, NAME_COLOUR, font(), "mm", stroke_width=2, stroke_fill="black")
    return shown


def caption(call: Any) -> str:
    """Who gave a call of attributions.csv, in which behaviour and role."""
    caller = call.caller or (f"{call.likely_caller}?" if call.likely_caller else f"no caller ({call.reason})")
    role = f" ({call.role_name or call.role})" if call.role else ""
    chance = f", {call.caller_probability:.0%} sure" if call.likely_caller else ""
    return f"{str(call.behaviour).replace('_', ' ')}: {caller}{role}{chance}"
