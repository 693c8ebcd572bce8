"""Each call's behaviour and its caller's role, and the use of ARBUR's clusters by both (Chen et al. 2024, Figure 4B).

Three things would fake a link between a role and a kind of call, and the test allows for each: neighbouring calls are
alike; one animal takes a role more often and has a repertoire of its own; and callers are named more often for some
kinds of call in some behaviours.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet.linking.experiment import ALL, Experiment
from usvnet.linking.settings import LinkSettings
from usvnet.linking.usage import calls_in_role, with_verdicts
from usvnet.repertoire.settings import GROUPS
from usvnet.stats.serial import design_effects, fisher_p, stretches
from usvnet.stats.significance import MIN_N, first_flag, table_of_tests
from usvnet.store import steps
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

ACTOR, PARTNER, BOTH, BETWEEN_ROLES = "actor", "partner", "both", "partner vs actor"
_COLUMNS = ("kind", "type", "group", "event", "role", "n_in_role", "share", "share_expected", "design_effect")
_TEST = "Fisher's exact, by design effect, within callers"
_MOST_UNSURE = 0.1


def cluster_groups(run: RunStore) -> pd.Series:
    """ARBUR's group of each cluster, by its number; empty text for another method's. Unused numbers are there too."""
    counts = (steps.step_record(run, "cluster") or {})["settings"].get("counts")
    if isinstance(counts, list):
        return pd.Series(np.repeat(GROUPS, counts), np.arange(1, sum(counts) + 1))
    calls = steps.read_step_table(run, steps.CLUSTERS)
    calls = calls[calls.cluster >= 0].drop_duplicates("cluster").set_index("cluster").sort_index()
    return calls.group if "group" in calls else pd.Series("", calls.index)


def _callers(experiment: Experiment) -> pd.Series:
    """A role holds whichever animal has it, so a name that may have been exchanged in a contact serves too."""
    calls = experiment.calls
    return calls.get("likely_caller", calls.get("caller", pd.Series("", calls.index)))


def call_roles(experiment: Experiment) -> pd.DataFrame:
    """A row for each call and each event that it is in: `call_id, event, caller, role`.

    `role` is `actor`, `partner`, `both` in a mutual event, or empty if the caller or the actor is not known.
    """
    callers, nobody = _callers(experiment), np.zeros(len(experiment.calls), bool)
    acts, partners = (calls_in_role(experiment, callers, role) for role in (ACTOR, PARTNER))
    tables = []
    for event, spans in experiment.spans.items():
        is_actor, is_partner = (np.asarray(table.get(event, nobody)) for table in (acts, partners))
        rows = np.flatnonzero(experiment.calls_in(spans))
        role = np.array(["", ACTOR, PARTNER, BOTH])[is_actor[rows] + 2 * is_partner[rows]]
        tables.append(experiment.calls[["call_id", "caller"]].iloc[rows].assign(event=event, role=role))
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    return table[["call_id", "event", "caller", "role"]]


class _Counts(NamedTuple):
    """`[caller, type]`: the calls of that type, and those of all other types. They may be estimates."""

    of_type: Doubles
    of_others: Doubles

    def plus(self, other: "_Counts") -> "_Counts":
        return _Counts(self.of_type + other.of_type, self.of_others + other.of_others)

    @property
    def total(self) -> Doubles:
        return self.of_type + self.of_others


class _Comparison(NamedTuple):
    """For each type. `n_comparable` are the calls, on the smaller side, of callers that have calls on both."""

    share: Doubles
    share_expected: Doubles
    p: Doubles
    n_comparable: Doubles


def _divided(part: Doubles, whole: Doubles) -> Doubles:
    return part / np.where(whole > 0, whole, np.inf)


def _compare(own: _Counts, rest: _Counts, design_effect: Doubles) -> _Comparison:
    """`own` calls against the same callers' `rest`.

    The callers' tables become one whose count has Mantel and Haenszel's mean and variance, so that Fisher's test still
    guards the rare types. With one caller it is that caller's table.
    """
    sampled = _divided(own.total, own.total + rest.total)
    n_own, both = own.total.sum(axis=0), own.of_type.sum(axis=0)
    share_expected = _divided((sampled * (own.of_type + rest.of_type)).sum(axis=0), n_own)
    n = _divided(n_own**2, (sampled * own.total).sum(axis=0))
    of_type = np.clip(share_expected * n, both, n - n_own + both)
    p = fisher_p(both, n_own, of_type, n, design_effect)
    return _Comparison(_divided(both, n_own), share_expected, p, np.minimum(own.total, rest.total).sum(axis=0))


@dataclass(frozen=True)
class _TypedCalls:
    """Each call's type and caller as a number. The caller -1 is nobody. `groups` begin with the bursts."""

    types: Indices
    callers: Indices
    n_types: int
    groups: list[Indices]

    def counts(self, chosen: Flags) -> _Counts:
        """Of the chosen calls that have a caller."""
        chosen, n_callers = chosen & (self.callers >= 0), max(self.callers.max() + 1, 1)
        cells = np.bincount(
            self.callers[chosen] * self.n_types + self.types[chosen], minlength=n_callers * self.n_types
        )
        return self._with_others(cells.reshape(n_callers, self.n_types))

    def pooled(self, chosen: Flags) -> _Counts:
        """Of all the chosen calls, as if one animal had made them."""
        return self._with_others(np.bincount(self.types[chosen], minlength=self.n_types)[None])

    @staticmethod
    def _with_others(counts: Indices) -> _Counts:
        return _Counts(counts.astype(float), (counts.sum(axis=1, keepdims=True) - counts).astype(float))

    def design_effects(self, among: Flags, inside: pd.DataFrame) -> dict[str, Doubles]:
        if not among.any():
            return dict.fromkeys(inside, np.ones(self.n_types))
        is_type = self.types[among, None] == np.arange(self.n_types)
        effects = design_effects(inside.to_numpy(bool)[among], is_type, [group[among] for group in self.groups])
        return dict(zip(inside, effects, strict=True))

    def design_effects_in(self, chosen: Flags, inside: Flags) -> Doubles:
        """From the chosen calls alone, with a burst's calls in one bout of the event as one unit.

        The usual design effect is an average, and would let one long burst of a rare cluster count as many calls.
        """
        is_new = (np.diff(self.groups[0], prepend=-1) != 0) | np.diff(inside, prepend=False)
        units = pd.factorize(np.cumsum(is_new)[chosen])[0]
        n_units, shares = units.max(initial=-1) + 1, np.bincount(self.types, minlength=self.n_types) / len(self.types)
        counts = np.bincount(units * self.n_types + self.types[chosen], minlength=n_units * self.n_types)
        counts = counts.reshape(n_units, self.n_types)
        sizes = counts.sum(axis=1, keepdims=True)
        by_call = (counts * (1 - shares) ** 2 + (sizes - counts) * shares**2).sum(axis=0)
        return _divided(np.square(counts - sizes * shares).sum(axis=0), by_call)

    def completed(self, chosen: Flags, within: Flags) -> _Counts:
        """The chosen calls, with their part of those `within` that have no caller, type by type.

        A type's unnamed calls are shared out like its named ones. One more call, shared out like all the named ones,
        settles this for a type that has few.
        """
        own, named, unnamed = self.counts(chosen), self.counts(within), self.pooled(within & (self.callers < 0))
        usual = _divided(own.total, named.total.sum(axis=0))
        sides = zip(own, named, unnamed, strict=True)
        return _Counts(*(mine + lost * (mine + usual) / (known.sum(axis=0) + 1) for mine, known, lost in sides))

    def calls_per_named(self, inside: Flags) -> Doubles:
        """For each type, how many calls a named one stands for, where they are fewest. This widens the test."""
        totals, ratios = [], []
        for within in (inside, ~inside):
            totals.append(np.concatenate(self.pooled(within)))
            ratios.append((totals[-1] + 1) / (np.sum(self.counts(within), axis=1) + 1))
        overall = _divided(np.multiply(totals, ratios).sum(axis=0), np.sum(totals, axis=0))
        return np.maximum(ratios[0], overall).max(axis=0)


