import numpy as np
import pandas as pd
import pytest
from scipy import stats

import usvnet
from usvnet.api.run import store_of
from usvnet.linking.roles import call_roles, role_usage
from usvnet.linking.settings import LinkSettings
from usvnet.store import steps

from linking import events_table, experiment_of, write_run
from simulators.role_calls import ALARM, CLUSTER_GROUPS, RolePair

# The length of a bout, and the time from one to the next.
BOUT_S, EVERY_S = 0.5, 7


def lone_calls(*kinds):
    """Each kind is `n, event, actor, caller, cluster`: n bouts with one call each, in a random order."""
    rows = pd.DataFrame([kind for n, *kind in kinds for _ in range(n)], columns=["event", "actor", "caller", "cluster"])
    rows = rows.sample(frac=1, random_state=0, ignore_index=True)
    rows = rows.assign(start_s=EVERY_S * rows.index, end_s=EVERY_S * rows.index + BOUT_S)
    events = rows[["event", "start_s", "end_s", "actor"]].assign(partner=rows.actor.map({"a": "b", "b": "a", "": ""}))
    return experiment_of(rows[["start_s", "end_s", "caller", "cluster"]], events, EVERY_S * len(rows))


def alarm_rows(experiment):
    table = role_usage(experiment, CLUSTER_GROUPS, LinkSettings())
    return table[(table["type"] == ALARM) & (table.event == "pinning")].set_index("role")


def test_a_role_is_the_callers_own_at_the_calls_middle():
    calls = pd.DataFrame({"start_s": [1, 2, 3, 4.8, 7, 9], "caller": ["a", "b", "", "a", "a", "a"]})
    events = events_table(("pinning", 0, 5, "a", "b"), ("pinning", 5, 6, "b", "a"), ("pouncing", 6, 8, "", ""))
    table = call_roles(experiment_of(calls.assign(end_s=calls.start_s + 0.5), events, 10))
    assert table.call_id.tolist() == ["c0", "c1", "c2", "c3", "c4"]
    assert table.role.tolist() == ["actor", "partner", "", "partner", ""]


def test_a_caller_of_unsure_identity_still_has_its_role():
    calls = pd.DataFrame({"start_s": [1.0], "end_s": [1.1], "caller": [""], "likely_caller": ["b"]})
    table = call_roles(experiment_of(calls, events_table(("pinning", 0, 5, "a", "b")), 10))
    assert table[["caller", "role"]].to_numpy().tolist() == [["", "partner"]]


def test_one_callers_lone_calls_get_fishers_test(monkeypatch):
    # Chance likeness of neighbours would raise the design effect a little.
    monkeypatch.setattr("usvnet.linking.roles.stretches", lambda _: [])
    pinned = (12, "pinning", "a", "b", 61), (8, "pinning", "a", "b", 1)
    row = alarm_rows(lone_calls(*pinned, (10, "solitary", "", "b", 61), (70, "solitary", "", "b", 1))).loc["partner"]
    assert (row.n, row.n_in_role, row.share, row.share_expected) == pytest.approx((12, 20, 0.6, 0.22))
    assert row.p == pytest.approx(2 * stats.fisher_exact([[12, 8], [10, 70]], "greater").pvalue)


def test_a_subordinates_own_repertoire_is_no_effect_of_being_pinned():
    """In every behaviour, 60% of b's calls are 22 kHz calls, and 10% of a's. It is b that is pinned."""
    kinds = [
        (n * times, event, actor, caller, cluster)
        for event, actor, times in (("pinning", "a", 1), ("solitary", "", 2))
        for n, caller, cluster in ((60, "b", 61), (40, "b", 1), (10, "a", 61), (90, "a", 1))
    ]
    rows = alarm_rows(lone_calls(*kinds))
    assert rows.effect[["actor", "partner"]].tolist() == pytest.approx([1, 1])
    assert rows.versus_chance.tolist() == ["at", "at", "at", ""]
    assert "same callers" in rows.flag["partner vs actor"]


def test_calls_that_are_seldom_named_in_one_behaviour_are_not_rare_in_it():
    """Half of the calls are 22 kHz calls everywhere. In pinning, only a fifth of those have a caller."""
    pinning = [(n, "pinning", "a", *call) for n, *call in ((20, "b", 61), (80, "", 61), (100, "b", 1))]
    row = alarm_rows(lone_calls(*pinning, (100, "solitary", "", "b", 61), (100, "solitary", "", "b", 1))).loc["partner"]
    assert (row.n / row.n_in_role, row.share) == pytest.approx((1 / 6, 0.5))
    assert row.versus_chance == "at"


def test_one_long_burst_of_a_rare_cluster_is_no_finding():
    start_s = np.append(np.arange(0, 600, 2), 601 + 0.1 * np.arange(30))
    calls = pd.DataFrame({"start_s": start_s, "end_s": start_s + 0.05, "caller": "b", "cluster": 1})
    calls.loc[300:, "cluster"] = calls.loc[:299:25, "cluster"] = 61
    rows = alarm_rows(experiment_of(calls, events_table(("pinning", 600.5, 605, "a", "b")), 610))
    assert rows.versus_chance[["(all)", "partner"]].tolist() == ["at", "at"]


def test_link_finds_that_the_pinned_rat_gives_the_alarm_calls(tmp_path):
    pair = RolePair(calls_per_burst=3, type_naming_sd=0.5, pinned_alarm=0.9)
    calls, events = pair.simulate(np.random.default_rng(0))
    run = write_run(tmp_path, {"a.wav": 60 * pair.minutes}, calls.assign(file="a.wav"))
    for step, table, column in (("cluster", steps.CLUSTERS, "cluster"), ("locate", steps.LOCATIONS, "caller")):
        tables = {table: run.calls[["call_id", column]]}
        with steps.writing_step(store_of(run), step, tables, {"counts": [10, 25, 10, 15, 5]}):
            pass
    links = usvnet.link(run, events, shuffles=0, figures=False, progress=False)
    table = pd.read_csv(tmp_path / "link/role_usage.csv", dtype={"type": str})
    assert table["type"][table.kind == "cluster"].unique().tolist() == list(map(str, range(1, 66)))
    above = table[table.versus_chance == "above"]
    assert set(above.query("role != 'partner vs actor'").group) == {ALARM}
    assert set(above.event) == {"pinning"}
    assert above.role[above["type"] == ALARM].tolist() == ["(all)", "partner", "partner vs actor"]
    figure = links.figure("role_usage")
    assert len(figure.axes[0].get_xticklabels()) == 65
    assert any(text.get_text().startswith("pinning: caller is pinned") for text in figure.axes[0].get_yticklabels())
