"""Benchmark audio, made by repeating the four real labelled recordings."""

import os
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from usvnet.simulate.room import RESPONSE_FREQS_HZ, Room
from usvnet.simulate.scene import Cage, cage_noise

DATA = Path(os.environ.get("USVNET_DATA", Path(__file__).parents[2] / "shared" / "data"))
LABELLED = DATA / "mouse-labelled"
WORK = Path(os.environ.get("USVNET_BENCHMARK_DIR", Path(__file__).parent / ".work"))
RATE_HZ = 250_000
# Calls fill a quarter of the real tile.
_SPARSE_PERIOD_S = 5


def real_tile() -> NDArray[np.int16]:
    paths = sorted(LABELLED.glob("*.wav"))
    if not paths:
        raise SystemExit(f"No recordings in {LABELLED}. Set USVNET_DATA to the folder of real test data.")
    return np.concatenate([soundfile.read(path, dtype="int16")[0] for path in paths])


def sparse_tile() -> NDArray[np.int16]:
    """Simulated cage noise, with the next second of the real tile added every five: calls in 5% of the time."""
    real, rng = real_tile(), np.random.default_rng(0)
    seconds = real[: len(real) // RATE_HZ * RATE_HZ].reshape(-1, RATE_HZ)
    room = Room(RATE_HZ, decay_db_per_ms=3, echo_db=-15, response_db=np.zeros_like(RESPONSE_FREQS_HZ))
    noise = cage_noise(rng, Cage(knocks_per_s=3, knock_level_db=12), room, _SPARSE_PERIOD_S * seconds.size)
    # As loud as the quietest real second's hiss, so that faint calls are not buried.
    noise *= np.median(np.abs(seconds), axis=1).min() / np.median(np.abs(noise))
    noise.reshape(-1, _SPARSE_PERIOD_S, RATE_HZ)[:, 0] += seconds
    return noise.round().clip(-32768, 32767).astype(np.int16)


def long_file(duration_s: float, sparse: bool = False) -> Path:
    path = WORK / f"{'sparse' if sparse else 'long'}-{duration_s:g}s.wav"
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        tile = sparse_tile() if sparse else real_tile()
        length, partial = round(duration_s * RATE_HZ), path.with_suffix(".partial")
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
