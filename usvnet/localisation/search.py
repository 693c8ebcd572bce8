"""Steering the pairs' responses over the arena: the position of a call, its confidence, and each nose's support."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from usvnet.cameras.model import Points
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.response import DELAY_STEP_S

_COARSE_STEP_M, _MOST_COARSE_POINTS = 0.01, 20_000
# Each pass searches this many steps either way, and the next has steps this many times smaller.
_FINE_REACH, _FINE_PASSES = 4, 2
# An animal can lean over the arena's edge.
_EDGE_MARGIN_M = 0.01
_BANDWIDTH_M, _MEAN_SHIFT_STEPS = 0.04, 8
_PEAK_EMPHASIS = 4


def _gaussian(places_m: Tensor, points_m: Tensor, spread_m: float) -> Tensor:
    apart = torch.cdist(places_m, points_m, compute_mode="donot_use_mm_for_euclid_dist") / spread_m
    return torch.exp(-apart.square().clamp(max=60) / 2)


def _densest(points_m: Tensor) -> Tensor:
    """The peak of the points' density, climbed to from each of them."""
    places_m = points_m
    for _ in range(_MEAN_SHIFT_STEPS):
        kernels = _gaussian(places_m, points_m, _BANDWIDTH_M)
        places_m = kernels @ points_m / kernels.sum(dim=1, keepdim=True)
    return places_m[_gaussian(places_m, points_m, _BANDWIDTH_M).sum(dim=1).argmax()]


def confidence_index(with_all_m: Tensor, with_one_less_m: Tensor) -> float:
    """ARBUR's LCI: the density of the leave-one-out estimates where the others are densest, over its own peak."""
    peaks_m = torch.stack([_densest(with_all_m), _densest(with_one_less_m)])
    there, highest = _gaussian(peaks_m, with_one_less_m, _BANDWIDTH_M).sum(dim=1)
    return min(float(there / highest), 1)


class Steering:
    """The grid and the geometry of one array. Threads can share it."""

    def __init__(self, array: MicrophoneArray, device: torch.device) -> None:
        self.array, self.device = array, device
        self._microphones_m = self.tensor(array.positions_m)
        count = len(self._microphones_m)
        self._one, self._other = torch.triu_indices(count, count, 1, device=device)
        # The first row takes every pair; each later one leaves a microphone out.
        left_out = torch.arange(-1, count, device=device)[:, None]
        subsets = ((self._one != left_out) & (self._other != left_out)).float()
        self._subsets = subsets / subsets.sum(dim=1, keepdim=True)

        sides_m = np.ptp(array.corners_m, axis=0)
        self.step_m = max(_COARSE_STEP_M, float(np.sqrt(sides_m.prod() / _MOST_COARSE_POINTS)))
        axes = (np.arange(-steps, steps + 1) for steps in np.ceil((sides_m / 2 + _EDGE_MARGIN_M) / self.step_m))
        grid_m = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2) * self.step_m + array.corners_m.mean(axis=0)
        self.grid_m = self.tensor(grid_m[array.contains(grid_m, _EDGE_MARGIN_M)])
        steps = torch.linspace(-1, 1, 2 * _FINE_REACH + 1, device=device)
        self.patch = torch.cartesian_prod(steps, steps)

    def tensor(self, values: Points) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=self.device)

    def power(self, responses: Tensor, points_m: Tensor, height_m: float) -> Tensor:
        """The steered response power at `[points, 2]` places: `[points, microphone subsets, windows]`."""
        x_m, y_m, z_m = self._microphones_m.T[:, :, None]
        path_m = ((points_m[:, 0] - x_m).square() + (points_m[:, 1] - y_m).square() + (height_m - z_m).square()).sqrt()
        n_pairs, n_delays, n_windows = responses.shape
        place = (path_m[self._one] - path_m[self._other]) / (self.array.speed_m_s * DELAY_STEP_S) + n_delays // 2
        rows = (place.long() + n_delays * torch.arange(n_pairs, device=self.device)[:, None]).flatten()
        below, above = (responses.flatten(0, 1).index_select(0, rows + step) for step in (0, 1))
        by_pair = below.lerp_(above, place.frac().view(-1, 1)).view(n_pairs, -1)
        return (self._subsets @ by_pair).view(-1, len(points_m), n_windows).transpose(0, 1).contiguous()


@dataclass(frozen=True)
class Estimate:
    """Where a call lies if it was made at one height. `response` is the microphones' agreement there, 0 to 1."""

    position_m: Points
    lci: float
    response: float


class Plane:
    """One call's steered response power at one height."""

    def __init__(self, steering: Steering, responses: Tensor, height_m: float) -> None:
        self._steering, self._responses, self._height_m = steering, responses, height_m
        self._power = steering.power(responses, steering.grid_m, height_m)
        self.grid_m, self.whole_call = steering.grid_m, self._power[:, 0, -1]

    def estimate(self) -> Estimate:
        steering = self._steering
        peaks_m = steering.grid_m[self._power[..., :-1].max(dim=0).indices]
        lci = confidence_index(peaks_m[0], peaks_m[1:].flatten(0, 1))
        best_m, reach_m = steering.grid_m[self.whole_call.argmax()], steering.step_m
        for _ in range(_FINE_PASSES):
            points_m = best_m + reach_m * steering.patch
            response, best = steering.power(self._responses, points_m, self._height_m)[:, 0, -1].max(dim=0)
            best_m, reach_m = points_m[best], reach_m / _FINE_REACH
        return Estimate(np.append(best_m.cpu().numpy(), self._height_m), lci, float(response))

    def support(self, nose_m: Points, spread_m: float) -> NDArray[np.float32]:
        """`[microphone subsets, windows]`: the strongest response, discounted by its distance from a nose."""
        steering, centre_m = self._steering, self._steering.tensor(nose_m[None, :2])
        # The coarse grid alone could step over a sharp peak on the nose itself.
        fine_m = centre_m + steering.step_m * steering.patch
        power = torch.cat([self._power, steering.power(self._responses, fine_m, self._height_m)])
        discount = _gaussian(torch.cat([steering.grid_m, fine_m]), centre_m, spread_m)
        return (power * discount[:, None]).amax(dim=0).cpu().numpy()

    def mean_around(self, nose_m: Points, spread_m: float) -> NDArray[np.float32]:
        """Like `support`, for a map with many low peaks: a mean over the nose's surroundings that favours peaks."""
        weight = _gaussian(self.grid_m, self._steering.tensor(nose_m[None, :2]), spread_m)[:, 0]
        mean = torch.einsum("g,gsw->sw", weight / weight.sum(), self._power**_PEAK_EMPHASIS)
        return (mean ** (1 / _PEAK_EMPHASIS)).cpu().numpy()

    def share_of_peak(self, nose_m: Points, reach_m: float) -> float:
        """The strongest response within reach of a nose, over the strongest anywhere."""
        distance_m = (self.grid_m - self._steering.tensor(nose_m[:2])).norm(dim=1)
        return float((self.whole_call * (distance_m <= reach_m)).max() / self.whole_call.max())
