"""Benchmark audio, made by repeating the four real labelled recordings."""

import os
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

DATA = Path(os.environ.get("USVNET_DATA", Path(__file__).parents[2] / "shared" / "data"))
LABELLED = DATA / "mouse-labelled"
WORK = Path(os.environ.get("USVNET_BENCHMARK_DIR", Path(__file__).parent / ".work"))
RATE_HZ = 250_000


def real_tile() -> NDArray[np.int16]:
    paths = sorted(LABELLED.glob("*.wav"))
    if not paths:
        raise SystemExit(f"No recordings in {LABELLED}. Set USVNET_DATA to the folder of real test data.")
    return np.concatenate([soundfile.read(path, dtype="int16")[0] for path in paths])


def long_file(duration_s: float) -> Path:
    path = WORK / f"long-{duration_s:g}s.wav"
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        tile, length, partial = real_tile(), round(duration_s * RATE_HZ), path.with_suffix(".partial")
        with soundfile.SoundFile(partial, "w", RATE_HZ, 1, "PCM_16", format="RF64") as file:
            for start in range(0, length, len(tile)):
                file.write(tile[: length - start])
        partial.rename(path)
    return path


def short_files(count: int, duration_s: float) -> Path:
    """Consecutive pieces of the long file, so that both hold the same sounds."""
    folder = WORK / f"short-{count}x{duration_s:g}s"
    if not folder.exists():
        tile, length, partial = real_tile(), round(duration_s * RATE_HZ), folder.with_name(f"{folder.name}.partial")
        partial.mkdir(parents=True, exist_ok=True)
        twice = np.concatenate([tile, tile])
        for index in range(count):
            start = index * length % len(tile)
            soundfile.write(partial / f"T{index:07}.wav", twice[start : start + length], RATE_HZ)
        partial.rename(folder)
    return folder
