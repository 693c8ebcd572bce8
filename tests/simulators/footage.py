"""Scripted animals as a camera above them would show them, and as a tracker would write them down."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

from usvnet.behaviour.video_libraries import video_library

from simulators.encounters import Encounter

FLOOR_CM = (64, 48)
_WIDTH_OF_LENGTH, _TAIL_OF_LENGTH = 0.4, 0.7
_GRAIN, _NOISE, _N_NOISES = 10, 3, 7


def draw_animals(floor: NDArray, animals: NDArray, coats: Sequence[int], tails: bool = True) -> NDArray:
    """Ovals from nose to tail base, given in centimetres on a floor FLOOR_CM wide. An animal at NaN is not there."""
    picture, turn = Image.fromarray(floor), np.linspace(0, 2 * np.pi, 40)[:, None]
    pen = ImageDraw.Draw(picture)
    for (nose, centre, tail), coat in zip(animals * floor.shape[1] / FLOOR_CM[0], coats, strict=True):
        if not np.isnan(centre).any():
            half = nose - centre
            outline = centre + half * np.cos(turn) + _WIDTH_OF_LENGTH * half[::-1] * [-1, 1] * np.sin(turn)
            pen.polygon(outline.round().ravel().tolist(), coat)
            if tails:
                pen.line([*tail, *(tail - 2 * _TAIL_OF_LENGTH * half)], coat, max(1, floor.shape[1] // 320))
    return np.asarray(picture)


def film(points: NDArray, width_px: int, floor_level: int, coats: Sequence[int], drift: float = 0) -> Iterator[NDArray]:
    """Grey frames on grainy bedding. The light changes evenly by the share `drift`, and twice as much on the right."""
    random, shape = np.random.default_rng(0), (width_px * FLOOR_CM[1] // FLOOR_CM[0], width_px)
    grain = gaussian_filter(random.normal(size=shape), width_px / 320)
    floor = np.clip(floor_level + _GRAIN * grain / grain.std(), 0, 255).astype(np.uint8)
    noises = _NOISE * random.standard_normal((_N_NOISES, *shape), np.float32)
    across = np.linspace(2 / 3, 4 / 3, width_px, dtype=np.float32)
    for number, animals in enumerate(points):
        lit = draw_animals(floor, animals, coats) * (1 + drift * number / len(points) * across)
        yield np.clip(lit + noises[number % _N_NOISES], 0, 255).astype(np.uint8)


def contact_points(kind: str, random: np.random.Generator) -> NDArray:
    """Two animals anywhere on the floor: end to end, crossed, or one half on the other."""
    shift_cm, turn = {"nose_contact": (7, 180), "pinning": (0, 80), "pouncing": (3, 10)}[kind]
    (x, y), heading = random.uniform(16, 32, 2), random.normal(0, 10)
    ahead = shift_cm * np.cos(np.radians(heading)), shift_cm * np.sin(np.radians(heading))
    paths = [(0.0, x, y, heading)], [(0.0, x + ahead[0], y + ahead[1], heading + turn + random.normal(0, 8))]
    return Encounter(paths, 1, {}).points(1)[0]


def write_video(path: Path, frames: Iterable[NDArray], times_s: Iterable[float], fps: int = 30) -> Path:
    av = video_library("av", "Writing video")
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=fps, options={"preset": "ultrafast", "crf": "26", "g": "60"})
        stream.codec_context.time_base = tick = Fraction(1, 30_000)
        for grey, time_s in zip(frames, times_s, strict=False):
            if not stream.codec_context.is_open:
                stream.height, stream.width = grey.shape
            frame = av.VideoFrame.from_ndarray(grey, "gray")
            frame.pts, frame.time_base = round(time_s / tick), tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def deeplabcut_table(points: NDArray, parts: Sequence[str] = ("nose", "centre", "tail_base")) -> pd.DataFrame:
    """Points of the animals A, B and so on, all of them certain."""
    levels = [["simulated"], list(ascii_uppercase[: points.shape[1]]), parts, ["x", "y", "likelihood"]]
    columns = pd.MultiIndex.from_product(levels, names=["scorer", "individuals", "bodyparts", "coords"])
    values = np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)
    return pd.DataFrame(values.reshape(len(points), -1).round(3), columns=columns)
