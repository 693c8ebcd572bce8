"""The example of adult mice: simulated males of two genotypes, each with a female, and their scored behaviour."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from usvnet._util.files import atomic
from usvnet.simulate.scene import PlacedCall
from usvnet.simulate.study import heard_whistle, write_calls

PLANTED = (
    "pairs call most during following, and hardly at all during self-grooming",
    "pairs with a KO male call half as often as those with a WT male, but only during following",
)
CALLS_PER_S = {
    "WT": {"following": 8.0, "sniffing": 3.0, "self-grooming": 0.6},
    "KO": {"following": 4.0, "sniffing": 3.0, "self-grooming": 0.6},
}

_SEED, _PAIRS_IN_GROUP, _RECORDING_S, _PITCH_HZ = 2, 5, 30, 70_000
_BETWEEN_BOUTS_CALLS_PER_S, _N_ROUNDS = 0.6, 4
# The camera was started this long after the audio recorder.
_OFFSETS_S = (2.5, 1.8, 3.1, 2.2, 1.4)
# A call starts in one of these slots, which keep calls apart.
_SLOT_S = 0.075
_BORIS_HEADINGS = (
    *("Observation id", "Media file", "Total length", "FPS", "Subject", "Behavior", "Behavior type"),
    *("Start (s)", "Stop (s)", "Duration (s)"),
)

# The behaviour, and its start and end in the video.
ScoredBout = tuple[str, float, float]


@dataclass(frozen=True)
class SimulatedPair:
    name: str
    genotype: str
    offset_s: float
    seed: tuple[int, ...]


def simulated_pairs() -> list[SimulatedPair]:
    genotypes = [genotype for genotype in CALLS_PER_S for _ in range(_PAIRS_IN_GROUP)]
    return [
        SimulatedPair(f"pair{index + 1}", genotype, _OFFSETS_S[index % len(_OFFSETS_S)], (_SEED, index))
        for index, genotype in enumerate(genotypes)
    ]


def _bouts(rng: Generator, behaviours: list[str], video_s: float) -> list[ScoredBout]:
    """In random order, with a pause before and after each."""
    names = rng.permutation(behaviours * _N_ROUNDS).tolist()
    lengths = rng.uniform(0.6, 1.4, 2 * len(names) + 1)
    lengths[::2] *= 0.3
    edges_s = (np.cumsum(lengths) / lengths.sum() * video_s).round(2).tolist()
    return list(zip(names, edges_s[:-1:2], edges_s[1::2], strict=True))


def _write_boris_export(pair: SimulatedPair, bouts: list[ScoredBout], video_s: float, path: Path) -> None:
    video = (pair.name, f"{pair.name}.mp4", f"{video_s:.3f}", "25.0")
    rows = [
        (*video, "male", name, "STATE", *(f"{time_s:.3f}" for time_s in (start_s, end_s, end_s - start_s)))
        for name, start_s, end_s in bouts
    ]
    with atomic(path) as temporary:
        temporary.write_text("".join("\t".join(row) + "\n" for row in (_BORIS_HEADINGS, *rows)))


def write_pair(pair: SimulatedPair, recording: Path, events: Path) -> None:
    """Write the recording, and the male's behaviour as BORIS exports it, on the video's clock."""
    rng, rates = np.random.default_rng(pair.seed), CALLS_PER_S[pair.genotype]
    video_s = _RECORDING_S - pair.offset_s
    bouts = _bouts(rng, list(rates), video_s)
    slots_s = np.arange(0.02, _RECORDING_S - _SLOT_S, _SLOT_S)
    calls_per_s = np.full(len(slots_s), _BETWEEN_BOUTS_CALLS_PER_S)
    middles_in_video_s = slots_s + 0.02 - pair.offset_s
    for name, start_s, end_s in bouts:
        calls_per_s[(start_s <= middles_in_video_s) & (middles_in_video_s < end_s)] = rates[name]
    pace, pitch_hz, usual_ms = rng.lognormal(0, 0.08), rng.normal(_PITCH_HZ, 1500), 32 * rng.lognormal(0, 0.05)
    calls = []
    for start_s in slots_s[rng.random(len(slots_s)) < pace * calls_per_s * _SLOT_S]:
        heard = heard_whistle(rng, rng.normal(pitch_hz, 4000), min(usual_ms * rng.lognormal(0, 0.2), 48))
        calls.append(PlacedCall.at(heard, start_s + rng.uniform(0, 0.008), rng.normal(32, 3)))
    write_calls(rng, calls, _RECORDING_S, recording)
    _write_boris_export(pair, bouts, video_s, events)
