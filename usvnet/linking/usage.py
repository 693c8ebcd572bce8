"""Whether each kind of call is used in each behaviour above, at or below chance, after ARBUR's Figure 4B."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from usvnet._util.arrays import Flags, Indices
from usvnet.linking.experiment import ALL, Experiment
from usvnet.linking.settings import LinkSettings
from usvnet.stats.descriptive import ratio
from usvnet.stats.serial import design_effects, fisher_p, stretches
from usvnet.stats.significance import ALPHA, MIN_N, first_flag, table_of_tests

_PANEL = ("kind", "caller", "role")
_COLUMNS = (*_PANEL, "event", "type", "n_in_event", "share", "share_overall", "design_effect")


def shares_in_events(
    is_inside: Flags, is_kind: Flags, groups: list[Indices], units: str, unless_varied: str
) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Each kind's share of the calls or bursts in each event, against its share of all, by Fisher's test.

    Args:
        is_inside, is_kind: A row for each unit, and a column for each event or kind.
        groups: As `design_effects` takes them.
        units: Their name, for a flag.
        unless_varied: The flag of a kind that every unit has.

    Yields:
        The event's and the kind's column, and their test.
    """
    both, in_event, of_kind = is_inside.T.astype(float) @ is_kind, is_inside.sum(axis=0), is_kind.sum(axis=0)
    n, design_effect = len(is_kind), design_effects(is_inside, is_kind, groups)
    p = fisher_p(both, in_event[:, None], of_kind, n, design_effect)
    for (row, column), count in np.ndenumerate(both):
        faults = {
            f"fewer than {MIN_N} {units} in it, or outside": min(in_event[row], n - in_event[row]) < MIN_N,
            unless_varied: of_kind[column] == n,
        }
        test = {
            "n_in_event": in_event[row],
            "share": ratio(count, in_event[row]),
            "share_overall": of_kind[column] / n,
            "design_effect": design_effect[row, column],
            "n": int(count),
            "effect": ratio(count, in_event[row] * of_kind[column] / n),
            "p": p[row, column],
            "flag": first_flag(faults),
        }
        yield row, column, test


def _panel(labels: pd.Series, inside: pd.DataFrame, groups: list[Indices]) -> Iterator[dict[str, Any]]:
    codes, types = pd.factorize(labels, sort=True)
    is_type = codes[:, None] == np.arange(len(types))
    for row, column, test in shares_in_events(inside.to_numpy(bool), is_type, groups, "calls", "only one type"):
        yield {"event": inside.columns[row], "type": str(types[column])} | test


def calls_in_role(experiment: Experiment, callers: pd.Series, role: str) -> pd.DataFrame:
    """For each call and each event that names a caller in this role: whether the call's own caller had it then."""
    bouts = experiment.bouts_by_animal.rename(columns={"animal": "actor"})
    inside: dict[str, Flags] = {}
    own = {name: (callers == name).to_numpy() for name in callers.unique() if name}
    for (event, animal), rows in bouts[bouts[role].isin(list(own))].groupby(["event", role]):
        here = experiment.calls_in(experiment.cover(rows)) & own[str(animal)]
        inside[str(event)] = inside.get(str(event), False) | here
    return pd.DataFrame({event: inside[event] for event in experiment.spans if event in inside})


def _splits(experiment: Experiment) -> Iterator[tuple[str, str, pd.Series, pd.DataFrame]]:
    """The caller, the role, the calls that set the chance level, and which calls are in which event."""
    calls = experiment.calls
    callers = calls.caller if "caller" in calls else pd.Series("", calls.index)
    inside = pd.DataFrame({event: experiment.calls_in(spans) for event, spans in experiment.spans.items()})
    roles = {role: calls_in_role(experiment, callers, role) for role in ("actor", "partner")}
    roles = {role: table for role, table in roles.items() if not table.empty}
    yield ALL, ALL, pd.Series(True, calls.index), inside
    for role, table in roles.items():
        yield ALL, role, callers != "", table
    for caller in sorted(set(callers.unique()) - {""}):
        for role, table in {ALL: inside, **roles}.items():
            yield caller, role, callers == caller, table


def usage(experiment: Experiment, settings: LinkSettings) -> pd.DataFrame:
    """Each shape's, type's and cluster's share of the calls in an event, against its share of all calls.

    `effect` is the ratio of the two. Any `type` and `cluster` (missing for none) and `caller` of the calls are used.
    """
    calls, burst = experiment.calls, experiment.burst_of_call
    groups = [burst, *stretches(experiment.burst_moments[burst])]
    rows = []
    for caller, role, is_own, inside in _splits(experiment):
        for kind in calls.columns.intersection(["shape", "type", "cluster"]):
            if (chosen := (is_own & calls[kind].notna()).to_numpy()).any():
                panel = _panel(calls[kind][chosen], inside[chosen], [group[chosen] for group in groups])
                rows += [{"kind": kind, "caller": caller, "role": role, **row} for row in panel]
    table = table_of_tests(rows, _COLUMNS, "Fisher's exact, by design effect", settings.correction, family=_PANEL)
    return with_verdicts(table)


def with_verdicts(table: pd.DataFrame) -> pd.DataFrame:
    verdicts = np.where(table.p_corrected < ALPHA, np.where(table.effect > 1, "above", "below"), "at")
    return table.assign(versus_chance=np.where(table.flag == "", verdicts, ""))
