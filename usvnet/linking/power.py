"""Where calls were made, and whether they are fainter far from the microphone."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from usvnet.events.positions import Trajectory, common_places_cm
from usvnet.linking.experiment import Experiment, edges
from usvnet.linking.settings import LinkSettings
from usvnet.stats.descriptive import line_slope
from usvnet.stats.serial import rank_correlation
from usvnet.stats.significance import MIN_N, first_flag, table_of_tests

# One microphone cannot tell who called. As in the paper, a call has a place only if the animals are this close.
TOGETHER_CM = 10
POWER_TRAITS = ("mean_power_db", "peak_power_db")


def call_places(experiment: Experiment, trajectories: Mapping[str, Trajectory], settings: LinkSettings) -> pd.DataFrame:
    """One row per call that was made while the animals were together. `distance_cm` is to the microphone."""
    places = common_places_cm(trajectories, *edges(experiment.calls), TOGETHER_CM)
    x_cm, y_cm, height_cm = settings.microphone or (np.nan,) * 3
    distance_cm = np.hypot(np.abs(places - complex(x_cm, y_cm)), height_cm)
    table = experiment.calls[["call_id", "burst_id"]].assign(
        x_cm=places.real, y_cm=places.imag, distance_cm=distance_cm
    )
    return table.join(experiment.calls[list(POWER_TRAITS)])[~np.isnan(places)].reset_index(drop=True)


def power_by_distance(experiment: Experiment, places: pd.DataFrame, settings: LinkSettings) -> pd.DataFrame:
    """Spearman's correlation of power with distance. The calls of a burst share both, so each burst counts once."""
    moments, rows = pd.Series(experiment.burst_moments, experiment.bursts.burst_id), []
    for trait in POWER_TRAITS:
        known = places[np.isfinite(places[trait].astype(float))]
        bursts = known.groupby("burst_id")[["distance_cm", trait]].mean()
        distance_cm, power_db = bursts.to_numpy(float).T
        faults = {
            f"fewer than {MIN_N} bursts with a place": len(bursts) < MIN_N,
            "the power or the distance does not vary": bursts.nunique().min() < 2,
        }
        row = {"trait": trait, "n_calls": len(known), "n": len(bursts), "flag": first_flag(faults)}
        if not row["flag"]:
            effect, design_effect, p = rank_correlation(distance_cm, power_db, moments[bursts.index].to_numpy())
            row |= {"db_per_doubling": line_slope(np.log2(distance_cm), power_db), "design_effect": design_effect}
            row |= {"effect": effect, "p": p, "flag": first_flag({"the animals changed place too seldom": np.isnan(p)})}
        rows.append(row)
    columns = ("trait", "n_calls", "db_per_doubling", "design_effect")
    return table_of_tests(rows, columns, "Spearman, by design effect", settings.correction)
