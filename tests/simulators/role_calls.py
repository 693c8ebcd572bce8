"""Two rats' bouts and clustered calls as tables, with all that could fake a link between a role and a cluster."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from usvnet.behaviour.roles import BEHAVIOURS, PINNING, ROLE_NAMES
from usvnet.repertoire.settings import GROUPS, ArburSettings

_COUNTS = ArburSettings().counts
CLUSTER_GROUPS = pd.Series(np.repeat(GROUPS, _COUNTS), np.arange(1, sum(_COUNTS) + 1))
ALARM = GROUPS[-1]
_ANIMALS = np.array(["rat1", "rat2"])
_IS_ALARM = (CLUSTER_GROUPS == ALARM).to_numpy()
# In the order of BEHAVIOURS: a bout's usual length, and how often it comes.
_BOUT_S = np.array([20, 5, 0.5, 1.5, 0.5, 1, 1.5, 3, 1])
_BOUT_SHARES = np.array([1, 8, 5, 2, 5, 5, 2, 2, 2]) / 32
_DRIFT_S = 120


@dataclass(frozen=True)
class RolePair:
    """How a pair calls. Clusters have nothing to do with behaviour unless `pinned_alarm` is set.

    Attributes:
        dominance: The share of bouts in which the first rat is the actor.
        animal_sd: Of the logarithm of a cluster's weight, between the rats. The second also gives `e` to that power
            times the first one's share of 22 kHz calls.
        type_naming_sd: Of the log odds that a caller is named, between pairs of behaviour and group of clusters.
        role_naming_sd: Likewise between pairs of behaviour and role.
        pinned_alarm: The share of the pinned rat's calls that become 22 kHz calls.
    """

    minutes: float = 30
    calls_per_burst: float = 8
    dominance: float = 0.5
    animal_sd: float = 0
    type_naming_sd: float = 0
    role_naming_sd: float = 0
    pinned_alarm: float = 0

    def simulate(self, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The calls, with `cluster` and `caller`, and the events."""
        duration_s = 60 * self.minutes
        kinds = rng.choice(len(_BOUT_S), round(duration_s), p=_BOUT_SHARES)
        edges_s = np.append(0, np.cumsum(_BOUT_S[kinds] * rng.lognormal(0, 0.6, len(kinds)))).clip(max=duration_s)
        names, actors = np.array(BEHAVIOURS)[kinds], (rng.random(len(kinds)) > self.dominance).astype(int)
        has_roles = np.isin(names, list(ROLE_NAMES)) & (rng.random(len(kinds)) < 0.9)
        events = pd.DataFrame({"event": names, "start_s": edges_s[:-1], "end_s": edges_s[1:]})
        events["actor"], events["partner"] = (np.where(has_roles, _ANIMALS[who], "") for who in (actors, 1 - actors))

        calls = self._calls(rng, duration_s)
        bout = np.searchsorted(edges_s, (calls.start_s + calls.end_s) / 2) - 1
        is_partner = (calls.caller != actors[bout]).to_numpy()
        is_planted = is_partner & (names[bout] == PINNING) & (rng.random(len(calls)) < self.pinned_alarm)
        calls.loc[is_planted, "cluster"] = rng.choice(CLUSTER_GROUPS.index[_IS_ALARM][:2], is_planted.sum())
        group = pd.Index(GROUPS).get_indexer(CLUSTER_GROUPS[calls.cluster])
        log_odds = 0.7 + rng.normal(0, self.type_naming_sd, (len(_BOUT_S), len(GROUPS)))[kinds[bout], group]
        log_odds += rng.normal(0, self.role_naming_sd, (len(_BOUT_S), 2))[kinds[bout], is_partner.astype(int)]
        # Noses that are close stay so for a bout.
        log_odds += rng.normal(0, 1, len(kinds))[bout]
        calls["caller"] = np.where(rng.logistic(size=len(calls)) < log_odds, _ANIMALS[calls.caller], "")
        return calls, events[events.end_s > events.start_s]

    def _calls(self, rng: np.random.Generator, duration_s: float) -> pd.DataFrame:
        """In bursts of one rat and mostly one cluster, whose weights drift. A 22 kHz call lasts 20 of the others."""
        n_bursts, n_clusters = round(duration_s / 2), len(CLUSTER_GROUPS)
        burst = np.repeat(np.arange(n_bursts), rng.geometric(1 / self.calls_per_burst, n_bursts))
        callers = (rng.random(n_bursts) < 0.35).astype(int)
        own = rng.normal(0, self.animal_sd, (2, n_clusters)) + np.outer([0, self.animal_sd], _IS_ALARM)
        knots = rng.normal(0, 0.4, (n_bursts // (_DRIFT_S // 4) + 1, n_clusters))
        weights = np.exp(rng.normal(0, 1, n_clusters) + own[callers] + knots[np.arange(n_bursts) // (_DRIFT_S // 4)])
        limits = np.cumsum(weights / weights.sum(axis=1, keepdims=True), axis=1)[burst, :-1]
        lots = np.where(rng.random(len(burst)) < 0.7, rng.random(n_bursts)[burst], rng.random(len(burst)))
        cluster = (lots[:, None] > limits).sum(axis=1)
        length_s = np.where(_IS_ALARM[cluster], 0.8, 0.04) * rng.lognormal(0, 0.25, len(burst))
        pause_s = np.where(np.diff(burst, prepend=-1), 0.8 + rng.lognormal(0, 1, len(burst)), 0.08)
        end_s = np.cumsum(pause_s + length_s)
        calls = pd.DataFrame({"start_s": end_s - length_s, "end_s": end_s, "cluster": cluster + 1})
        return calls.assign(caller=callers[burst])[end_s < duration_s].round(4)
