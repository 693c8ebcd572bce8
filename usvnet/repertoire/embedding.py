"""The embeddings of a run's calls: computed from the audio once, then kept in the run.

Only new and corrected calls are computed again. Other weights replace the file.
"""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

from usvnet._util.files import atomic
from usvnet._util.progress import progress_bar
from usvnet._util.weights import EMBEDDING
from usvnet.audio import Recording, fingerprint, recording_in_memory
from usvnet.detectors import known_calls
from usvnet.detectors.devices import DeviceTest, choose_device, one_thread_per_operation, using
from usvnet.errors import InputError, WriteError
from usvnet.store.run_store import RunStore

if TYPE_CHECKING:
    import torch

log = logging.getLogger("usvnet")

EMBEDDINGS = "embeddings.parquet"
# A corrected call keeps its id, but not its edges.
_KEY = ["call_id", "start_s", "end_s"]
_ENCODER = b"encoder_sha256"
_CALLS_PER_BATCH = 64
# Beside the shipped weights. Repertoires that were made with these must go on working.
_EARLIER_ENCODERS = ("embedding-1.pt",)

Vectors = NDArray[np.float32]


def encoder_id(checkpoint: Path | None) -> str:
    """Embeddings can be compared only if this is equal."""
    return fingerprint(EMBEDDING.path(checkpoint))


def earlier_encoder(wanted_id: str) -> Path | None:
    """The weights with this id, if an earlier release shipped them."""
    paths = (EMBEDDING.path(None).with_name(name) for name in _EARLIER_ENCODERS)
    return next((path for path in paths if encoder_id(path) == wanted_id), None)


def _batches(run: RunStore, calls: pd.DataFrame) -> Iterator[tuple[Recording, NDArray[np.intp]]]:
    for file, rows in calls.groupby("file", sort=False).indices.items():
        recording = run.recording(str(file))
        for first in range(0, len(rows), _CALLS_PER_BATCH):
            yield recording, rows[first : first + _CALLS_PER_BATCH]


def cut_patches(recording: Recording, calls: pd.DataFrame) -> NDArray[np.uint8]:
    """`[call, time, frequency]`, for calls with a `channel`, `start_s` and `end_s`."""
    from usvnet.detectors.net.layout import analysis_rate_hz
    from usvnet.repertoire.encoder.patches import N_COLUMNS, N_ROWS, cut_patch

    rate_hz = analysis_rate_hz(recording.sample_rate_hz)

    def patch(channel: int, start_s: float, end_s: float) -> NDArray[np.uint8]:
        own = slice(channel - 1, channel)
        return cut_patch(lambda start, stop: recording.read_at(rate_hz, start, stop, own)[0], rate_hz, start_s, end_s)

    patches = list(map(patch, calls.channel, calls.start_s, calls.end_s))
    return np.array(patches, np.uint8).reshape(-1, N_COLUMNS, N_ROWS)


def call_patches(run: RunStore, calls: pd.DataFrame) -> NDArray[np.uint8]:
    """What the encoder sees of these rows of `run.calls`: `[call, frequency, time]`."""
    from usvnet.repertoire.encoder.patches import N_COLUMNS, N_ROWS

    patches = np.zeros((len(calls), N_COLUMNS, N_ROWS), np.uint8)
    for recording, rows in _batches(run, calls):
        patches[rows] = cut_patches(recording, calls.iloc[rows])
    return patches.transpose(0, 2, 1)


def _encoded(encoder: "torch.nn.Module", recording: Recording, calls: pd.DataFrame, device: "torch.device") -> Vectors:
    import torch

    levels = torch.from_numpy(cut_patches(recording, calls))
    duration_s = torch.from_numpy((calls.end_s - calls.start_s).to_numpy(np.float32))
    with using(device):
        return np.asarray(encoder(levels.to(device).float(), duration_s.to(device)).cpu().numpy())


def _known_vectors(device: "torch.device", checkpoint: Path | None) -> list[Vectors]:
    from usvnet.repertoire.encoder.checkpoint import load_encoder

    recording = recording_in_memory(known_calls.known_samples(2), known_calls.RATE_HZ)
    starts_s = known_calls.known_starts_s(2)
    calls = pd.DataFrame({"channel": 1, "start_s": starts_s, "end_s": starts_s + known_calls.DURATION_S})
    return [_encoded(load_encoder(checkpoint).to(device), recording, calls, device)]


