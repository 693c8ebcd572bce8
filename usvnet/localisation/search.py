"""Steering the pairs' responses over the arena: the position of a call, its confidence, and each nose's support."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from usvnet.cameras.model import Points
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.echoes import wall_echoes
from usvnet.localisation.likelihood import Paths, delay_model
from usvnet.localisation.response import DELAY_STEP_S, FEATURE_STEP_S, PairResponses

_COARSE_STEP_M, _MOST_COARSE_POINTS = 0.01, 20_000
# Each pass searches this many steps either way, and the next has steps this many times smaller.
_FINE_REACH, _FINE_PASSES, _FIRST_REACH_STEPS = 4, 3, 2
# An animal can lean over the arena's edge.
_EDGE_MARGIN_M = 0.01
_LCI_BANDWIDTH_M = 0.04
# The position is the place with most likelihood within about this distance, since a lone high peak is often an echo.
_GATHERING_M = 0.05
# Tracking errors follow Student's t with these degrees of freedom: now and then a nose is put on an ear.
_TRACKING_DEGREES = 4


def confidence_index(with_all: Tensor, with_one_less: Tensor) -> float:
    """ARBUR's LCI, from two densities on one grid: the second at the peak of the first, over its own peak."""
    return float(with_one_less[with_all.argmax()] / with_one_less.max())


class Steering:
    """The grid and the geometry of one array, and the model to judge delays by. Threads can share it."""

    def __init__(self, array: MicrophoneArray, device: torch.device) -> None:
        self.array, self.device, self.model = array, device, delay_model(device)
        self._microphones_m = self.tensor(array.positions_m)
        count = len(self._microphones_m)
        self._one, self._other = torch.triu_indices(count, count, 1, device=device)
        # The first row takes every pair; each later one leaves a microphone out.
        left_out = torch.arange(-1, count, device=device)[:, None]
        self.subsets = ((self._one != left_out) & (self._other != left_out)).float()

        sides_m = np.ptp(array.corners_m, axis=0)
        self.step_m = max(_COARSE_STEP_M, float(np.sqrt(sides_m.prod() / _MOST_COARSE_POINTS)))
        axes = (np.arange(-steps, steps + 1) for steps in np.ceil((sides_m / 2 + _EDGE_MARGIN_M) / self.step_m))
        box_m = np.stack(np.meshgrid(*axes), axis=-1) * self.step_m + array.corners_m.mean(axis=0)
        is_inside = array.contains(box_m, _EDGE_MARGIN_M)
        self._box_shape, self._inside = is_inside.shape, torch.from_numpy(np.flatnonzero(is_inside)).to(device)
        self.grid_m = self.tensor(box_m[is_inside])
        self.echoes = self.tensor(wall_echoes(array, box_m[is_inside]))
        steps = torch.linspace(-1, 1, 2 * _FINE_REACH + 1, device=device)
        self.patch = torch.cartesian_prod(steps, steps)

    def tensor(self, values: Points) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=self.device)

    def _direct_m(self, points_m: Tensor, height_m: float | Tensor) -> Tensor:
        x_m, y_m, z_m = self._microphones_m.T[:, :, None]
        return ((points_m[:, 0] - x_m).square() + (points_m[:, 1] - y_m).square() + (height_m - z_m).square()).sqrt()

    def paths(self, points_m: Tensor, height_m: float | Tensor, echoes: Tensor) -> Paths:
        """From `[points, 2]` places, whose `wall_echoes` are given."""
        direct_m = self._direct_m(points_m, height_m)[:, None].clamp(min=1e-3)
        across_m, focusing, share_before = echoes
        by_wall_m = (across_m.square() + (height_m - self._microphones_m[:, 2, None, None]).square()).sqrt()
        by_wall_m = by_wall_m.maximum(direct_m)
        traits = torch.stack([(focusing * direct_m / by_wall_m).log(), share_before], dim=-1)
        one, other = self._one, self._other
        longer_m = direct_m[one] - direct_m[other], by_wall_m[one] - direct_m[other], direct_m[one] - by_wall_m[other]
        steps = torch.cat(longer_m, dim=1) / (self.array.speed_m_s * FEATURE_STEP_S)
        return Paths(steps.round().long(), torch.cat([traits[one], traits[other]], dim=1))

    def response(self, agreement: Tensor, points_m: Tensor, height_m: float) -> Tensor:
        """The pairs' mean agreement at `[points, 2]` places."""
        path_m = self._direct_m(points_m, height_m)
        place = (path_m[self._one] - path_m[self._other]) / (self.array.speed_m_s * DELAY_STEP_S)
        place += agreement.shape[1] // 2
        below, above = (agreement.gather(1, place.long() + step) for step in (0, 1))
        return below.lerp(above, place.frac()).mean(dim=0)

    def gathered(self, values: Tensor, spread_m: float) -> Tensor:
        """For each point of the grid, the sum of the values around it under a Gaussian."""
        box = values.new_zeros(math.prod(self._box_shape)).index_copy(0, self._inside, values)
        axes = (torch.arange(length, device=self.device) * (self.step_m / spread_m) for length in self._box_shape)
        down, across = (torch.exp(-(axis[:, None] - axis).square().clamp(max=40) / 2) for axis in axes)
        return (down @ box.view(self._box_shape) @ across).flatten()[self._inside]


