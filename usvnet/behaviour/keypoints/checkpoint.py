"""The keypoint network on disk."""

from pathlib import Path
from typing import Any

from usvnet._util.weights import KEYPOINT_WEIGHTS
from usvnet.behaviour.keypoints.layout import BODY_POINTS
from usvnet.behaviour.keypoints.network import KeypointNetwork
from usvnet.errors import UsageError


def save_keypoint_network(network: KeypointNetwork, training: dict[str, Any], path: Path) -> None:
    """`training` holds plain values that say how it was made."""
    weights = {name: values.cpu().contiguous() for name, values in network.state_dict().items()}
    content = {"points": list(BODY_POINTS), "widths": network.widths, "weights": weights, "training": training}
    KEYPOINT_WEIGHTS.save(content, path)


def load_keypoint_network(path: Path) -> KeypointNetwork:
    content = KEYPOINT_WEIGHTS.load(path)
    try:
        network = KeypointNetwork(**content["widths"])
        network.load_state_dict(content["weights"])
    except (KeyError, TypeError, RuntimeError) as error:
        raise UsageError(f"{path}: its weights do not fit the keypoint network. Train it again.") from error
    return network.eval()
