"""Runs made of tables alone, whose calls have nothing to do with their events or their group, however they look.

What makes them awkward: 1 s calls among 40 ms ones; bursts, whose calls are alike and which come in episodes; events
of 0.1 to 60 s; animals that differ; and rates, types, traits, event lengths and speeds that all drift.
"""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

import usvnet
from usvnet._util.spans import Spans
from usvnet.api.run import store_of
from usvnet.stats.traits import CALL_TRAITS
from usvnet.store import steps
from usvnet.studies.compare.measures import CLASSES

from linking import SHAPES, write_run

# By name: the mean length in seconds, and the share of the time.
EVENTS = {"0.1 s": (0.1, 0.08), "0.4 s": (0.4, 0.12), "3 s": (3, 0.2), "60 s": (60, 0.4)}
PLANTED_EVENT, LED_EVENT = "3 s", "0.4 s"
LONG_SHAPE, PLANTED_SHAPE = "flat", "frequency-jump"
LEADING_TYPE, FOLLOWING_TYPE, LOST_TYPES = "upward", "short", ["downward", "peak"]
PLANTED_CLUSTER = list(SHAPES).index(PLANTED_SHAPE) + 1
ANIMALS = np.array(["x", "y"])
_SHAPE_SHARES = np.array([0.12, 0.3, 0.2, 0.15, 0.13, 0.1])
_BURSTS_PER_MIN, _CALLS_PER_BURST, _PAIR_SD = 6, 8, 0.2
_DRIFT_STEPS_S = (30, 300, 3000)


def drift(rng, duration_s, sd, steps_s=_DRIFT_STEPS_S):
    """A random function of time, which wanders on the scale of each of `steps_s`."""
    knots = [np.arange(-rng.uniform(0, step_s), duration_s + 2 * step_s, step_s) for step_s in steps_s]
    heights = [rng.normal(0, sd * np.sqrt(1.5 / len(steps_s)), len(own)) for own in knots]
    return lambda time_s: sum(np.interp(time_s, *line) for line in zip(knots, heights, strict=True))


def _moments(rng, duration_s, per_s, log_rate):
    """A Poisson process. It begins before the recording, which therefore starts in the midst of things."""
    seconds = np.arange(-120, duration_s)
    moments = np.repeat(seconds, rng.poisson(per_s * np.exp(log_rate(seconds))))
    return np.sort(moments + rng.random(len(moments)))


def _events(rng, duration_s, activity, planted):
    tables = []
    for name, (mean_s, share) in EVENTS.items():
        mean_s *= 2 if planted and name == PLANTED_EVENT else 1
        rate, length = drift(rng, duration_s, 0.5), drift(rng, duration_s, 0.3)
        start_s = _moments(rng, duration_s, share / EVENTS[name][0], lambda t, rate=rate: rate(t) + activity(t))
        end_s = start_s + mean_s * rng.lognormal(length(start_s) - 0.18, 0.6)
        actor = rng.integers(0, 2, len(start_s))
        columns = {"start_s": start_s.clip(0), "end_s": end_s.clip(max=duration_s)}
        table = pd.DataFrame({"event": name, **columns, "actor": ANIMALS[actor], "partner": ANIMALS[1 - actor]})
        tables.append(table[end_s > 0.001])
    return pd.concat(tables, ignore_index=True).round(4)


def _cover(events, name):
    return Spans.union(*events.loc[events.event == name, ["start_s", "end_s"]].to_numpy().T)


def _choices(rng, weights):
    return (rng.random(len(weights))[:, None] * weights.sum(axis=1, keepdims=True) > weights.cumsum(axis=1)).sum(axis=1)


