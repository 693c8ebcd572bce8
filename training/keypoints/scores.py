"""How far the network's points lie from the labels."""

import numpy as np
import torch
from numpy.typing import NDArray

from usvnet._util.arrays import Floats
from usvnet.behaviour.keypoints.cutouts import network_input
from usvnet.behaviour.keypoints.finder import BlobAnswers, answer_blobs
from usvnet.behaviour.keypoints.network import KeypointNetwork


def matched_answers(network: KeypointNetwork, examples: NDArray) -> BlobAnswers:
    """With two animals for each blob, in the order of its labels. The number of animals in a blob is taken as known."""
    cpu = torch.device("cpu")
    answers = answer_blobs(network.for_inference(cpu), cpu, examples["pixels"])
    straight, crossed = (
        np.nansum(np.linalg.norm(answers.xy[:, order] - examples["xy"], axis=3), axis=(1, 2))
        for order in ([1, 2], [2, 1])
    )
    animals = np.where(examples["is_pair"][:, None], np.where((crossed < straight)[:, None], [2, 1], [1, 2]), 0)
    chosen = np.arange(len(examples))[:, None], animals
    return answers._replace(xy=answers.xy[chosen], confidence=answers.confidence[chosen], states=answers.states[chosen])


def errors_in_sizes(answers: BlobAnswers, examples: NDArray) -> Floats:
    """`[blobs, 2, points]`, NaN without a label. A size is the square root of the blob's area for each animal."""
    sizes = np.sqrt(network_input(examples["pixels"])[:, 0].mean(axis=(1, 2)) / (1 + examples["is_pair"]))
    return np.linalg.norm(answers.xy - examples["xy"], axis=3) / sizes[:, None, None]
