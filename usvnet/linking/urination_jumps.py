"""The calls of urination sequences and of jumps against the wall, where events mark these."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from usvnet._util.arrays import Flags
from usvnet._util.spans import Spans, exact
from usvnet.errors import UsageError
from usvnet.events.positions import Trajectory, common_places_cm
from usvnet.events.table import some_of
from usvnet.linking.experiment import Experiment, edges
from usvnet.linking.power import TOGETHER_CM
from usvnet.linking.settings import LinkSettings
from usvnet.stats.descriptive import mean, standardised_difference
from usvnet.stats.serial import design_effects, mann_whitney_p, stretches
from usvnet.stats.significance import MIN_N, first_flag, table_of_tests
from usvnet.stats.traits import CALL_TRAITS


class MarkedBehaviour(NamedTuple):
    """A behaviour that has calls of its own.

    Attributes:
        names: Finds it among the names of events.
        margin_s: Calls this long before and after an event belong to it.
    """

    title: str
    names: re.Pattern[str]
    margin_s: float


# The tracker marks only the two or three frames at the top of a jump, and the call comes on the way down or on landing.
# The margin also covers a recorder's latency.
MARKED_BEHAVIOURS = {
    "urination": MarkedBehaviour("urination", re.compile(r"(?<![a-z])urin", re.IGNORECASE), 0),
    "wall_jump": MarkedBehaviour("wall jumps", re.compile(r"wall.*jump|jump.*wall", re.IGNORECASE), 0.5),
}
# A corner reaches this share of the way along both of its walls: 10 cm in the mouse cage.
CORNER_SHARE = 0.2


def marked_events(experiment: Experiment, settings: LinkSettings) -> dict[str, list[str]]:
    """For each of `MARKED_BEHAVIOURS`, the names of the events that mark it."""
    found = {}
    for kind, behaviour in MARKED_BEHAVIOURS.items():
        given = getattr(settings, f"{kind}_event")
        if given is not None and given not in experiment.spans:
            raise UsageError(
                f"--{kind.replace('_', '-')}-event {given!r}: there is no such event among those that are linked "
                f"({some_of(experiment.spans)}). Check its spelling, and any --only."
            )
        found[kind] = [given] if given else [name for name in experiment.spans if behaviour.names.search(name)]
    return found


def _places_cm(bouts: pd.DataFrame, trajectories: Mapping[str, Trajectory]) -> np.ndarray:
    """The actor's, or if none is named that of all the animals, as for a call."""
    start, end = edges(bouts)
    places = np.where(
        bouts.actor == "", common_places_cm(trajectories, start, end, TOGETHER_CM), complex(np.nan, np.nan)
    )
    for animal, own in trajectories.items():
        places = np.where(bouts.actor == animal, own.mean_places_cm(start, end), places)
    return places


def _traits(experiment: Experiment, is_inside: Flags, settings: LinkSettings) -> pd.DataFrame:
    """Each trait of the calls inside, against all other calls. `effect` is in pooled standard deviations."""
    burst, rows = experiment.burst_of_call, []
    groups = [burst, *stretches(experiment.burst_moments[burst])]
    for trait in CALL_TRAITS:
        values = experiment.calls[trait].to_numpy(float)
        known = ~np.isnan(values)
        sides = known & is_inside, known & ~is_inside
        (inside, outside), n_bursts = (values[side] for side in sides), [len(np.unique(burst[side])) for side in sides]
        faults = {
            f"fewer than {MIN_N} bursts in it, or outside": min(n_bursts) < MIN_N,
            "the trait does not vary": known.any() and not np.ptp(values[known]),
        }
        row = {"trait": trait, "n_bursts": n_bursts[0], "mean": mean(inside), "mean_outside": mean(outside)}
        row |= {"n": len(inside), "effect": standardised_difference(inside, outside), "flag": first_flag(faults)}
        if not row["flag"]:
            ranks, own_groups = stats.rankdata(values[known])[:, None], [group[known] for group in groups]
            design_effect = design_effects(is_inside[known, None], ranks, own_groups)[0, 0]
            row |= {"design_effect": design_effect, "p": mann_whitney_p(inside, outside, design_effect)}
        rows.append(row)
    columns = ("trait", "n_bursts", "mean", "mean_outside", "design_effect")
    return table_of_tests(rows, columns, "Mann-Whitney U, by design effect", settings.correction)


def marked_tables(
    experiment: Experiment, kind: str, names: list[str], trajectories: Mapping[str, Trajectory], settings: LinkSettings
) -> dict[str, pd.DataFrame]:
    """The events of one of `MARKED_BEHAVIOURS`, their calls, and those calls' traits. Empty if it never happened."""
    bouts = experiment.bouts[experiment.bouts.event.isin(names)].sort_values("start_s", kind="stable")
    if bouts.empty:
        return {}
    margin_s = MARKED_BEHAVIOURS[kind].margin_s
    start, end = exact(bouts.start_s - margin_s), exact(bouts.end_s + margin_s)
    is_inside = experiment.calls_in(Spans.union(start, end).within(experiment.observed))
    events = bouts[["event", "actor", "start_s", "end_s"]].reset_index(drop=True)
    for column, moments in (("n_calls", experiment.call_moments), ("n_bursts", experiment.burst_moments)):
        events[column] = np.diff(np.searchsorted(np.sort(moments), [start, end]), axis=0)[0]
    places = _places_cm(bouts, trajectories) if trajectories else np.full(len(bouts), complex(np.nan, np.nan))
    from_corner = 0.5 - np.minimum(np.abs(places.real), np.abs(places.imag)) / experiment.cage_side_cm
    in_corner = pd.Series(from_corner <= CORNER_SHARE, dtype="Int64").mask(np.isnan(from_corner))
    events = events.assign(x_cm=places.real, y_cm=places.imag, in_corner=in_corner)
    calls = experiment.calls.loc[is_inside, ["call_id", "burst_id"]].reset_index(drop=True)
    return {
        f"{kind}_events": events,
        f"{kind}_calls": calls,
        f"{kind}_traits": _traits(experiment, is_inside, settings),
    }