def _calls(rng, duration_s, activity, events, planted):
    rate, voice = drift(rng, duration_s, 0.5), rng.normal(0, _PAIR_SD)
    episodes = _moments(rng, duration_s, _BURSTS_PER_MIN / 120, lambda t: rate(t) + activity(t) + voice)
    start_s = np.repeat(episodes, rng.geometric(1 / 2, len(episodes)))
    start_s = start_s + rng.normal(0, 5, len(start_s))
    if planted:
        own = _cover(events, PLANTED_EVENT)
        is_long = own.end - own.start > np.median(own.end - own.start)
        start_s = np.concatenate([start_s, own.start[is_long] + 0.1, own.start[is_long] + 3])
    start_s = np.sort(start_s)
    is_planted = planted & (_cover(events, PLANTED_EVENT).index(start_s) >= 0)
    sizes = rng.geometric(1 / np.where(is_planted, 1.7 * _CALLS_PER_BURST, _CALLS_PER_BURST))
    burst, firsts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
    n = len(burst)

    def wandering(sd):
        return rng.normal(0, _PAIR_SD) + drift(rng, duration_s, sd)(start_s)

    weights = _SHAPE_SHARES * np.exp(np.column_stack([wandering(0.4) for _ in SHAPES]))
    weights[is_planted, PLANTED_CLUSTER - 1] *= 20
    kind = np.where(rng.random(n) < 0.7, _choices(rng, weights)[burst], _choices(rng, weights[burst]))
    length_s = np.where(SHAPES[kind] == LONG_SHAPE, 1, 0.04) * rng.lognormal(0, 0.25, n)
    elapsed_s = np.append(0, np.cumsum(length_s + rng.uniform(0.04, 0.12, n)))
    starts = start_s[burst] + elapsed_s[:-1] - elapsed_s[firsts][burst]
    traits = {
        name: (wandering(0.5) + rng.normal(0, 0.7, len(sizes)))[burst] + rng.normal(size=n) for name in CALL_TRAITS
    }
    traits |= {name: rng.poisson(np.exp(traits[name] / 2 - 1)) for name in ("n_modulations", "n_jumps")}
    traits |= {measure.name: rng.random(n) < 0.15 + 0.1 * (kind % 2) for measure in CLASSES}
    traits["duration_ms"] = 1000 * length_s
    if planted:
        course = (np.arange(n) - firsts[burst] + 0.5) / sizes[burst]
        traits["mean_freq_hz"] += 5 * is_planted[burst]
        traits["slope_hz"] += 8 * course
    calls = pd.DataFrame({"start_s": starts, "end_s": starts + length_s, **traits}).round(4)
    calls = calls.assign(file="a.wav", shape=SHAPES[kind], caller=rng.choice(ANIMALS, len(sizes))[burst])
    # A burst that would run into an earlier one is dropped.
    ended_s = np.maximum.accumulate(np.append(-np.inf, calls.end_s.to_numpy()[firsts + sizes - 1]))[:-1]
    return calls[(start_s > ended_s + 0.8)[burst] & (calls.start_s > 0) & (calls.end_s < duration_s)]


def _speeds(rng, duration_s, events, calls, planted):
    time_s, usual = np.arange(0, duration_s, 0.5), np.log(5) + rng.normal(0, _PAIR_SD)
    if planted:
        own = events[events.event == PLANTED_EVENT]
        own = own[Spans.union(calls.start_s, calls.end_s).touches(own.start_s, own.end_s)]
        usual += 1 + (_cover(own, PLANTED_EVENT).index(time_s) >= 0)
    speeds = {animal: rng.lognormal(usual + drift(rng, duration_s, 0.4)(time_s), 0.4) for animal in ANIMALS}
    return pd.concat(
        pd.DataFrame({"time_s": time_s, "animal": animal, "speed_cm_s": speeds[animal]}) for animal in speeds
    )


def events_and_calls(rng, duration_s, activity, planted=False):
    events = _events(rng, duration_s, activity, planted)
    return events, _calls(rng, duration_s, activity, events, planted)


def unlinked_tables(rng, duration_s):
    """The events, calls and speeds of an experiment with no effect, without a run folder."""
    activity = drift(rng, duration_s, 0.5, steps_s=[10_000])
    events, calls = events_and_calls(rng, duration_s, activity)
    return events, calls, _speeds(rng, duration_s, events, calls, planted=False)


def write_own_run(folder, durations_s, calls):
    """A run whose recordings are no copies of another's, so that a study takes it."""
    write_run(folder, durations_s, calls)
    manifest = json.loads((folder / "run.json").read_text())
    manifest["audio"] = {file: manifest["audio"]["a.wav"] | {"sha256": str(folder / file)} for file in durations_s}
    (folder / "run.json").write_text(json.dumps(manifest))
    return usvnet.open_run(folder)


