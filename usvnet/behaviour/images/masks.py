"""Folders of masks or masked frames, from any segmenter."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from usvnet._util.text import natural_order
from usvnet.behaviour.settings import MaskSettings
from usvnet.behaviour.views import Frame, IsWanted
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".gif", ".webp")
_LOSSY_FORMATS, _LOSSY_NOISE = ("JPEG", "WEBP"), 24
LEAST_BACKGROUND = 0.4
_OPAQUE, _DARKEST_SHOWN = 128, 70


def numbers_in(path: Path) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"[0-9]+", path.stem)))


def is_image(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")


def read_mask(path: Path) -> tuple[NDArray, NDArray]:
    """Grey levels, and the animals: what is opaque, or else what differs from the colour of the picture's rim."""
    try:
        with Image.open(path) as image:
            if getattr(image, "n_frames", 1) > 1:
                raise ValueError("it holds several frames")
            noise = _LOSSY_NOISE if image.format in _LOSSY_FORMATS else 0
            values, grey = np.atleast_3d(np.asarray(image)).astype(np.int32), np.asarray(image.convert("L"))
            has_alpha = image.mode in ("RGBA", "LA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{path}: not a readable image ({error}). Save each frame again, as a PNG file.") from error
    if has_alpha and (values[..., -1] < _OPAQUE).any():
        return grey, values[..., -1] >= _OPAQUE
    rim = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    mask = np.zeros(grey.shape, bool)
    for channel, level in enumerate(np.median(rim, axis=0).astype(np.int32)):
        mask |= np.abs(values[..., channel] - level) > noise
    if mask.mean() > 1 - LEAST_BACKGROUND:
        raise InputError(
            f"{path}: has no plain background, so it is no mask or masked frame. For raw footage use --video."
        )
    return grey, mask


def _images(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise UsageError(f"{folder}: {'is a file' if folder.exists() else 'no such folder'}. Give a folder of images.")
    try:
        entries = sorted(folder.iterdir(), key=natural_order)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}). Check its permissions.") from error
    if images := list(filter(is_image, entries)):
        return images
    inner = " ".join(f"--masks {entry}" for entry in [entry for entry in entries if entry.is_dir()][:2])
    raise UsageError(f"{folder}: holds no images. Give one folder for each view{inner and f', such as {inner}'}.")


def _frame_numbers(folder: Path, images: list[Path]) -> NDArray:
    """The last number that changes from name to name."""
    fields = [numbers_in(image) for image in images]
    if len(set(map(len, fields))) == 1:
        columns = [column for column in zip(*fields, strict=True) if len(set(column)) > 1 or len(images) == 1]
        if columns and len(set(columns[-1])) == len(images) and max(columns[-1]) < 2**53:
            return np.array(columns[-1])
    raise UsageError(
        f"{folder}: the names, such as {images[0].name} and {images[-1].name}, do not give each image a frame number "
        "of its own. Keep one view per folder; to take the images in the order of their names, set "
        "`frame_numbers: order` in a --config file."
    )


class MaskView:
    """A folder of masks, as a `View`."""

    background: NDArray | None = None

    def __init__(self, path: Path, images: list[Path], numbers: NDArray, times: NDArray, period_s: float) -> None:
        self.path, self.period_s, self.end_s = path, period_s, times.max() + period_s
        self.failures: list[str] = []
        self._timed = sorted(zip(times.tolist(), images, strict=True))
        self._times, self._numbers = np.sort(times), np.sort(numbers)

    def frame_numbers(self, times_s: NDArray) -> NDArray:
        return self._numbers[np.searchsorted(self._times, times_s)]

    def input_pixels(self, xy_px: NDArray) -> NDArray:
        return xy_px

    def frames(self, is_wanted: IsWanted) -> Iterator[Frame]:
        shape = None
        for time_s, image in self._timed:
            if not is_wanted(time_s):
                continue
            try:
                grey, mask = read_mask(image)
            except InputError as error:
                self.failures.append(str(error))
                continue
            shape = shape or mask.shape
            if mask.shape == shape:
                yield time_s, grey, mask
            else:
                self.failures.append(f"{image}: has another size than the first image. Keep one view per folder.")

    @cached_property
    def size_px(self) -> tuple[int, int]:
        return next((picture.size for _, picture in self.pictures(lambda _time_s: True)), (0, 0))

    def pictures(self, is_wanted: IsWanted) -> Iterator[tuple[float, Image.Image]]:
        for time_s, image in self._timed:
            if is_wanted(time_s):
                with suppress(InputError):
                    grey, mask = read_mask(image)
                    # A plain mask may hold nothing but 0 and 1, or black animals.
                    shades = np.maximum(grey, _DARKEST_SHOWN) * mask
                    yield time_s, Image.fromarray(shades.astype(np.uint8)).convert("RGB")


def mask_views(folders: list[Path], settings: MaskSettings) -> list[MaskView]:
    """The earliest frame of any view is at `offset_s`."""
    listed = [(folder, _images(folder)) for folder in folders]
    fps, by_name = settings.known_fps(folders[0]), settings.frame_numbers == "names"
    numbers = [_frame_numbers(folder, images) if by_name else np.arange(len(images)) for folder, images in listed]
    first = min(map(np.min, numbers))
    if first > 1 and not settings.offset_s:
        log.info(f"Time 0 is the first image, frame {first}. To count from frame 0, add --offset-s {first / fps:.10g}.")
    views = []
    for (folder, images), frames in zip(listed, numbers, strict=True):
        steps = np.diff(np.sort(frames))
        step = int(np.percentile(steps, 50, method="lower")) if len(steps) else 1
        if step > 1:
            log.warning(
                f"{folder}: the names count in steps of {step}, so the images are taken to be {step / fps:.3g} s "
                "apart. If they are successive frames, set `frame_numbers: order` in a --config file."
            )
        views.append(MaskView(folder, images, frames, settings.offset_s + (frames - first) / fps, step / fps))
    return views
