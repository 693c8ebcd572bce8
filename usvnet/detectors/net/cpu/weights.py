"""A checkpoint as plain arrays. A copy is kept in the user's cache, since reading the checkpoint itself needs torch."""

import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from usvnet.audio import fingerprint
from usvnet.errors import WriteError
from usvnet.files import atomic
from usvnet.version import __version__

if TYPE_CHECKING:
    from usvnet.detectors.net.checkpoint import Checkpoint


@dataclass(frozen=True)
class PlainWeights:
    """`arrays` is the state of the folded network."""

    arrays: dict[str, NDArray[np.float32]]
    threshold: float

    @classmethod
    def of(cls, checkpoint: "Checkpoint") -> Self:
        state = checkpoint.network.for_inference("cpu").state_dict()
        return cls({name: tensor.numpy() for name, tensor in state.items()}, checkpoint.threshold)


def plain_weights(path: Path) -> PlainWeights:
    cached = user_cache_path("usvnet") / f"detector-{fingerprint(path)[:32]}-{__version__}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(cached) as archive:
        arrays = dict(archive)
        return PlainWeights(arrays, float(arrays.pop("threshold")))
    from usvnet.detectors.net.checkpoint import load_checkpoint

    weights = PlainWeights.of(load_checkpoint(path))
    with suppress(WriteError), atomic(cached) as temporary:
        np.savez(temporary, allow_pickle=False, threshold=weights.threshold, **weights.arrays)
    return weights
