"""`role_usage` on simulated pairs of rats: how many experiments have a false finding, and how many the planted one.

Each design gets 40 experiments with no effect, and 10 in which 90% of the pinned rat's calls are 22 kHz calls. They
last 30 minutes unless stated, and have bursts, drift, bouts of 0.5 to 20 s, and a third of the calls without a caller.
Only 0.3 to 0.4% of the p-values are at most 0.05, as most clusters are rare.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet.linking.roles import role_usage
from usvnet.linking.settings import LinkSettings
from usvnet.stats.significance import ALPHA

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from linking import experiment_of
from simulators.role_calls import ALARM, CLUSTER_GROUPS, RolePair

DESIGNS = {
    "5 minutes": RolePair(minutes=5),
    "bursts of 20 calls": RolePair(calls_per_burst=20),
    "unlike rats, one dominant": RolePair(dominance=0.9, animal_sd=1),
    "some calls seldom named in some behaviours": RolePair(calls_per_burst=2, type_naming_sd=2),
    "unlike rats, some roles seldom named": RolePair(calls_per_burst=2, dominance=0.9, animal_sd=1, role_naming_sd=2),
    "all at once, 2 hours": RolePair(120, 4, 0.8, 0.7, 1.5, 1),
}
PLANTED_ROW = f"kind == 'group' and type == {ALARM!r} and event == 'pinning' and role == 'partner' and effect > 1"


def tested(pair: RolePair, rng: np.random.Generator) -> pd.DataFrame:
    return role_usage(experiment_of(*pair.simulate(rng), 60 * pair.minutes), CLUSTER_GROUPS, LinkSettings())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=40, help="of each design")
    n, rng = parser.parse_args().experiments, np.random.default_rng(0)
    print("| Design | p at most 0.05 | Any false group | Any false cluster | Planted, found |")
    for design, pair in DESIGNS.items():
        null = pd.concat([tested(pair, rng) for _ in range(n)], keys=range(n), names=["experiment", None])
        has_finding = (null.groupby(["kind", "experiment"]).p_corrected.min() < ALPHA).groupby("kind").mean()
        planted = [tested(replace(pair, pinned_alarm=0.9), rng).query(PLANTED_ROW) for _ in range(max(n // 4, 1))]
        found = np.mean([(rows.p_corrected < ALPHA).any() for rows in planted])
        shares = (null.p.dropna() <= ALPHA).mean(), has_finding["group"], has_finding["cluster"], found
        print(f"| {design} |", " | ".join(f"{share:.1%}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    main()