def _in_role(calls: _TypedCalls, inside: Flags, in_role: Flags, design_effect: Doubles) -> _Comparison:
    """A finding must hold among the named calls, and also with the unnamed ones shared out.

    The first misleads if a type is seldom named in this behaviour, and the second if an animal is.
    """
    named = _compare(calls.counts(in_role), calls.counts(~in_role), design_effect)
    rest = calls.completed(inside & ~in_role, inside).plus(calls.completed(~inside, ~inside))
    whole = _compare(calls.completed(in_role, inside), rest, design_effect * calls.calls_per_named(inside))
    agree = (named.share > named.share_expected) == (whole.share > whole.share_expected)
    return whole._replace(p=np.where(agree, np.maximum(named.p, whole.p), 1), n_comparable=named.n_comparable)


def _comparisons(
    calls: _TypedCalls, inside: pd.DataFrame, roles: dict[str, pd.DataFrame]
) -> Iterator[tuple[str, str, _Counts, Doubles, _Comparison]]:
    """The event, the role, its calls, their design effects, and the outcome."""
    everyone = calls.design_effects(np.ones(len(inside), bool), inside)
    named = {role: calls.design_effects(calls.callers >= 0, table) for role, table in roles.items()}
    for event in inside:
        here = inside[event].to_numpy()
        effect = np.maximum(everyone[event], calls.design_effects_in(here, here))
        yield event, ALL, calls.pooled(here), effect, _compare(calls.pooled(here), calls.pooled(~here), effect)
        flags = {role: table[event].to_numpy() for role, table in roles.items() if event in table}
        for role, in_role in flags.items():
            effect = np.maximum(named[role][event], calls.design_effects_in(in_role, here))
            yield event, role, calls.pooled(in_role), effect, _in_role(calls, here, in_role, effect)
        if len(flags) == 2 and (one_sided := flags[ACTOR] ^ flags[PARTNER]).any():
            partners, actors = (one_sided & flags[role] for role in (PARTNER, ACTOR))
            effects = [calls.design_effects_in(side, here) for side in (partners, actors)]
            effect = np.max([calls.design_effects(one_sided, roles[PARTNER][[event]])[event], *effects], axis=0)
            outcome = _compare(calls.counts(partners), calls.counts(actors), effect)
            yield event, BETWEEN_ROLES, calls.pooled(partners), effect, outcome


