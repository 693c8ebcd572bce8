"""Which track is which animal, given all the evidence before and after: a hidden Markov model.

A state is one order of the tracks in each of two views. A single view has a second with only one order.
"""

from functools import cached_property

import numpy as np
from scipy.special import softmax

from usvnet._util.arrays import Doubles, Indices
from usvnet.behaviour.tracking.continuity import all_orders

# No step is so clear that an exchange is impossible.
_LEAST_PROBABILITY = 1e-9


def transitions(steps: Doubles) -> Doubles:
    """From `Continuity.steps` to each frame's probabilities of going from one order to another."""
    orders = all_orders(steps.shape[1])
    return np.maximum(softmax(steps[:, orders[:, None], orders].sum(axis=3), axis=2), _LEAST_PROBABILITY)


class OrderPosterior:
    """The forward-backward and Viterbi algorithms.

    Args:
        moves: The `transitions` of each view.
        evidence: Frame, order in view 1, order in view 2: the log-likelihood of what that frame shows.

    Attributes:
        probability: Of each state in each frame.
        expected: How likely each frame's evidence was from the frames before, as a share of the most it could be.
    """

    def __init__(self, moves: list[Doubles], evidence: Doubles) -> None:
        self._first, self._second = moves[0], moves[1] if moves[1:] else np.ones((len(evidence), 1, 1))
        self._evidence = np.maximum(np.exp(evidence - evidence.max(axis=(1, 2), keepdims=True)), 1e-100)
        forward, self._backward = np.empty_like(evidence), np.ones_like(evidence)
        self.expected, belief = np.empty(len(evidence)), np.full(evidence.shape[1:], 1 / evidence[0].size)
        for frame in range(len(evidence)):
            belief = self._advanced(belief, frame)
            self.expected[frame] = total = belief.sum()
            forward[frame] = belief = belief / total
        for frame in range(len(evidence) - 1, 0, -1):
            belief = self._first[frame] @ (self._backward[frame] * self._evidence[frame]) @ self._second[frame].T
            self._backward[frame - 1] = belief / belief.sum()
        forward *= self._backward
        self.probability: Doubles = forward / forward.sum(axis=(1, 2), keepdims=True)

    def _advanced(self, belief: Doubles, frame: int) -> Doubles:
        return self._first[frame].T @ belief @ self._second[frame] * self._evidence[frame]

    @cached_property
    def path(self) -> Indices:
        """Frame, view: the likeliest sequence of orders."""
        n_frames, *shape = self._evidence.shape
        best, came_from = np.ones(self._evidence[0].size), np.empty((n_frames, self._evidence[0].size), np.int8)
        for frame, (first, second, evidence) in enumerate(zip(self._first, self._second, self._evidence, strict=True)):
            ways = (first[:, None, :, None] * second[:, None]).reshape(len(best), -1) * best[:, None]
            came_from[frame], best = ways.argmax(axis=0), ways.max(axis=0) * evidence.ravel()
            best /= best.max()
        states = np.full(n_frames, best.argmax())
        for frame in range(n_frames - 1, 0, -1):
            states[frame - 1] = came_from[frame, states[frame]]
        return np.column_stack(np.unravel_index(states, shape))

    def swap_probability(self, before: int, after: int) -> float:
        """That the path's first view is wrong at one frame, if the path is right at an earlier one."""
        belief = np.zeros_like(self._evidence[0])
        belief[tuple(self.path[before])] = 1
        for frame in range(before + 1, after + 1):
            belief = self._advanced(belief / belief.sum(), frame)
        belief *= self._backward[after]
        return float(1 - belief[self.path[after, 0]].sum() / belief.sum())
