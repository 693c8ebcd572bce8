"""Fits the numbers in usvnet/localisation/fitted.json, on simulated calls alone. It takes about 5 minutes of CPU."""

import argparse
import json
import sys
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import logsumexp
from torch import Tensor
from torch.nn import functional

from usvnet import localisation
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.echoes import wall_echoes
from usvnet.localisation.likelihood import FITTED_FILE, DelayModel, Paths, error_terms
from usvnet.localisation.response import PairResponses, pair_responses
from usvnet.localisation.search import Plane, Steering

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from simulators.array_trials import NOSE_ERROR_M, Trial, draw_trials

SEED, CPU = 21, torch.device("cpu")
N_HIDDEN, N_EPOCHS, BATCH, LEARNING_RATE, WEIGHT_DECAY = 16, 16, 32, 0.02, 0.02
# Each true place competes with places anywhere in the arena, and with places near it, which teach the peak's width.
N_ANYWHERE, N_NEAR, NEAR_M = 160, 95, 0.025

# The log odds that a nose is nowhere near where it was tracked. Assumed, not fitted.
MISTRACKED = np.log(0.02)
steering_of = cache(lambda array: Steering(array, CPU))


@dataclass(frozen=True)
class Example:
    array: MicrophoneArray
    responses: PairResponses
    source_m: np.ndarray
    seen_m: np.ndarray


def example(trial: Trial) -> Example:
    responses = pair_responses(trial.sound, trial.array.longest_delay_s, CPU)
    return Example(trial.array, responses, trial.noses_m[0], trial.seen_m)


def rivals(rng: np.random.Generator, call: Example) -> tuple[Paths, Tensor]:
    """The paths from the true place and from others, and the log weights that make their sum one over the arena."""
    steering, source_m = steering_of(call.array), call.source_m
    grid_m = steering.grid_m.numpy()
    places_m = np.vstack([source_m[:2], rng.choice(grid_m, N_ANYWHERE), rng.normal(source_m[:2], NEAR_M, (N_NEAR, 2))])
    # Half lie at the true height, as for the position, and half at another, as for another animal's nose.
    others_m = np.where(
        rng.random(len(places_m)) < 0.25, *rng.uniform([0.12, 0.01], [0.24, 0.09], (len(places_m), 2)).T
    )
    heights_m = np.where(np.arange(len(places_m)) % 2, others_m, source_m[2])
    near = np.exp(-np.square(places_m - source_m[:2]).sum(axis=1) / (2 * NEAR_M**2)) / (2 * np.pi * NEAR_M**2)
    weight = 1 / (N_ANYWHERE + N_NEAR * near * len(grid_m) * steering.step_m**2)
    weight *= np.where(call.array.contains(places_m, 0.01), 1, 1e-9)
    echoes = steering.tensor(wall_echoes(call.array, places_m))
    return steering.paths(steering.tensor(places_m), steering.tensor(heights_m), echoes), steering.tensor(
        np.log(weight)
    )


