"""`usvnet locate` on realistic simulated rooms, and on the real clips. No seed here was used for fitting.

docs/localisation.md has the main results. Calls are about as loud as the noise, and a quarter are 22 kHz calls. Rats
point, move, rear, shade each other and rustle. Microphones are directional, unequal and 4 mm off, and noses 15 mm.
Masks are the true ones, jittered. The real clips gave the simulation its levels. With --calls 240 (48 with eight
microphones):

                                                  barrel          other rooms     eight microphones
    median error without noses, mm                60              50              35
    plain steered response: mm, callers right     106, 58%        67, 68%         63, 75%
    stated, found: mean error by quarter, mm      32, 30; 69, 75  14, 13; 44, 44
                                                  94, 87          85, 83
                                                  137, 129        144, 147
    stated, found: right, probability up to 0.8   65%, 63%        64%, 72%
                   from 0.8 to 0.95               88%, 91%        88%, 79%
                   over 0.95                      99%, 99%        99%, 100%

On the real clips, the median distance to ARBUR's caller is 65 mm, and its rank correlation with the expected error is
0.54. With masks and edges jittered, 10 or 11 of 12 get ARBUR's caller. With --min-probability 0.6, 9 do, 1 gets the
other rat and 2 none.
"""

import argparse
import sys
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import fft, stats

from usvnet.cli.process import tune_process
from usvnet.localisation.array import read_array
from usvnet.localisation.assignment import AssignmentSettings, assign
from usvnet.localisation.masking import Sound
from usvnet.localisation.response import pair_responses
from usvnet.localisation.search import Plane, Steering

from workloads import DATA

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from real_array import agreement, clips_with_noses, locate_clips, longest_calls, longest_sounds

from detecting import CPU
from simulators.array_trials import Trial, array_as_measured, draw_trial, draw_trials, jittered
from simulators.realistic_arena import RealisticArena, draw_nose

SEED = 2028
steering_of = cache(lambda array: Steering(array, CPU))


def plain_position_m(sound: Sound, steering: Steering) -> np.ndarray:
    """A baseline: the whole clip from 20 to 100 kHz, with cross-spectra divided by their magnitude to the power 0.7."""
    array, grid_m, rate_hz = steering.array, steering.grid_m.numpy(), sound.sample_rate_hz
    size = fft.next_fast_len(sound.samples.shape[1] + round(array.longest_delay_s * rate_hz), real=True)
    spectra = fft.rfft(sound.samples, size) * (np.abs(fft.rfftfreq(size, 1 / rate_hz) - 60_000) < 40_000)
    places_m = np.column_stack([grid_m, np.full(len(grid_m), array.source_height_m)])
    delays = np.linalg.norm(places_m - array.positions_m[:, None], axis=2) / array.speed_m_s * rate_hz
    power = np.zeros(len(grid_m))
    for one, other in zip(*np.triu_indices(len(spectra), 1), strict=True):
        cross = (spectra[one] * spectra[other].conj()).astype(np.complex64)
        envelope = np.abs(fft.ifft(cross / (np.abs(cross) + 1e-20) ** 0.7, size))
        power += envelope[np.rint(delays[one] - delays[other]).astype(int)]
    return grid_m[power.argmax()]


def outcomes(trials: Iterable[Trial]) -> pd.DataFrame:
    rows = []
    for trial in trials:
        steering, source_m = steering_of(trial.array), trial.noses_m[0, :2]
        responses = pair_responses(trial.sound, trial.array.longest_delay_s, CPU)
        noses_m = dict(zip(("caller", "other"), trial.seen_m, strict=True))
        found = assign(partial(Plane, steering, responses), noses_m, trial.array, AssignmentSettings())
        alone = Plane(steering, responses, trial.array.source_height_m).estimate(is_height_known=False)
        plain_m = plain_position_m(trial.sound, steering)
        rows.append(
            {
                "calls": "50 kHz" if trial.kind != "alarm" else "22 kHz, still" if trial.is_still else "22 kHz, moving",
                "named": bool(found.caller),
                "right": found.caller == "caller" if found.caller else np.nan,
                "reason": found.reason,
                "probability": found.probability,
                "lci": found.estimate.lci,
                "mm": 1000 * np.linalg.norm(found.estimate.position_m[:2] - source_m),
                "expected_mm": 1000 * found.estimate.expected_error_m,
                "no_noses_mm": 1000 * np.linalg.norm(alone.position_m[:2] - source_m),
                "no_noses_expected_mm": 1000 * alone.expected_error_m,
                "plain_mm": 1000 * np.linalg.norm(plain_m - source_m),
                "plain_right": np.linalg.norm(trial.seen_m[:, :2] - plain_m, axis=1).argmin() == 0,
            }
        )
    return pd.DataFrame(rows).astype({"right": float})


def summary(table: pd.DataFrame) -> str:
    return (
        f"{len(table)} calls: median {table.mm.median():.0f} mm ({table.no_noses_mm.median():.0f} without noses), "
        f"{table.named.mean():.0%} named, {table.right.mean():.0%} of those right; the plain response "
        f"{table.plain_mm.median():.0f} mm, nearer the caller in {table.plain_right.mean():.0%}"
    )


