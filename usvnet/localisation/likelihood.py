"""From the pairs' agreement to the likelihood of a place, by numbers that `benchmarks/fit_locate.py` fits."""

import json
import math
from dataclasses import dataclass, fields
from importlib.resources import files

import torch
from torch import Tensor
from torch.nn import functional

FITTED_FILE = "fitted.json"
_MICROPHONES_WHEN_FITTED = 4


@dataclass(frozen=True)
class Paths:
    """How sound from some places reaches each pair of microphones.

    Attributes:
        steps: `[pairs, 1 + echoes, places]`: the delay in steps of `FEATURE_STEP_S`. First both microphones hear
            the call directly; then one of them hears an echo.
        echo_traits: `[pairs, echoes, places, 2]`: the logarithm of the echo's pressure over the direct sound's, if the
            wall is hard, and the share of its path before the wall.
    """

    steps: Tensor
    echo_traits: Tensor


@dataclass(frozen=True)
class DelayModel:
    """A network with one hidden layer, which sees one pair at one delay and so knows no array's geometry.

    Attributes:
        feature_range: `[2, features]`: the lowest and highest that it was fitted on.
        hidden, output: Each layer's weights, with the biases in the last row. `output` also sees the features.
        echo_odds: The weights of `Paths.echo_traits`, and a constant: the log odds of an echo over the direct sound.
        error: The weights of `error_terms`, which give the logarithm of the expected error in metres.
        caller: The power to which each animal's likelihood is raised, and the log odds of a mistracked nose.
    """

    feature_range: Tensor
    hidden: Tensor
    output: Tensor
    echo_odds: Tensor
    error: Tensor
    caller: Tensor

    def delay_evidence(self, features: Tensor) -> Tensor:
        """`[..., 2]`: the log likelihood that a delay is that of the direct sound, and that of an echo."""
        lowest, highest = self.feature_range
        scaled = 4 * ((features - lowest) / (highest - lowest)).clamp(0, 1) - 2
        hidden = functional.silu(scaled @ self.hidden[:-1] + self.hidden[-1])
        return torch.cat([hidden, scaled], dim=-1) @ self.output[:-1] + self.output[-1]

    def log_likelihood(self, evidence: Tensor, paths: Paths) -> Tensor:
        """Each pair's part of it, `[..., pairs, places]`, from `[..., pairs, delays, 2]`. A pair hears one path."""
        n_pairs, n_delays = evidence.shape[-3:-1]
        index, ratios = (paths.steps + n_delays // 2).clamp(0, n_delays - 1), evidence.clamp(-30, 30).exp()
        direct = ratios[..., 0].gather(-1, index[..., 0, :])
        echoes = ratios[..., 1].gather(-1, index[..., 1:, :].flatten(-2)).view(paths.echo_traits.shape[:-1])
        odds = (paths.echo_traits @ self.echo_odds[:-1] + self.echo_odds[-1]).clamp(min=-30).exp()
        by_pair = ((direct + (odds * echoes).sum(dim=-2)) / (1 + odds.sum(dim=-2))).log()
        # Pairs share microphones, so the evidence grows with the microphones and not with the pairs.
        n_microphones = (1 + math.sqrt(1 + 8 * n_pairs)) / 2
        return by_pair * (_MICROPHONES_WHEN_FITTED / n_microphones)

    def expected_error_m(self, spread_m: float, response: float, is_height_known: bool) -> float:
        terms = error_terms(spread_m, response, is_height_known)
        return math.exp(sum(weight * term for weight, term in zip(self.error.tolist(), terms, strict=True)))


def error_terms(spread_m: float, response: float, is_height_known: bool) -> list[float]:
    """`spread_m` is the mean distance from the estimate, by the likelihood."""
    spread, guessed = math.log(max(spread_m, 0.005) / 0.1), float(not is_height_known)
    return [1, spread, response, spread * response, guessed, guessed * spread, guessed * response]


def delay_model(device: torch.device) -> DelayModel:
    values = json.loads(files("usvnet.localisation").joinpath(FITTED_FILE).read_text())
    return DelayModel(*(torch.tensor(values[field.name], device=device) for field in fields(DelayModel)))
