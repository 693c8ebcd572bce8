"""Pictures for checking the masks: a sheet of frames from all over the recording, and a film of every frame."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage

from usvnet._util.figures import new_figure, plain
from usvnet.behaviour.keypoints.layout import BODY_POINTS
from usvnet.behaviour.video_libraries import video_library
from usvnet.behaviour.views import Frame

_N_SHOWN, _N_COLUMNS, _PANEL_IN = 12, 4, 2.6
_OUTLINE = (255, 140, 0)
_SHOWN_PX = 400
_ANIMAL_COLOURS = ((0, 170, 255), (255, 50, 160))
_SPINE = [BODY_POINTS.index(point) for point in ("nose", "head", "nape", "back", "tail_base")]
_SURE = 0.5


def outlined(grey: NDArray, mask: NDArray) -> Image.Image:
    # A plain mask may hold nothing but 0 and 1.
    colours = np.repeat((grey * (230 / max(grey.max(), 1))).astype(np.uint8)[..., None], 3, axis=2)
    reach = 3 + 2 * (max(grey.shape) // _SHOWN_PX // 2)
    colours[ndimage.maximum_filter(mask, reach) & ~mask] = _OUTLINE
    return Image.fromarray(colours)


def draw_points(picture: Image.Image, record: NDArray) -> None:
    """Each animal of a record of KEYPOINTS in a colour of its own. Its nose is large, and an unsure point hollow."""
    draw, unit = ImageDraw.Draw(picture), max(1, round(max(picture.size) / _SHOWN_PX))
    for xy_px, confidence, colour in zip(record["xy_px"], record["confidence"], _ANIMAL_COLOURS, strict=True):
        if np.isnan(xy_px).any():
            continue
        draw.line(xy_px[_SPINE].ravel().tolist(), colour, unit)
        for point, (x, y), chance in zip(BODY_POINTS, xy_px.tolist(), confidence, strict=True):
            radius = unit * (5 if point == "nose" else 2)
            draw.ellipse(
                (x - radius, y - radius, x + radius, y + radius), colour if chance >= _SURE else None, colour, unit
            )


class Sampler:
    """Keeps evenly spaced frames of a stream of unknown length, in bounded memory."""

    def __init__(self) -> None:
        self._kept: list[Frame] = []
        self._every, self._count = 1, 0

    def offer(self, frame: Frame) -> None:
        if self._count % self._every == 0:
            self._kept.append(frame)
            if len(self._kept) == 2 * _N_SHOWN:
                self._kept, self._every = self._kept[::2], 2 * self._every
        self._count += 1

    def chosen(self, count: int) -> list[Frame]:
        return [self._kept[at] for at in np.unique(np.linspace(0, len(self._kept) - 1, count).round().astype(int))]


def overlay_sheet(
    name: str,
    sampler: Sampler,
    background: NDArray | None,
    events: pd.DataFrame,
    points: NDArray | None = None,
    animals: Sequence[str] = (),
) -> Figure:
    """`points` are records of KEYPOINTS, in the pixels of the frames and the order of `animals`."""
    panels = [] if background is None else [("Background", outlined(background, np.zeros(background.shape, bool)))]
    for time_s, grey, mask in sampler.chosen(_N_SHOWN - len(panels)):
        labels = events.event[(events.start_s <= round(time_s, 6)) & (events.end_s > round(time_s, 6))]
        picture = outlined(grey, mask)
        for record in [] if points is None else points[points["time_s"] == time_s]:
            draw_points(picture, record)
        panels.append((f"{time_s:.2f} s{''.join(f': {label}' for label in labels[:1])}", picture))
    n_columns, (width, height) = min(_N_COLUMNS, len(panels)), panels[0][1].size
    n_rows = -(-len(panels) // n_columns)
    figure = new_figure(n_columns * _PANEL_IN, n_rows * (_PANEL_IN * height / width + 0.25) + 0.35)
    figure.suptitle(plain(name), fontsize=10)
    for at, (title, picture) in enumerate(panels, 1):
        axes = figure.add_subplot(n_rows, n_columns, at)
        axes.imshow(picture)
        axes.set_title(plain(title), fontsize=9)
        axes.set_axis_off()
    if animals:
        keys = [Patch(color=(red / 255, green / 255, blue / 255)) for red, green, blue in _ANIMAL_COLOURS]
        figure.legend(keys, list(map(plain, animals)), loc="upper right", ncols=len(keys), frameon=False, fontsize=9)
    return figure


@contextmanager
def overlay_film(path: Path, period_s: float) -> Iterator[Callable[..., None]]:
    """Give a function to call with each frame, and optionally its record of KEYPOINTS."""
    av = video_library("av", "--overlay-video")
    with av.open(str(path), "w") as container:
        stream = container.add_stream("mpeg4", rate=max(1, round(1 / period_s)), options={"qmax": "4"})

        def write(frame: Frame, record: NDArray | None = None) -> None:
            time_s, grey, mask = frame
            picture = outlined(grey, mask)
            if record is not None:
                draw_points(picture, record)
            ImageDraw.Draw(picture).text((4, 2), f"{time_s:.2f} s", _OUTLINE)
            if not stream.codec_context.is_open:
                stream.width, stream.height = (side + side % 2 for side in picture.size)
            container.mux(stream.encode(av.VideoFrame.from_image(picture)))

        yield write
        container.mux(stream.encode())
