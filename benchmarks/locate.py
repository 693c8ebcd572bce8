"""Accuracy and speed of `usvnet locate`, from detection onward, in ideal simulated arenas.

The animals stand still and call equally in all directions. Noses are given with an error of 5 mm, and microphones of 1
mm. Echoes are a wall that returns half of the pressure, a floor that returns a fifth, a diffuse tail at -10 dB, and
noise 10 dB under the call. With --calls 150:

    arena                                  median mm  90% under  named  of those, right
    free field, 30 dB                      3.7        6          99%    100%
    echoes                                 9.7        52         100%   99.3%
    echoes, noses 2 to 20 cm high          5.8        43         99%    100%
    echoes, noses 5 to 10 cm apart         9.3        51         99%    98.0%
    echoes, one above the other            10.0       33         49%    93.2%
    wall 0.8, tail -5 dB, noise 3 dB over  14.4       69         99%    100%
    echoes, eight microphones at 300 kHz   4.8        28         100%   99.3%

The limit for `noses too close` was tuned on the fifth row. With echoes, the median error is 4 mm for trills and jumps,
24 mm for flat calls and 34 mm for 22 kHz calls. A call takes 32 to 52 ms of CPU time with four microphones and 102 ms
with eight, besides detection. No GPU has been measured.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
import pandas as pd
import soundfile
import yaml

import usvnet
from usvnet.cli.process import tune_process

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from simulators.arena import Arena, draw_noses, record_session

SEED = 2027
ECHOES = Arena(wall_reflection=0.5, floor_reflection=0.2, tail_db=-10, snr_db=10)
ANGLES = np.arange(8) * np.pi / 4
RING_OF_EIGHT_M = np.column_stack([0.22 * np.cos(ANGLES), 0.22 * np.sin(ANGLES), np.tile([0.3, 0.4], 4)])
LOW_M, REARING_M, APART_M = (0.05, 0.05), (0.02, 0.2), (0.05, 1)
# The arena, the noses' heights, and how far apart they are.
CASES = {
    "free field": (Arena(), LOW_M, APART_M),
    "echoes": (ECHOES, LOW_M, APART_M),
    "echoes, rearing": (ECHOES, REARING_M, APART_M),
    "echoes, 5-10 cm": (ECHOES, LOW_M, (0.05, 0.1)),
    "echoes, stacked": (ECHOES, REARING_M, (0, 0.03)),
    "harsh": (replace(ECHOES, wall_reflection=0.8, tail_db=-5, snr_db=-3), REARING_M, APART_M),
    "echoes, 8 microphones": (replace(ECHOES, microphones_m=RING_OF_EIGHT_M, sample_rate_hz=300_000), LOW_M, APART_M),
}
TRACKING_ERROR_M, PLACEMENT_ERROR_M = 0.005, 0.001


def simulated(folder: Path, case: str, n_calls: int) -> tuple[pd.DataFrame, float]:
    """Each true call beside the location of the found call that overlaps it most, and the CPU seconds per call."""
    (arena, heights_m, apart_m), rng = CASES[case], np.random.default_rng([SEED, list(CASES).index(case)])
    noses_m = np.array([draw_noses(rng, arena, heights_m, apart_m) for _ in range(n_calls)])
    session = record_session(rng, arena, noses_m)
    soundfile.write(folder / "arena.wav", session.samples.T, arena.sample_rate_hz)
    measured_m = rng.normal(arena.microphones_m, PLACEMENT_ERROR_M)
    array = {"microphones_m": measured_m.tolist(), "temperature_c": 25, "source_height_m": 0.05, "arena_radius_m": 0.26}
    (folder / "array.yaml").write_text(yaml.safe_dump(array))
    rows = [
        (time_s, animal, *nose_m)
        for start_s, end_s, noses in zip(
            session.start_s, session.end_s, rng.normal(noses_m, TRACKING_ERROR_M), strict=True
        )
        for time_s in np.arange(start_s - 0.04, end_s + 0.06, 0.04)
        for animal, nose_m in enumerate(noses)
    ]
    pd.DataFrame(rows, columns=["time_s", "animal", "x_m", "y_m", "z_m"]).to_csv(folder / "noses.csv", index=False)

    run = usvnet.detect(folder / "arena.wav", folder / "run", preset="rat", progress=False)
    start = time.process_time()
    usvnet.locate(run, array=folder / "array.yaml", noses=folder / "noses.csv", progress=False)
    seconds = (time.process_time() - start) / len(run.calls)

    start_s, end_s = run.calls[["start_s", "end_s"]].to_numpy().T
    overlap_s = np.minimum(session.end_s[:, None], end_s) - np.maximum(session.start_s[:, None], start_s)
    found = run.locations.reindex(np.where(overlap_s.max(axis=1) > 0, overlap_s.argmax(axis=1), -1)).reset_index()
    found["error_mm"] = 1000 * np.linalg.norm(found[["x_m", "y_m"]].to_numpy() - session.sources_m[:, :2], axis=1)
    found["is_named"], found["is_right"] = found.caller.fillna("") != "", found.caller == session.callers.astype(str)
    return found.assign(case=case, kind=session.kinds, n_found=len(run.calls)).fillna({"error_mm": np.inf}), seconds


def report_simulated(scratch: Path, cases: list[str], n_calls: int) -> None:
    print(
        "SIMULATED\n| Arena | Found | Median mm | 90% mm | Named | Right | mm by third of confidence | CPU ms a call |"
    )
    tables = []
    for case in cases:
        found, seconds = simulated(Path(mkdtemp(dir=scratch)), case, n_calls)
        thirds = found.groupby(pd.qcut(found.expected_error_m.rank(method="first"), 3), observed=True).error_mm.median()
        errors = "{:.1f} | {:.0f}".format(*found.error_mm.quantile([0.5, 0.9], interpolation="higher"))
        named = f"{found.is_named.mean():.0%} | {found.is_right[found.is_named].mean():.1%}"
        by_third = ", ".join(f"{error:.1f}" for error in thirds)
        print(f"| {case} | {found.n_found[0]} | {errors} | {named} | {by_third} | {1000 * seconds:.0f} |", flush=True)
        tables.append(found)
    echoing = pd.concat(tables).query("case != 'free field'")
    print("With echoes:\n", echoing.groupby("kind").error_mm.agg(["size", "median"]).round(1))
    named = echoing[echoing.is_named]
    for groups in (named.rule, pd.cut(named.caller_probability, [0.5, 0.8, 0.95, 1])):
        print(named.groupby(groups, observed=True).is_right.agg(["size", "mean"]).round(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--calls", type=int, default=300, help="simulated calls in each case")
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    options = parser.parse_args()
    tune_process()
    with TemporaryDirectory() as scratch:
        report_simulated(Path(scratch), options.cases, options.calls)


if __name__ == "__main__":
    main()
