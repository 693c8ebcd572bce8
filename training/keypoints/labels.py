"""The frames that a lab labelled in DeepLabCut or SLEAP."""

import io
import json
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PureWindowsPath

import h5py
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from usvnet._util.arrays import Doubles
from usvnet.behaviour.images.masks import is_image, numbers_in
from usvnet.behaviour.poses import deeplabcut, sleap
from usvnet.behaviour.poses.reading import DAMAGE
from usvnet.errors import InputError, UsageError
from usvnet.formats.cells import heading, is_number
from usvnet.formats.table import read_table

log = logging.getLogger("usvnet")


@dataclass(frozen=True)
class LabelledFrame:
    """`xy_px` is `[animals, parts, 2]`, NaN without a label. `picture` reads the image, unless it is in a video."""

    number: int
    xy_px: Doubles
    picture: Callable[[], NDArray] | None


@dataclass(frozen=True)
class LabelledVideo:
    """The labelled frames of one video, in order. `video` is its file, if they must be read from that."""

    name: str
    source: Path
    parts: list[str]
    frames: list[LabelledFrame]
    video: Path | None = None


def read_grey(source: Path | io.BytesIO, name: object) -> NDArray:
    try:
        with Image.open(source) as image:
            return np.asarray(image.convert("L"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{name}: not a readable image ({error}). Extract the labelled frames again.") from error


def _find(stored: str, labels: Path) -> Path:
    """Projects are moved between computers, so the end of a stored path is also looked for near the labels."""
    steps = [step for step in PureWindowsPath(stored).parts if step not in (".", "..")]
    folders = list(labels.absolute().parents)[:3]
    near = [folder.joinpath(*steps[-count:]) for count in (3, 2, 1) for folder in folders]
    for path in (labels.parent / stored, *near):
        if path.is_file():
            return path
    raise InputError(f"{labels}: its frames are in {stored}, which is missing. Put that file beside the labels.")


def _image(stored: str, labels: Path) -> Callable[[], NDArray]:
    path = _find(stored, labels)
    return partial(read_grey, path, str(path))


def _in_order(frames: list[LabelledFrame]) -> list[LabelledFrame]:
    """Without the animals and frames that have no label at all."""
    kept = [
        LabelledFrame(each.number, each.xy_px[np.isfinite(each.xy_px.sum(axis=2)).any(axis=1)], each.picture)
        for each in frames
    ]
    return sorted((frame for frame in kept if len(frame.xy_px)), key=lambda frame: frame.number)


def _collected_text(path: Path) -> tuple[list[deeplabcut.Column], list[str], NDArray]:
    table = read_table(path)
    rows = {heading(row[0]).name: row for row in reversed(table.rows)}
    if not {"bodyparts", "coords"} <= set(rows):
        raise InputError(f"{path}: not DeepLabCut's labels, whose first rows begin with scorer, bodyparts and coords.")
    header, animals = rows["coords"], rows.get("individuals")
    wanted = [at for at, cell in enumerate(header.cells) if cell.casefold() in ("x", "y", "likelihood")]
    columns = [(animals[at] if animals else deeplabcut.ONLY_ANIMAL, rows["bodyparts"][at], header[at]) for at in wanted]
    images, values = [], []
    for row in (row for row in table.rows if row.line > header.line):
        image = "/".join(row.cells[: min(wanted, default=1)])
        if is_image(Path(image)) or is_number(image):
            table.check_widths(header, [row])
            images.append(image)
            values.append([float(table.optional_number(row, at, f"value in column {at + 1}")) for at in wanted])
        else:
            table.warnings.append(f"{table.place(row)}: {row} names no image and was left out.")
    for warning in table.warnings:
        log.warning(warning)
    return columns, images, np.array(values).reshape(len(images), len(columns))


def _collected_h5(file: h5py.File) -> tuple[list[deeplabcut.Column], list[str], NDArray]:
    columns, index, values = deeplabcut.read_h5_table(file)
    steps = index.reshape(len(index), -1).tolist()
    return (
        columns,
        ["/".join(step.decode() if isinstance(step, bytes) else str(step) for step in row) for row in steps],
        values,
    )


def _from_deeplabcut(
    path: Path, columns: list[deeplabcut.Column], images: list[str], values: NDArray
) -> Iterator[LabelledVideo]:
    if any(coordinate.casefold() == "likelihood" for _, _, coordinate in columns) or any(map(is_number, images)):
        raise InputError(f"{path}: holds predictions, not labels. Give the CollectedData files of labeled-data.")
    counts = Counter((animal, part) for animal, part, _ in columns)
    if odd := [" / ".join(names) for names, count in counts.items() if count != 2]:
        raise InputError(f"{path}: {odd[0]} needs one x and one y column. Give the file as DeepLabCut wrote it.")
    if not images:
        return
    if len(set(images)) < len(images):
        twice = next(image for image in images if images.count(image) > 1)
        raise InputError(f"{path}: labels {twice} twice. Delete one of the rows.")
    tracks = deeplabcut.tracks_of(columns, np.arange(len(images), dtype=float), values, str(path), [])
    videos: dict[str, list[LabelledFrame]] = {}
    for row, (image, xy_px) in enumerate(zip(images, tracks.xy, strict=True)):
        if np.isfinite(xy_px).any():
            stored = PureWindowsPath(image)
            frame = LabelledFrame((row, *numbers_in(Path(stored.name)))[-1], xy_px.astype(float), _image(image, path))
            videos.setdefault(stored.parent.name or path.absolute().parent.name, []).append(frame)
    for name, frames in videos.items():
        yield LabelledVideo(name, path, tracks.parts, _in_order(frames))


def _embedded(path: Path, dataset: str, row: int) -> NDArray:
    with h5py.File(path, "r") as file:
        stored = file[dataset][row]
    if stored.ndim == 1:
        return read_grey(io.BytesIO(stored.tobytes()), f"{path}, picture {row + 1} of {dataset}")
    return np.asarray(Image.fromarray(stored.squeeze()).convert("L"))


def _from_sleap(path: Path, file: h5py.File) -> Iterator[LabelledVideo]:
    parts, frames, instances, values = sleap.read_instances(file, str(path))
    by_hand = instances["instance_type"] == sleap.BY_HAND
    if not by_hand.any():
        raise InputError(f"{path}: holds predictions only. In SLEAP, correct some and save them as labels.")
    for number, text in enumerate(file["videos_json"][()]):
        own, video = by_hand & (frames["video"] == number), json.loads(text)
        if not own.any():
            continue
        backend, source = video["backend"], None
        stored = backend.get("filenames") or backend.get("filename") or video["filename"]
        name = PureWindowsPath(stored).stem if isinstance(stored, str) else PureWindowsPath(stored[0]).parent.name
        indices, dataset = np.unique(frames["frame_idx"][own]).tolist(), backend.get("dataset")
        pictures: Sequence[Callable[[], NDArray] | None]
        if dataset and dataset in file:
            kept = file[dataset].parent
            rows = {index: row for row, index in enumerate(kept["frame_numbers"][()].tolist())}
            pictures = [partial(_embedded, path, dataset, rows[index]) for index in indices]
            origin = json.loads(kept["source_video"].attrs.get("json", "{}")) if "source_video" in kept else {}
            filmed = origin.get("backend", {}).get("filename")
            name = PureWindowsPath(filmed).stem if isinstance(filmed, str) else kept.name.strip("/")
        elif isinstance(stored, list):
            pictures = [_image(stored[index], path) for index in indices]
        else:
            pictures, source = [None] * len(indices), _find(stored, path)
        labelled = [
            LabelledFrame(index, values[own & (frames["frame_idx"] == index), :, :2], picture)
            for index, picture in zip(indices, pictures, strict=True)
        ]
        yield LabelledVideo(name, path, parts, _in_order(labelled), source)


def _label_files(path: Path) -> list[Path]:
    if not path.exists():
        raise UsageError(f"{path}: no such file or folder. Check the path.")
    if path.is_file():
        return [path]
    # A DeepLabCut project repeats its labels in training-datasets, and saves each file in two forms.
    folder = path / "labeled-data" if (path / "labeled-data").is_dir() else path
    named = (file for file in sorted(folder.rglob("CollectedData*")) if file.suffix in (".csv", ".h5"))
    if files := list({file.with_suffix(""): file for file in named}.values()):
        return files
    raise UsageError(f"{path}: holds no CollectedData file of DeepLabCut. For SLEAP, give the .slp file itself.")


def _read_file(path: Path) -> list[LabelledVideo]:
    if not h5py.is_hdf5(path):
        return list(_from_deeplabcut(path, *_collected_text(path)))
    try:
        with h5py.File(path, "r") as file:
            return list(
                _from_sleap(path, file) if "videos_json" in file else _from_deeplabcut(path, *_collected_h5(file))
            )
    except DAMAGE as error:
        raise InputError(
            f"{path}: damaged, or not labels from DeepLabCut or SLEAP ({error}). Save them again."
        ) from error


def read_labels(paths: Sequence[Path]) -> list[LabelledVideo]:
    """From label files, and from folders of DeepLabCut's. Predictions are never taken for labels."""
    files = {file.resolve(): file for path in paths for file in _label_files(path)}
    videos = [video for file in files.values() for video in _read_file(file) if video.frames]
    if not videos:
        raise InputError(f"{paths[0]}: holds no labelled frame.")
    return videos