def report_rooms(title: str, table: pd.DataFrame) -> None:
    print(f"\nSIMULATED, {title}, {summary(table)}\n  No caller: {table.reason[~table.named].value_counts().to_dict()}")
    for calls, own in table.groupby("calls"):
        print(f"  {calls}, {summary(own)}")
    for error, expected in (("mm", "expected_mm"), ("no_noses_mm", "no_noses_expected_mm")):
        print(table.groupby(pd.qcut(table[expected], 4), observed=True)[[expected, error]].mean().round().T.to_string())
    print(
        "Rank correlation with the error:",
        table[["expected_mm", "lci"]].corrwith(table.mm, method="spearman").round(2).to_dict(),
    )
    named = table[table.named]
    groups = named.groupby(pd.cut(named.probability, [0, 0.8, 0.95, 1]), observed=True)
    print(groups.agg(n=("right", "size"), stated=("probability", "mean"), right=("right", "mean")).round(3), flush=True)


def pinned_trials(
    rng: np.random.Generator, count: int, aside_m: float, above_m: float, is_still: bool
) -> Iterable[Trial]:
    """22 kHz calls in ARBUR's barrel, from a rat with another's nose beside and above its own."""
    for index in range(count):
        if index % 10 == 0:
            arena = RealisticArena(seed=int(rng.integers(2**31)))
            array = array_as_measured(rng, arena)
        while True:
            below_m, turn = np.append(draw_nose(rng, arena)[:2], 0.03), rng.uniform(0, 2 * np.pi)
            if arena.holds(upper_m := below_m + np.array([aside_m * np.cos(turn), aside_m * np.sin(turn), above_m])):
                break
        yield draw_trial(rng, arena, array, np.array([below_m, upper_m]), "alarm", is_still)


def report_pinning(count: int) -> None:
    for aside_m, above_m, is_still in ((0.02, 0.05, True), (0.06, 0.05, True), (0.12, 0.05, True), (0.12, 0.05, False)):
        table = outcomes(pinned_trials(np.random.default_rng([SEED, 9]), count, aside_m, above_m, is_still))
        pose = f"{'still' if is_still else 'struggling'}, the other nose {aside_m} m aside and {above_m} m above"
        print(f"SIMULATED, pinned and {pose}, {summary(table)}", flush=True)


def report_real(scratch: Path, n_jitters: int) -> None:
    folder = DATA / "rat-array"
    run, clips = locate_clips(folder, scratch), clips_with_noses(folder)
    calls, sounds = longest_calls(run).loc[list(clips)], longest_sounds(folder, run)
    calls["arbur"] = [caller for caller, _ in clips.values()]
    theirs_m = np.array([noses_m[caller][:2] for caller, noses_m in clips.values()])
    calls["mm"] = 1000 * np.linalg.norm(calls[["x_m", "y_m"]].to_numpy() - theirs_m, axis=1)
    shown = ["arbur", "caller", "rule", "reason", "lci", "caller_share", "caller_probability", "expected_error_m", "mm"]
    print(calls[shown].round(3).to_string())
    print(
        f"REAL, each clip's longest call: ARBUR's caller (no ground truth) in {(calls.caller == calls.arbur).sum()} of "
        f"{len(calls)}, none in {(calls.caller == '').sum()}; median distance to that nose {calls.mm.median():.0f} mm, "
        f"mean {calls.mm.mean():.0f} mm, expected {1000 * calls.expected_error_m.mean():.0f} mm"
    )
    for column in ("expected_error_m", "lci"):
        print(f"Rank correlation of {column} with that distance: {stats.spearmanr(calls[column], calls.mm)[0]:.2f}")
    n_same, median_m = agreement(folder, sounds, with_noses=False)
    print(f"Without noses: nearer that nose than the other in {n_same}, median {1000 * median_m:.0f} mm")
    steering = Steering(read_array(folder / "array.yaml"), CPU)
    plain_m = np.array([plain_position_m(sounds[file], steering) for file in clips])
    print(f"The plain response: median {1000 * np.median(np.linalg.norm(plain_m - theirs_m, axis=1)):.0f} mm")
    rng = np.random.default_rng(SEED)
    repeats = [agreement(folder, {file: jittered(rng, one) for file, one in sounds.items()}) for _ in range(n_jitters)]
    print(
        "With jittered masks and edges:",
        ", ".join(f"{n_same} at {1000 * median_m:.0f} mm" for n_same, median_m in repeats),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = ["barrel", "others", "eight", "pinning", "real"]
    parser.add_argument("--calls", type=int, default=300, help="in the barrel and in other rooms; fewer elsewhere")
    parser.add_argument("--parts", nargs="+", default=parts, choices=parts)
    options = parser.parse_args()
    tune_process()
    for part in options.parts:
        rng = np.random.default_rng([SEED, parts.index(part)])
        if part == "real":
            with TemporaryDirectory() as scratch:
                report_real(Path(scratch), n_jitters=10)
        elif part == "pinning":
            report_pinning(options.calls // 6)
        elif part == "eight":
            report_rooms("eight microphones", outcomes(draw_trials(rng, "others", options.calls // 5, 8)))
        else:
            report_rooms(part, outcomes(draw_trials(rng, part, options.calls)))


if __name__ == "__main__":
    main()
