"""False findings of `link`'s before_after and with_calls in many long simulated experiments with no effect.

null_tables.py can afford only 24 of this length, whose share of false findings is uncertain by several points.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet.events.speeds import SpeedTrack
from usvnet.linking import timing
from usvnet.linking.settings import LinkSettings
from usvnet.stats.significance import ALPHA

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import null_data
from linking import experiment_of

_DURATION_S = 200 * 60


def p_values(seed: int, number: int) -> pd.DataFrame:
    events, calls, speeds = null_data.unlinked_tables(np.random.default_rng([seed, number]), _DURATION_S)
    tracks = {
        str(animal): SpeedTrack(own.time_s.to_numpy(), own.speed_cm_s.to_numpy(), step_s=0.5)
        for animal, own in speeds.groupby("animal")
    }
    experiment, settings = experiment_of(calls, events, _DURATION_S), LinkSettings(shuffles=199, seed=number)
    sides = timing.before_after(experiment, settings).assign(measure="before_after")
    with_calls = timing.with_and_without_calls(experiment, tracks, settings, lambda _: None)
    return pd.concat([table[["measure", "p"]] for table in (sides, with_calls)]).dropna()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    found = pd.concat(p_values(options.seed, number) for number in range(options.experiments))
    for measure, p in found.groupby("measure").p:
        print(f"{measure}: {(p <= ALPHA).mean():.1%} of {len(p):,} p-values are at most {ALPHA}")


if __name__ == "__main__":
    main()