@dataclass(frozen=True)
class Estimate:
    """Where a call lies if it was made at one height.

    Attributes:
        response: The microphones' agreement there, 0 to 1.
        spread_m: The mean distance from there, with each place weighed by its likelihood.
    """

    position_m: Points
    lci: float
    response: float
    spread_m: float
    expected_error_m: float


class Plane:
    """One call's likelihood over the arena, at one height."""

    def __init__(self, steering: Steering, responses: PairResponses, height_m: float) -> None:
        self._steering, self._agreement, self._height_m = steering, responses.agreement, height_m
        self.grid_m, self.model = steering.grid_m, steering.model
        paths = steering.paths(self.grid_m, height_m, steering.echoes)
        by_pair = self.model.log_likelihood(self.model.delay_evidence(responses.features), paths)
        # With all microphones, and then with each left out.
        self._log_likelihoods = steering.subsets @ by_pair
        # The floor keeps the exponential from numbers so small that they slow the CPU down.
        relative = (self._log_likelihoods - self._log_likelihoods.amax(dim=1, keepdim=True)).clamp(min=-30).exp()
        self.likelihood, self._probabilities = relative[0], relative / relative.sum(dim=1, keepdim=True)

    def _spread_m(self, place_m: Tensor) -> float:
        return float((self.grid_m - place_m).norm(dim=1) @ self._probabilities[0])

    def estimate(self, is_height_known: bool = True) -> Estimate:
        steering, with_one_less = self._steering, self._probabilities[1:].mean(dim=0)
        lci = confidence_index(*(steering.gathered(one, _LCI_BANDWIDTH_M) for one in (self.likelihood, with_one_less)))
        gathering_m = min(max(self._spread_m(self.grid_m[self.likelihood.argmax()]) / 2, 1e-3), _GATHERING_M)
        best_m = self.grid_m[steering.gathered(self.likelihood, gathering_m).argmax()]
        reach_m = _FIRST_REACH_STEPS * steering.step_m
        for _ in range(_FINE_PASSES):
            points_m = best_m + reach_m * steering.patch
            response, best = steering.response(self._agreement, points_m, self._height_m).max(dim=0)
            best_m, reach_m = points_m[best], reach_m / _FINE_REACH
        spread_m = self._spread_m(best_m)
        error_m = self.model.expected_error_m(spread_m, float(response), is_height_known)
        return Estimate(np.append(best_m.cpu().numpy(), self._height_m), lci, float(response), spread_m, error_m)

    def log_likelihoods_near(self, nose_m: Points, error_m: float) -> Points:
        """That the call came from a nose tracked with this error: by all microphones, then with each left out."""
        apart = (self.grid_m - self._steering.tensor(nose_m[:2])).norm(dim=1) / max(error_m, self._steering.step_m / 2)
        log_weight = -(_TRACKING_DEGREES + 2) / 2 * torch.log1p(apart.square() / _TRACKING_DEGREES)
        return (self._log_likelihoods + log_weight.log_softmax(dim=0)).logsumexp(dim=1).cpu().numpy().astype(float)

    def log_likelihood_anywhere(self) -> float:
        return float(self._log_likelihoods[0].max() + self.likelihood.mean().log())
