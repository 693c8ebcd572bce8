"""The networks as ONNX graphs, which a CPU runs faster than torch does, and without the 2 s of importing it.

The graphs of the shipped weights are shipped too. `python -m usvnet.detectors.net.graphs` writes them anew.
"""

import io
import logging
import os
import warnings
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from usvnet._util.files import atomic
from usvnet._util.weights import DETECTOR, SCREEN
from usvnet.audio import fingerprint
from usvnet.detectors.net.edges import NO_OFFSETS, EdgeOffsets
from usvnet.detectors.net.layout import N_BINS, N_CUES, N_PROFILES, N_ROWS, STRIDE_FRAMES
from usvnet.errors import WriteError

if TYPE_CHECKING:
    from torch import Tensor, nn

    from usvnet.detectors.net.layers import Network

log = logging.getLogger("usvnet")

# A stored graph holds for one checkpoint and one version of these files.
_DEFINITIONS = ("layers.py", "layout.py", "network.py", "frame_network.py", "screen_network.py")
_SHIPPED = "graphs.npz"
# The oldest ONNX Runtime that usvnet allows reads this.
_OPSET = 17
_EXAMPLE_STEPS = 100


class Session:
    """Runs a graph on arrays, given in the order of its inputs. Several threads may call it at once."""

    def __init__(self, graph: bytes) -> None:
        # usvnet sends nothing anywhere. The variable must be set before the import.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        # Whole tiles side by side use the cores better, and round the same for any number.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern, options.log_severity_level = False, 4
        self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        self._names = [own.name for own in self._session.get_inputs()]

    def __call__(self, *inputs: NDArray[Any]) -> list[NDArray[Any]]:
        return list(self._session.run(None, dict(zip(self._names, inputs, strict=True))))


def _exported(module: "nn.Module", inputs: dict[str, "Tensor"], free_axes: dict[str, int]) -> bytes:
    import torch

    graph: Any = io.BytesIO()
    lengths: dict[str, Any] = {name: {axis: f"length of {name}"} for name, axis in free_axes.items()}
    with warnings.catch_warnings():
        # The tracing exporter takes a second where the newer one takes many, and warns that it is the older.
        warnings.simplefilter("ignore")
        example, names = tuple(inputs.values()), list(inputs)
        torch.onnx.export(
            module, example, graph, input_names=names, dynamic_axes=lengths, opset_version=_OPSET, dynamo=False
        )
    return bytes(graph.getvalue())


def export_graph(network: "Network") -> bytes:
    """For one tile of any length."""
    import torch

    inputs = {
        "features": torch.zeros(1, _EXAMPLE_STEPS * STRIDE_FRAMES, N_BINS),
        "profiles": torch.zeros(1, N_PROFILES, N_BINS),
        "levels": torch.full((1, _EXAMPLE_STEPS, N_ROWS), -1e9),
        "sources": torch.arange(_EXAMPLE_STEPS),
        "places": torch.arange(_EXAMPLE_STEPS),
    }
    return _exported(network.for_inference("cpu"), inputs, {"features": 1, "levels": 1, "sources": 0, "places": 0})


@dataclass(frozen=True)
class Weights:
    """What detection needs of a checkpoint.

    Attributes:
        graph: Empty if this torch could not export it.
        screen_graph: Empty but for the shipped detector: a lab's own may find calls that the screen would skip.
    """

    path: Path
    threshold: float
    graph: bytes
    edge_offsets: EdgeOffsets = NO_OFFSETS
    screen_graph: bytes = b""


def _definitions_sha256() -> str:
    # As text, since git may change the ends of lines on Windows.
    texts = (Path(__file__).with_name(name).read_text("utf-8") for name in _DEFINITIONS)
    return sha256("".join(texts).encode()).hexdigest()


def _store(weights: Weights, target: Path) -> None:
    content: dict[str, Any] = {
        "checkpoint_sha256": fingerprint(weights.path),
        "definitions_sha256": _definitions_sha256(),
        "threshold": weights.threshold,
        "edge_offsets": weights.edge_offsets,
        "graph": np.frombuffer(weights.graph, np.uint8),
        "screen_graph": np.frombuffer(weights.screen_graph, np.uint8),
    }
    with atomic(target) as temporary:
        np.savez(temporary, **content)


def _stored(path: Path, source: Path) -> Weights | None:
    """None unless `source` is whole and holds this checkpoint. A graph of other definitions is left empty."""
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(source) as archive:
        if archive["checkpoint_sha256"] == fingerprint(path):
            graph = archive["graph"].tobytes() if archive["definitions_sha256"] == _definitions_sha256() else b""
            offsets = EdgeOffsets(*archive["edge_offsets"].tolist())
            return Weights(path, float(archive["threshold"]), graph, offsets, archive["screen_graph"].tobytes())
    return None


def _from_checkpoint(path: Path) -> Weights:
    from usvnet.detectors.net.checkpoint import load_checkpoint

    checkpoint, graph = load_checkpoint(path), b""
    try:
        graph = export_graph(checkpoint.network)
    except Exception as error:
        log.warning(f"This torch cannot export the detector ({error}). The calls are the same, but come more slowly.")
    return Weights(path, checkpoint.threshold, graph, checkpoint.edge_offsets)


def read_weights(path: Path) -> Weights:
    """The graph of any other checkpoint than the shipped one is kept in the user's cache."""
    shipped = _stored(path, DETECTOR.path(None).with_name(_SHIPPED))
    if shipped and shipped.graph:
        return shipped
    cache = user_cache_path("usvnet") / f"detector-{fingerprint(path)[:24]}-{_definitions_sha256()[:8]}.npz"
    if (weights := _stored(path, cache)) is None:
        weights = _from_checkpoint(path)
        if weights.graph:
            with suppress(WriteError):
                _store(weights, cache)
    return replace(weights, screen_graph=shipped.screen_graph) if shipped else weights


def _write_shipped_graphs() -> None:
    import torch

    from usvnet.detectors.net.screen_network import load_screen

    path = DETECTOR.path(None)
    screen = load_screen(SCREEN.path(None), fingerprint(path))
    screen_graph = _exported(screen, {"cues": torch.zeros(1, N_CUES, _EXAMPLE_STEPS, N_ROWS)}, {"cues": 2})
    _store(replace(_from_checkpoint(path), screen_graph=screen_graph), path.with_name(_SHIPPED))


if __name__ == "__main__":
    _write_shipped_graphs()