def encoder_test(checkpoint: Path | None) -> DeviceTest:
    return DeviceTest("embedding calls", _known_vectors, (checkpoint,))


def _computed(run: RunStore, calls: pd.DataFrame, checkpoint: Path | None, device_name: str, progress: bool) -> Vectors:
    from usvnet.pipeline.threads import default_jobs
    from usvnet.repertoire.encoder.checkpoint import load_encoder

    device = choose_device(device_name, encoder_test(checkpoint))
    encoder = load_encoder(checkpoint).to(device)
    vectors = np.zeros((len(calls), encoder.n_outputs), np.float32)
    needed = calls[["channel", "start_s", "end_s"]]

    def embed(batch: tuple[Recording, NDArray[np.intp]]) -> int:
        recording, rows = batch
        vectors[rows] = _encoded(encoder, recording, needed.iloc[rows], device)
        return len(rows)

    pool = ThreadPoolExecutor(default_jobs())
    with one_thread_per_operation(), progress_bar(f"Embedding {len(calls):,} call(s)", len(calls), progress) as advance:
        try:
            for count in pool.map(embed, list(_batches(run, calls))):
                advance(count)
        finally:
            pool.shutdown(cancel_futures=True)
    return vectors


def _stored(path: Path, encoder: str, calls: pd.DataFrame) -> tuple[NDArray[np.bool_], Vectors | None]:
    """Which calls have a vector from this encoder, and those vectors. A damaged file is as good as none."""
    try:
        table = parquet.read_table(path)
        if (table.schema.metadata or {}).get(_ENCODER) == encoder.encode():
            keys = pd.MultiIndex.from_frame(table.select(_KEY).to_pandas())
            rows = keys.get_indexer(pd.MultiIndex.from_frame(calls[_KEY]))
            column = table["embedding"].combine_chunks()
            return rows >= 0, column.flatten().to_numpy().reshape(-1, column.type.list_size)[rows[rows >= 0]]
    except (OSError, ValueError, KeyError):
        pass
    return np.zeros(len(calls), bool), None


def _stored_encoder_id(path: Path) -> str:
    try:
        return str((parquet.read_schema(path).metadata or {}).get(_ENCODER, b"").decode())
    except (OSError, ValueError):
        return ""


def _store(path: Path, encoder: str, calls: pd.DataFrame, vectors: Vectors) -> None:
    table = pa.Table.from_pandas(calls[_KEY], preserve_index=False)
    table = table.append_column("embedding", pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1]))
    try:
        with atomic(path) as temporary:
            parquet.write_table(table.replace_schema_metadata({_ENCODER: encoder}), temporary)
    except WriteError:
        log.warning(f"{path} cannot be written, so the embeddings will be computed again next time.")


def default_encoder(runs: Sequence[RunStore]) -> Path | None:
    """None for the shipped weights; or earlier ones, if a run holds their embeddings and its audio is gone."""
    for run in runs:
        if earlier := earlier_encoder(_stored_encoder_id(run.folder / EMBEDDINGS)):
            try:
                for file in run.calls.file.unique():
                    run.recording(file)
            except InputError as error:
                log.warning(
                    f"{run.path}: using the encoder of an earlier release, whose embeddings it holds. Do not mix them "
                    f"with today's, which need the audio. {error}"
                )
                return earlier
    return None


def embed_run(run: RunStore, checkpoint: Path | None, device: str, progress: bool) -> Vectors:
    path, encoder, calls = run.folder / EMBEDDINGS, encoder_id(checkpoint), run.calls
    is_known, known = _stored(path, encoder, calls)
    if known is not None and is_known.all():
        return known
    new = _computed(run, calls[~is_known], checkpoint, device, progress)
    vectors = np.zeros((len(calls), new.shape[1]), np.float32)
    vectors[~is_known] = new
    if known is not None:
        vectors[is_known] = known
    _store(path, encoder, calls, vectors)
    return vectors