def padded(features: list[Tensor]) -> Tensor:
    """Arrays differ in their longest delay, and beyond it the last value holds."""
    longest = max(one.shape[1] for one in features)
    extended = (functional.pad(one.mT, [(longest - one.shape[1]) // 2] * 2, mode="replicate").mT for one in features)
    return torch.stack(list(extended))


def fit_network(calls: list[Example], rng: np.random.Generator) -> DelayModel:
    """By the likelihood of the true places."""
    paths, log_weights = zip(*(rivals(rng, call) for call in calls), strict=True)
    sample = torch.cat([call.responses.features[:, ::20].flatten(0, 1) for call in calls])
    feature_range = torch.stack([sample.amin(dim=0), sample.amax(dim=0)])
    n_features, generator = sample.shape[1], torch.Generator().manual_seed(SEED)
    hidden = 0.4 * torch.randn(n_features + 1, N_HIDDEN, generator=generator)
    output = torch.zeros(N_HIDDEN + n_features + 1, 2)
    output[N_HIDDEN : N_HIDDEN + 2] = 0.8
    echo_odds = torch.tensor([1.0, -1, -1])
    model = DelayModel(feature_range, hidden, output, echo_odds, torch.zeros(7), torch.zeros(2))
    weights = [tensor.requires_grad_() for tensor in (hidden, output, echo_odds)]
    optimiser = torch.optim.AdamW(weights, LEARNING_RATE, weight_decay=WEIGHT_DECAY)
    for epoch in range(N_EPOCHS):
        optimiser.param_groups[0]["lr"], gains = LEARNING_RATE * (1 - epoch / N_EPOCHS), []
        for batch in np.array_split(rng.permutation(len(calls)), len(calls) // BATCH):
            evidence = model.delay_evidence(padded([calls[at].responses.features for at in batch]))
            steps, traits = ([getattr(paths[at], name) for at in batch] for name in ("steps", "echo_traits"))
            scores = model.log_likelihood(evidence, Paths(torch.stack(steps), torch.stack(traits))).sum(dim=1)
            gain = (scores[:, 0] - (scores + torch.stack([log_weights[at] for at in batch])).logsumexp(dim=1)).mean()
            optimiser.zero_grad()
            (-gain).backward()
            optimiser.step()
            gains.append(gain.item())
        print(f"epoch {epoch + 1}: the true place is e^{np.mean(gains):.2f} times as likely as by chance", flush=True)
    for tensor in weights:
        tensor.requires_grad_(False)
    return model


def calibrated(model: DelayModel, calls: list[Example]) -> DelayModel:
    """With the expected error fitted as a gamma regression, and the caller's probability by its likelihood."""
    terms, errors_m, by_nose, anywhere = [], [], [], []
    for call in calls:
        steering_of(call.array).model = model
        heights_m = *call.seen_m[:, 2], call.array.source_height_m
        *planes, guessed = (Plane(steering_of(call.array), call.responses, height_m) for height_m in heights_m)
        by_nose.append(
            [plane.log_likelihoods_near(at, NOSE_ERROR_M)[0] for plane, at in zip(planes, call.seen_m, strict=True)]
        )
        anywhere.append(guessed.log_likelihood_anywhere())
        for plane, is_known in ((planes[np.argmax(by_nose[-1])], True), (guessed, False)):
            found = plane.estimate(is_known)
            terms.append(error_terms(found.spread_m, found.response, is_known))
            errors_m.append(np.linalg.norm(found.position_m[:2] - call.source_m[:2]))
    design, odds = np.array(terms), np.array(by_nose) - np.array(anywhere)[:, None]
    error = minimize(lambda by: np.mean(design @ by + errors_m / np.exp(design @ by)), [-2.3, 1, 0, 0, 0, 0, 0]).x

    def surprise(power: np.ndarray) -> float:
        scores = np.logaddexp(power * odds, MISTRACKED)
        return float(np.mean(logsumexp(scores, axis=1) - scores[:, 0]))

    caller = [minimize(surprise, [1.0]).x[0], MISTRACKED]
    return replace(model, error=torch.tensor(error), caller=torch.tensor(caller))


def save(model: DelayModel) -> None:
    rows = (
        f' "{field.name}": {json.dumps(getattr(model, field.name).double().round(decimals=4).tolist())}'
        for field in fields(model)
    )
    (Path(localisation.__file__).parent / FITTED_FILE).write_text("{\n" + ",\n".join(rows) + "\n}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=800, help="in ARBUR's barrel, and as many in other rooms")
    count, rng = parser.parse_args().calls, np.random.default_rng(SEED)
    calls = [example(trial) for rooms in ("barrel", "others") for trial in draw_trials(rng, rooms, count)]
    save(calibrated(fit_network(calls, np.random.default_rng(SEED)), calls))


if __name__ == "__main__":
    main()