def _rows(experiment: Experiment, types: pd.Series, described: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """`types` are row numbers of `described`, by call, and -1 for a call without one."""
    chosen, callers, burst = (types >= 0).to_numpy(), _callers(experiment), experiment.burst_of_call
    groups = [group[chosen] for group in (burst, *stretches(experiment.burst_moments[burst]))]
    numbers = pd.factorize(callers.where(callers != "")[chosen])[0]
    calls = _TypedCalls(types.to_numpy()[chosen], numbers, len(described), groups)
    inside = pd.DataFrame({event: experiment.calls_in(spans) for event, spans in experiment.spans.items()})
    roles = {role: calls_in_role(experiment, callers, role) for role in (ACTOR, PARTNER)}
    roles = {role: table[chosen] for role, table in roles.items() if not table.empty}
    n_of_type, names = np.bincount(calls.types, minlength=len(described)), described.to_dict("records")
    for event, role, counts, design_effect, outcome in _comparisons(calls, inside[chosen], roles):
        n_in_role = int(counts.total[0, 0])
        for at, name in enumerate(names):
            faults = {
                "no calls of this type": not n_of_type[at],
                "only one type": n_of_type[at] == len(calls.types),
                f"fewer than {MIN_N} calls in it": n_in_role < MIN_N,
                f"fewer than {MIN_N} calls of the same callers to compare with": outcome.n_comparable[at] < MIN_N,
            }
            share, expected = (outcome.share[at], outcome.share_expected[at]) if n_in_role else (np.nan, np.nan)
            yield name | {
                "event": event,
                "role": role,
                "n_in_role": n_in_role,
                "share": share,
                "share_expected": expected,
                "design_effect": design_effect[at],
                "n": int(counts.of_type[0, at]),
                "effect": share / expected if expected else np.nan,
                "p": outcome.p[at],
                "flag": first_flag(faults),
            }


def _warn_of_unsure_names(experiment: Experiment) -> None:
    """Calls are compared within a name, which keeps two rats' repertoires apart only while it stays on one rat."""
    has_track = _callers(experiment) != ""
    if (
        n_unsure := int((has_track & (experiment.calls.get("caller", "") == "")).sum())
    ) > _MOST_UNSURE * has_track.sum():
        log.warning(
            f"The names of {n_unsure:,} of {has_track.sum():,} callers are unsure. If one rat takes a role more often "
            "and calls differently, role_usage can put that down to the role. Settle identity_doubts.csv with --pins."
        )


def role_usage(experiment: Experiment, groups: pd.Series, settings: LinkSettings) -> pd.DataFrame:
    """Each cluster's share, and each group's, of the calls in every behaviour and role, against chance.

    `groups` is as `cluster_groups` gives it. The clusters' tests are one family, and the groups' another.
    """
    rows: list[dict[str, Any]] = []
    clusters = pd.Series(groups.index.get_indexer(pd.Index(experiment.calls.cluster.fillna(-1).astype(int))))
    if (clusters >= 0).any():
        _warn_of_unsure_names(experiment)
        if (groups != "").all():
            group_of_cluster, names = pd.factorize(groups)
            described = pd.DataFrame({"kind": "group", "type": names, "group": names})
            rows += _rows(experiment, clusters.where(clusters < 0, group_of_cluster[clusters]), described)
        described = pd.DataFrame({"kind": "cluster", "type": groups.index.astype(str), "group": groups.to_numpy()})
        rows += _rows(experiment, clusters, described)
    return with_verdicts(table_of_tests(rows, _COLUMNS, _TEST, settings.correction, family=["kind"]))
