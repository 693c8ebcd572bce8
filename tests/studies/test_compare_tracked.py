"""The tables of `compare` that need nights, actors, a tracker's positions and masks, or marked events."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

import usvnet
from usvnet.stats.groups import covariate_tests
from usvnet.studies.compare import step

from simulators.tracker import TrackerEvent as Event
from simulators.tracker import write_database
from studies.made_up import make_run, two_groups, write_events, write_study

SURFACES_PX = {"a": (600, 660, 750), "b": (450, 480, 570)}
CALLS_IN_SECOND_NIGHT = {"a": (20, 18, 16), "b": (2, 5, 3)}


def write_cage(folder, group, number):
    """A minute, with nights at 0-20 and 30-50 s. Group b is smaller, and lives twice as far from the microphone.

    Power depends on the distance alone. Animal 1 chases for 3 s or more, and animal 2 for 1 s. Only group a urinates.
    """
    name, rng = f"{group}{number}", np.random.default_rng([ord(group), number])
    seconds = np.concatenate([np.arange(30), 30 + np.arange(CALLS_IN_SECOND_NIGHT[group][number]), np.arange(50, 60)])
    x_cm = rng.uniform(*{"a": (5, 20), "b": (-20, -5)}[group], 60)
    power_db = -20 * np.log10(np.hypot(25 - x_cm, 10))[seconds] + 0.1 * number
    make_run(folder / name, len(seconds), start_s=seconds + 0.5, end_s=seconds + 0.54, mean_power_db=power_db)
    places = dict.fromkeys((1, 2), np.column_stack([256 + 5.7 * x_cm, np.full(60, 208)]).repeat(30, axis=0))
    events = [Event("night", 0, 599), Event("night", 900, 1499), Event("Train2", 300, 329, 2, 1)]
    events += [Event("Train2", 0, 30 * (3 + number + 6 * (group == "b")) - 1, 1, 2)]
    events += [Event("Urinate USV", 1500, 1679, 1)] * (group == "a")
    areas = {1: [SURFACES_PX[group][number] - 30], 2: [SURFACES_PX[group][number] + 30]}
    write_database(folder / f"{name}.sqlite", events, 1800, places, mask_pixels=areas)
    events = {"file": f"{name}.sqlite", "offset_s": 0, "microphone": "25,0,10", "shuffles": 0}
    return {"run": name, "pair": name, "group": group, "events": events}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracked")
    experiments = [write_cage(folder, group, number) for group in "ab" for number in range(3)]
    return write_study(folder, experiments, traits=["mean_power_db"])


@pytest.fixture(scope="module")
def compared(study):
    """The tables, and the figures by name, not yet drawn."""
    figures = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(step, "write_figures", lambda planned, *_: figures.update({each.name: each for each in planned}))
        return usvnet.compare(study, study.with_name("out"), progress=False), figures


@pytest.fixture(scope="module")
def tables(compared):
    return compared[0]


def row(table, **values):
    (found,) = table.query(" and ".join(f"{name} == {value!r}" for name, value in values.items())).itertuples()
    return found


def test_nights_are_compared_one_by_one_and_with_each_other(tables):
    a, b = (3 * np.array(CALLS_IN_SECOND_NIGHT[group]) for group in "ab")
    second = row(tables["nights"], context="night 2", measure="calls_per_min")
    # One call in the 20 s of a night is 3 a minute.
    p = stats.ttest_ind(np.log(a + 3), np.log(b + 3), equal_var=False).pvalue
    assert (second.mean_a, second.mean_b, second.p) == pytest.approx((54, 10, p))
    assert row(tables["nights"], context="night 1", measure="calls_per_min").difference == 0
    later = row(tables["between_nights"], within="group=b", b="night 2", measure="calls_per_min")
    assert (later.a, later.p) == ("night 1", pytest.approx(stats.ttest_1samp(np.log((b + 3) / 63), 0).pvalue))
    change = row(tables["night_interactions"], context="night 2 against night 1")
    assert change.mean_b == pytest.approx(np.log2((b / 3 + 0.5) / 20.5).mean())


def test_cage_mates_are_shown_apart_and_tested_together(tables, study):
    own = tables["animal_values"].query("pair == 'a0' and context == 'Train2' and measure == 'mean_duration_s'")
    assert dict(zip(own.animal, own.value, strict=True)) == {"1": 3, "2": 1}
    durations = row(tables["behaviour_by_animal"], context="Train2", measure="mean_duration_s")
    p = stats.ttest_ind([2, 2.5, 3], [5, 5.5, 6], equal_var=False).pvalue
    assert (durations.n, durations.n_values_a, durations.p) == (6, 6, pytest.approx(p))
    assert row(tables["behaviour_by_animal"], context="Urinate USV", measure="time_fraction").mean_b == 0
    as_papers = usvnet.compare(study, test="pooled", progress=False)["body_surface"].iloc[0]
    animals = [np.add.outer(SURFACES_PX[group], [-30, 30]).ravel() for group in "ab"]
    assert (as_papers.n, as_papers.p) == (12, pytest.approx(stats.mannwhitneyu(*animals).pvalue))


def test_a_difference_in_power_that_distance_explains_vanishes_at_equal_distance(tables):
    assert tables["traits"].difference.item() < -6
    assert tables["traits"].p.item() < 0.001
    assert row(tables["power_at_equal_distance"], measure="power_at_equal_distance_db").difference == pytest.approx(
        0, abs=0.01
    )
    assert tables["power_by_distance"].mean_b.tolist() == pytest.approx([-6.02, -6.02], abs=0.01)
    assert tables["body_surface"][["mean_a", "mean_b"]].to_numpy()[0] * 5.7**2 == pytest.approx([670, 500])


@pytest.mark.parametrize("paired", [False, True])
def test_a_difference_at_equal_body_surface(paired):
    """Against the formula of MacKinnon and White (1985), from fits that each leave one pair out."""
    rng = np.random.default_rng(0)
    x = [rng.normal(20, 2, 6), rng.normal(16, 2, 6)]
    y = [0.5 * x[0] + rng.normal(0, 0.1, 6), 0.5 * x[1] - 3 + rng.normal(0, 0.1, 6)]
    columns = [np.ones(6), x[1] - x[0]] if paired else [np.ones(12), np.repeat([0, 1], 6), np.concatenate(x)]
    design, values = np.column_stack(columns), y[1] - y[0] if paired else np.concatenate(y)
    whole = np.linalg.lstsq(design, values, rcond=None)[0]
    others = [np.linalg.lstsq(np.delete(design, i, 0), np.delete(values, i), rcond=None)[0] for i in range(len(values))]
    t = (whole / np.sqrt(np.square(others - whole).sum(axis=0)))[-2:]
    estimates, tests = zip(*covariate_tests(x, y, paired), strict=True)
    assert estimates == pytest.approx((-3, 0.5), abs=0.2)
    assert [test.p for test in tests] == pytest.approx(2 * stats.t.sf(np.abs(t), len(values) - len(columns)))
    assert covariate_tests([np.ones(6), np.ones(6)], y, paired) == []


def test_a_cage_without_urination_has_none_and_activity_is_the_pairs_mean(tables):
    bursts = row(tables["urination_and_jumps"], context="urination", measure="bursts_per_min")
    assert (bursts.mean_a, bursts.mean_b, bursts.n_pairs_b) == (6, 0, 3)
    assert "wall jumps" in row(tables["not_made"], analysis="wall_jump").reason
    # Of group b, two pairs still call at 32.5 s.
    assert row(tables["activity"], within="group=b", start_s=32.5).calls_per_min == pytest.approx(120 * 2 / 3)


def test_the_figures(compared):
    figures = compared[1]
    assert len(figures["body_surface-group"].draw().axes[0].collections[-1].get_offsets()) == 12
    surfaces = figures["power_by_body_surface-group"].draw().axes[0].lines[1].get_xdata()
    assert surfaces * 5.7**2 == pytest.approx(SURFACES_PX["b"])
    assert [tick.get_text() for tick in figures["nights-group"].draw().axes[0].get_xticklabels()][:2] == [
        "night 1",
        "night 2",
    ]
    for name in ("between_nights", "power_by_distance", "activity"):
        assert figures[name].draw().axes[0].has_data()


def test_older_links_and_cut_nights_are_left_out_with_a_warning(study, tables, tmp_path, caplog):
    copy = shutil.copytree(study.parent, tmp_path / "copy")
    path = copy / "a0/link/step.json"
    record = json.loads(path.read_text())
    new = ("not_made", "nights", "urination")
    path.write_text(
        json.dumps(record | {"files": [name for name in record["files"] if not any(own in name for own in new)]})
    )
    usvnet.link(copy / "b0", copy / "b0.sqlite", offset_s=0, to_s=35, shuffles=0, figures=False)
    experiments = tables["experiments"][["experiment", "pair", "group"]].rename(columns={"experiment": "run"})
    found = usvnet.compare(write_study(copy, experiments.to_dict("records"), traits=["mean_power_db"]), progress=False)
    second = row(found["nights"], context="night 2", measure="calls_per_min")
    assert (second.n_pairs_a, second.n_pairs_b) == (2, 2)
    assert row(found["urination_and_jumps"], measure="events_per_min").n_pairs_a == 2
    assert "a0: left out of `nights`. The links are from an earlier usvnet" in caplog.text
    assert "half of it was analysed: night 2 of b0" in caplog.text
    assert "b0: left out of `power_by_distance`. Say where the microphone was" in caplog.text


def test_styles_and_trends(tmp_path):
    # 16 long bursts. Those in the chase, the first 8, rise; and so do the next few, more of them in group b.
    def own(group, number):
        n_rising = {"a": 8, "b": 12}[group] + number
        start_s = (4 * np.arange(16)[:, None] + 1 + 0.1 * np.arange(8)).ravel()
        slopes = np.ravel([np.arange(8)] * n_rising + [-np.arange(8)] * (16 - n_rising))
        return {"n_calls": 128, "durations_s": (64,), "start_s": start_s, "end_s": start_s + 0.04, "slope_hz": slopes}

    events = {"file": write_events(tmp_path / "events.csv", ("chase", 0, 32)), "shuffles": 0}
    experiments = [each | {"events": events} for each in two_groups(tmp_path, own=own)]
    tables = usvnet.compare(write_study(tmp_path, experiments, traits=["slope_hz"]), progress=False)
    rising = tables["burst_styles"].iloc[0]
    assert (rising.measure, rising.mean_a, rising.mean_b) == ("slope_hz rise-rise", 9 / 16, 13 / 16)
    in_chase = row(tables["burst_styles_in_contexts"], within="group=a", measure="slope_hz rise-rise")
    assert (in_chase.mean_a, in_chase.mean_b) == (1 / 8, 1)
    trend = row(tables["long_burst_trends_per_group"], within="group=b", context="(all)")
    assert (trend.mean_b, trend.p) == pytest.approx((10 / 16, stats.ttest_1samp([8, 10, 12], 0).pvalue))
    assert row(tables["long_burst_trends"], context="(all)").difference == pytest.approx(0.5)
    assert "3 to 7 calls" in row(tables["not_made"], analysis="short_burst_trends").reason


@pytest.mark.parametrize("actors", [("left", "right"), ("Ann", "Bo")])
def test_sides_are_no_animals_and_a_partner_that_never_acts_is_one(tmp_path, actors):
    experiments = []
    for name in ("a0", "a1", "b0", "b1"):
        make_run(tmp_path / name, 30)
        (tmp_path / f"{name}.csv").write_text(f"event,start_s,end_s,actor,partner\nfollow,0,6,{','.join(actors)}\n")
        events = {"file": f"{name}.csv", "shuffles": 0, "from_s": 0, "to_s": 60}
        experiments.append({"run": name, "pair": name, "group": name[0], "events": events})
    tables = usvnet.compare(write_study(tmp_path, experiments), progress=False)
    if actors[0] == "left":
        assert "behaviour_by_animal" not in tables
    else:
        # A tenth of Ann's time, and none of Bo's.
        shares = row(tables["behaviour_by_animal"], context="follow", measure="time_fraction")
        assert shares.mean_a == pytest.approx(0.05)