def write_clustered_run(folder, durations_s, calls, n_clusters):
    """`calls` has each one's `cluster`, from 1, and perhaps its `caller`. All such runs share one repertoire."""
    run, settings = write_own_run(folder, durations_s, calls), {"repertoire_id": "simulated", "n_clusters": n_clusters}
    with steps.writing_step(
        store_of(run), "cluster", {steps.CLUSTERS: run.calls[["call_id", "cluster"]]}, settings
    ) as step:
        pd.DataFrame({"cluster": range(1, n_clusters + 1), "name": ""}).to_csv(step / "summary.csv", index=False)
    if "caller" in calls:
        with steps.writing_step(store_of(run), "locate", {steps.LOCATIONS: run.calls[["call_id", "caller"]]}, {}):
            pass
    return run


def linked_experiment(folder, rng, minutes, planted=False, calling=1):
    """Write a run, link it, and return the tables. `calling` multiplies the rate of bursts.

    Planted: PLANTED_EVENT lasts longer, and calls gather in its longer bouts. There animals run faster, and bursts are
    longer, higher in pitch and more often of PLANTED_SHAPE. Bursts lead LED_EVENT, which lacks that shape.
    Slopes rise along every burst. Labels are the shapes, but FOLLOWING_TYPE replaces LOST_TYPES, and whatever follows
    a call of LEADING_TYPE's shape.
    """
    duration_s = 60 * minutes
    # As by day and night, calls and all events are more frequent at the same times.
    activity = drift(rng, duration_s, 0.5, steps_s=[10_000])
    events = _events(rng, duration_s, activity, planted)
    calls = _calls(rng, duration_s, lambda t: activity(t) + np.log(calling), events, planted)
    if planted:
        after_s = calls.end_s[calls.start_s.shift(-1) - calls.end_s > 2] + 0.3
        led = pd.DataFrame(
            {"event": LED_EVENT, "start_s": after_s, "end_s": after_s + 0.4, "actor": "x", "partner": "y"}
        )
        events = pd.concat([events, led], ignore_index=True)
        in_led = _cover(events, LED_EVENT).index((calls.start_s + calls.end_s) / 2) >= 0
        calls.loc[in_led & (calls["shape"] == PLANTED_SHAPE), "shape"] = "upward"
    calls["cluster"] = pd.Index(SHAPES).get_indexer(calls["shape"]) + 1
    calls["label"] = calls["shape"]
    if planted:
        follows = calls["shape"].shift() == LEADING_TYPE
        calls["label"] = calls["shape"].replace(LOST_TYPES, FOLLOWING_TYPE).mask(follows, FOLLOWING_TYPE)
    run = write_clustered_run(folder, {"a.wav": duration_s}, calls, len(SHAPES))
    _speeds(rng, duration_s, events, calls, planted).round(2).to_csv(folder / "speeds.csv", index=False)
    options = {"speeds": folder / "speeds.csv", "shuffles": 199, "seed": int(rng.integers(2**31))}
    return usvnet.link(run, events, figures=False, progress=False, **options).tables


@dataclass(frozen=True)
class Group:
    """Recordings of one animal each.

    Attributes:
        n_calls: Of each recording.
        animal_sd: Of the logarithm of a cluster's weight, between animals.
        calls_per_burst: On average. Most calls of a burst are of one cluster.
    """

    n_calls: tuple[int, ...]
    animal_sd: float = 0.2
    calls_per_burst: float = _CALLS_PER_BURST


def repertoire_calls(rng, group, n_clusters, preference=1):
    """`preference` multiplies the weight of every other cluster."""
    usual, tables = np.where(np.arange(n_clusters) % 2, preference, 1) / np.arange(2, n_clusters + 2), []
    for number, n in enumerate(group.n_calls):
        weights = usual * rng.lognormal(0, group.animal_sd, n_clusters)
        burst = np.cumsum(rng.random(n) < 1 / group.calls_per_burst)
        own, of_burst = (rng.choice(n_clusters, size, p=weights / weights.sum()) for size in (n, n + 1))
        start_s = 0.1 * np.arange(n) + burst
        cluster = 1 + np.where(rng.random(n) < 0.7, of_burst[burst], own)
        tables.append(pd.DataFrame({"file": f"{number}.wav", "start_s": start_s, "cluster": cluster}))
    calls = pd.concat(tables, ignore_index=True)
    return calls.assign(end_s=calls.start_s + 0.04).round(3)
