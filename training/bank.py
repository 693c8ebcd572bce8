"""Examples kept on disk, and the random crops that training draws from them."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch.utils.data import Dataset

from usvnet.detectors.net.layout import ACTIVE, N_BINS, N_FRAME_OUTPUTS, VOICED
from usvnet.files import atomic
from usvnet.ragged import offsets_of
from usvnet.training.examples import FEATURE_STEP, UNKNOWN, Example

# One for each of the network's frame outputs.
Weights = tuple[float, float, float, float]
EVEN: Weights = (1, 1, 1, 1)

_PER_FRAME = {
    "features": (np.uint8, (N_BINS,)),
    "frames": (np.int8, (N_FRAME_OUTPUTS,)),
    "contours": (np.float32, (2,)),
    "masks": (np.uint8, (2, N_BINS // 8)),
}
_INDEX = "index.npz"
_LARGEST_SHIFT_BINS = 4
# A crop's first and last frames lack the context they would have in use.
_BORDER_FRAMES = 8
_TYPICAL_CALL_FRAMES = 40


def is_bank(folder: Path) -> bool:
    return (folder / _INDEX).exists()


def write_bank(examples: Iterable[Example], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lengths, profiles = [], []
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / name).open("wb")) for name in _PER_FRAME}
        for example in examples:
            lengths.append(len(example.features))
            profiles.append(example.profiles)
            for name, file in files.items():
                file.write(getattr(example, name).tobytes())
    with atomic(folder / _INDEX) as temporary:
        np.savez(temporary, offsets=offsets_of(np.array(lengths)), profiles=np.stack(profiles))


class Bank:
    def __init__(self, folder: Path) -> None:
        with np.load(folder / _INDEX) as index:
            self.offsets, self.profiles = index["offsets"], index["profiles"]
        self.arrays = {
            name: np.memmap(folder / name, dtype, "r", shape=(int(self.offsets[-1]), *shape))
            for name, (dtype, shape) in _PER_FRAME.items()
        }

    def __len__(self) -> int:
        return len(self.profiles)

    def __getitem__(self, index: int) -> Example:
        rows = slice(self.offsets[index], self.offsets[index + 1])
        return Example(profiles=self.profiles[index], **{name: array[rows] for name, array in self.arrays.items()})


def _frame_weights(frames: NDArray[np.int8]) -> NDArray[np.float32]:
    """Scores count calls, not frames, so short calls, short gaps and dropouts weigh more than their length."""
    active = frames[:, ACTIVE]
    edges = np.concatenate([[0], np.flatnonzero(np.diff(active)) + 1, [len(active)]])
    run_lengths = np.repeat(np.diff(edges), np.diff(edges))
    weights = np.sqrt(_TYPICAL_CALL_FRAMES / run_lengths)
    weights = np.where(active == 1, weights.clip(0.4, 2), weights.clip(1, 1.6))
    return (weights * np.where((active == 1) & (frames[:, VOICED] == 0), 1.3, 1)).astype(np.float32)


def _with_lines_elsewhere(profiles: NDArray[np.float32], rng: np.random.Generator) -> NDArray[np.float32]:
    """Pretend that some bins are lit at other times. Otherwise the network learns to hear a call in the profile."""
    for _ in range(rng.poisson(0.6)):
        centre = rng.uniform(12, 38) if rng.random() < 0.6 else rng.uniform(0, N_BINS)
        line = rng.uniform(1, 10) - np.square((np.arange(N_BINS) - centre) / rng.uniform(0.6, 2.5))
        profiles = np.maximum(profiles, np.stack([line * (rng.random() < 0.3), line]), dtype=np.float32)
    return profiles


def random_crop(example: Example, length: int, rng: np.random.Generator) -> dict[str, NDArray[Any]]:
    """A crop that may overhang the audio, as in use, moved a little in frequency."""
    n_frames = len(example.features)
    overhang = max(length - n_frames, length // 8)
    rows = np.arange(length) + rng.integers(-overhang, n_frames + overhang - length + 1)
    inside = (rows >= 0) & (rows < n_frames)
    rows = rows.clip(0, n_frames - 1)
    shift = rng.integers(-_LARGEST_SHIFT_BINS, _LARGEST_SHIFT_BINS + 1)
    bins = np.pad(np.arange(N_BINS), _LARGEST_SHIFT_BINS, mode="reflect")[_LARGEST_SHIFT_BINS - shift :][:N_BINS]

    frames = np.asarray(example.frames[rows])
    frames[~inside] = frames[:_BORDER_FRAMES] = frames[-_BORDER_FRAMES:] = UNKNOWN
    return {
        "features": example.features[rows].take(bins, axis=1) * (inside * np.float32(FEATURE_STEP))[:, None],
        "profiles": _with_lines_elsewhere(example.profiles.take(bins, axis=1), rng),
        "frames": frames,
        "weights": (frames != UNKNOWN) * _frame_weights(example.frames)[rows, None],
        "contours": (example.contours[rows] + np.float32(shift)).clip(0, N_BINS - 1),
        "masks": np.unpackbits(example.masks[rows], axis=2).take(bins, axis=2),
    }


class Crops(Dataset[dict[str, NDArray[Any]]]):
    """Crops that depend only on the seed and their index, taken from each bank in turn.

    Args:
        banks: Each with the weights of its targets.
    """

    def __init__(self, banks: Sequence[tuple[Bank, Weights]], length: int, count: int, seed: Sequence[int]) -> None:
        self.banks, self.length, self.count, self.seed = banks, length, count, seed

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> dict[str, NDArray[Any]]:
        rng = np.random.default_rng([*self.seed, index])
        bank, weight = self.banks[index % len(self.banks)]
        example = bank[int(rng.integers(len(bank)))]
        # Clips are mostly padding, which teaches nothing.
        if len(example.features) < self.length and rng.random() < 0.5:
            example = bank[int(rng.integers(len(bank)))]
        crop = random_crop(example, self.length, rng)
        crop["weights"] *= np.array(weight, np.float32)
        return crop
