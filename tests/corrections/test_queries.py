"""Choosing calls across recordings, and what a review knows of the later steps."""

import json
from hashlib import sha256

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import usvnet
from usvnet.store import steps
from usvnet.store.call_types import read_types, types_version

from reviews import new_review, store_now


@pytest.fixture
def review(marked):
    return new_review(marked)


def test_calls_are_chosen_by_values_and_ranges_and_sorted(review, ids):
    def places(**query):
        return [ids.index(id) for id in review.select(**query)]

    review.relabel([ids[1], ids[5]], "odd")
    review.reject([ids[0], ids[5]])
    assert places(where={"label": "odd"}) == places(where={"type": ["odd", "other"]}) == [1]
    assert places(where={"review": "rejected", "file": "wt/a.wav"}) == [5]
    assert places(ranges={"score": (0.3, 0.5)}) == [1, 4]
    assert places(ranges={"mean_freq_hz": (None, 70_000)}, sort=["score", "duration_ms"], descending=True) == [
        3,
        2,
        6,
        1,
    ]
    assert list(review.calls(ids=[ids[5], ids[1]]).review) == ["rejected", ""]
    for query, words in (({"sort": "pitch"}, "no column pitch"), ({"ranges": {"file": (0, 1)}}, "no numbers")):
        with pytest.raises(usvnet.UsageError, match=words):
            review.select(**query)


def test_a_shuffled_order_depends_on_the_seed_alone_and_outlasts_corrections(marked, review, ids):
    order = review.select(seed=1)
    assert sorted(order) == sorted(ids) and order not in (ids, review.select(seed=2))
    review.reject(order[:1])
    review.move(ids[6], 0.05, 0.08)
    assert new_review(marked).select(seed=1) == order[1:]


def test_the_columns_of_later_steps_follow_the_corrections(marked, review, ids):
    usvnet.classify(marked, scheme="vocalmat", gallery=False)
    places = pd.DataFrame({"call_id": ids[::-1], "cluster": range(7), "name": "NA", "x": 0.5, "y": 1.5})
    with steps.writing_step(store_now(review), "cluster", {steps.CLUSTERS: places}, {}):
        pass
    review.relabel(ids[:2], "Odd one")
    review.relabel(ids[2:3], "odd_one")
    review.move(ids[3], 0.7, 0.75)
    review.add("wt/a.wav", 0.02, 0.04)
    calls = review.calls(columns=["type", "type_source", "cluster", "cluster_name", "map_y", "caller"])
    assert (
        list(calls["type"]) == ["Odd one"] * 3 + ["", ""] + ["flat"] * 3 == list(usvnet.open_run(marked).types["type"])
    )
    assert list(review.calls(ids=ids[2:3], columns=["type"])["type"]) == ["Odd one"]
    assert list(calls.cluster.fillna(-9)) == [6, 5, 4, 3, -9, 2, 1, 0]
    assert list(calls.cluster_name[3:5]) == ["NA", ""] and set(calls.caller) == {""}
    run = usvnet.open_run(marked)
    assert run.step("classify").outdated.startswith("2 added or edited") and "outdated" in run.step("cluster").outdated
    review.update_types()
    assert run.reopened().step("classify").outdated is None


def test_a_label_outdates_only_the_steps_that_used_the_types(marked, review, ids):
    review.relabel(ids[:1], "one")
    run = store_now(review)
    for step, used in (("sequences", {"types_version": types_version(read_types(run)["type"])}), ("link", {})):
        with steps.writing_step(run, step, {}, used):
            pass
    assert usvnet.open_run(marked).step("sequences").outdated is None
    review.relabel(ids[:1], "another")
    assert "types have changed" in usvnet.open_run(marked).step("sequences").outdated
    assert usvnet.open_run(marked).step("link").outdated is None


def test_a_step_records_its_calls_as_earlier_releases_did_and_names_no_file_outside_the_run(marked, review, ids):
    review.reject(ids[:1])
    review.split(ids[3], 0.74)
    with steps.writing_step(store_now(review), "link", {}, {}):
        pass
    path, calls = marked / "link" / "step.json", review.calls()
    names = "\0".join(["ko/a.wav", "wt/a.wav", *calls.call_id, *calls["shape"]])
    record = json.loads(path.read_text())
    assert (
        record["calls_version"] == sha256(names.encode() + calls[["start_s", "end_s"]].to_numpy().tobytes()).hexdigest()
    )
    path.write_text(json.dumps(record | {"files": ["link/../../marks.csv"]}))
    with pytest.raises(usvnet.UsageError, match="wrote no table"):
        usvnet.open_run(marked).step("link").table("link/../../marks.csv")


VERBS = st.sampled_from(["accept", "reject", "rule", "label", "undo", "redo"])


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(VERBS, st.sets(st.integers(0, 6), min_size=1)), max_size=10))
def test_any_history_with_rules_equals_a_stack_of_snapshots(marked, review, ids, actions):
    (marked / "corrections.sqlite").unlink(missing_ok=True)
    scores, past, future = [0.2, 0.5, 0.9, 0.9, 0.3, 0.4, 0.9], [[("", False, "USV")] * 7], []
    for verb, chosen in actions:
        calls, own = list(past[-1]), [ids[place] for place in chosen]
        if verb in ("undo", "redo"):
            if getattr(review, f"can_{verb}"):
                getattr(review, verb)()
                future.append(past.pop()) if verb == "undo" else past.append(future.pop())
            continue
        if verb == "rule":
            review.reject_by_rule(score_under=(limit := max(chosen) / 6))
            chosen = {place for place in range(7) if scores[place] < limit and calls[place] == ("", False, "USV")}
        else:
            review.relabel(own, "mine") if verb == "label" else getattr(review, verb)(own)
        for place in chosen:
            state, is_by_rule, label = calls[place]
            changed = {"rule": ("rejected", True, label), "label": (state, is_by_rule, "mine")}
            calls[place] = changed.get(verb, (f"{verb}ed", False, label))
        if chosen:
            past.append(calls)
            future.clear()
    for view in (review, new_review(marked)):
        calls = view.calls(columns=["review", "rule", "label"], rejected=True)
        assert list(zip(calls.review, calls.rule != "", calls.label, strict=True)) == past[-1]
