"""What each table of `usvnet link` holds, and what each of its columns means.

`LINK_TABLES` gives, by the file's path in the run, a description and the columns' meanings in the table's order.
"""

_EVENT = {"event": "The behaviour's name."}
_CALL = {"call_id": "The call, as in calls.csv."}
_BURST = {"burst_id": "The burst, as in bursts.csv."}
_ACTOR = {"animal": "The animal that acts. A mutual event counts for each of its animals."}
_TRAIT = {"trait": "A column of calls.csv."}
_BIN = {"start_s": "When the time bin starts, on the events' clock.", "end_s": "When it ends."}
_BOUT_TIMES = {"start_s": "When it starts, on the events' clock.", "end_s": "When it ends."}
_OBSERVED_IN_BIN = {"observed_s": "Seconds of analysed time in the bin."}
_DESIGN_EFFECT = {
    "design_effect": "How many observations are worth one independent one, since neighbours are alike. It is 1 or "
    "more, and widens the test."
}
_VERDICT = {
    "versus_chance": "above or below, if `p_corrected` is under 0.05. Otherwise at, which means not shown to differ. "
    "Empty if there was no test."
}
_BY_TOUCH = "It counts as the papers do, which favours long calls in brief events."
_PROFILE = {
    "total_s": "Seconds in which it went on. Bouts that overlap count once.",
    "n_events": "Its bouts that reach into the analysed time.",
    "mean_duration_s": "Their mean duration, within the analysed time.",
    "time_fraction": "`total_s` as a share of the analysed time.",
}
_IN_PERIOD = {
    "observed_s": "Seconds of analysed time in it.",
    "n_calls": "Calls whose middle lies in it.",
    "n_bursts": "Bursts whose first call does.",
    "rate_per_s": "`n_calls` over `observed_s`.",
    "calls_per_burst": "The mean number of calls in those bursts.",
    "distance_m": "The mean of the distances that the tracked animals went. Only where speeds are known.",
}
_COURSE = (
    _BURST
    | _TRAIT
    | {
        "n_calls": "Calls in the burst.",
        "slope_per_call": "The trait's change from one call to the next, by a least-squares line.",
        "correlation": "Pearson's correlation of the trait with the calls' order. It is 0 if the trait is constant.",
    }
)
_PLACE = {
    "x_cm": "From the middle of the cage's floor, to the right in the tracker's image.",
    "y_cm": "From the middle of the floor, towards the top of the image.",
}
_PATTERN = (
    "The trait's direction in the burst's first and second half, such as rise-fall (the paper's ∩). A half is flat "
    "only if its slope is exactly 0."
)
_STYLE = {"style": "The patterns of one, two or three traits, as in `duration_ms rise-fall + slope_hz fall-fall`."}


def _test(n: str, effect: str, p: str, family: str = "all the table's tests") -> dict[str, str]:
    """The columns with which every table of tests ends."""
    return {
        "n": n,
        "effect": effect,
        "p": f"The p-value before correction. {p}",
        "p_corrected": f"The p-value to report: corrected, by default by Bonferroni's method, over {family}.",
        "test": "The test's name.",
        "flag": "Why there is no p-value. Usually there were fewer than six observations.",
    }


def _touching(noun: str, key: dict[str, str]) -> tuple[str, dict[str, str]]:
    about = f"A row for each {noun} and each behaviour that it touches. {_BY_TOUCH}"
    return about, key | _EVENT | {"overlap_s": "The seconds that the two have in common."}


def _trends(length: str) -> tuple[str, dict[str, str]]:
    return (
        f"Does a trait rise or fall along the {length} bursts of a behaviour?",
        {"event": "The behaviour, or (all)."}
        | _TRAIT
        | {
            "slope_per_call": "The mean of the bursts' slopes.",
            "share_rising": "The share of the bursts in which the trait rises.",
        }
        | _test(
            f"The {length} bursts in it.",
            "The mean of the bursts' correlations between the trait and the calls' order.",
            "Wilcoxon's two-sided signed-rank test of those correlations, less any that are 0.",
        ),
    )


def _shares(units: str, kind: str) -> dict[str, str]:
    return {
        "n_in_event": f"The {units} in the behaviour, of any {kind}.",
        "share": f"This {kind}'s share of them, from 0 to 1.",
        "share_overall": f"Its share of all the {units}, in the behaviour or not: the chance level.",
    } | _DESIGN_EFFECT


def _marked(kind: str, noun: str, margin: str = "") -> dict[str, tuple[str, dict[str, str]]]:
    return {
        f"link/{kind}_events.csv": (
            f"A row for each {noun}. `link` does not detect these, but takes the events that mark them.{margin}",
            _EVENT
            | {"actor": "The animal that does it, if known."}
            | _BOUT_TIMES
            | {"n_calls": "Its calls.", "n_bursts": "Bursts whose first call is one of those."}
            | {name: f"The actor's place, if a tracker tells it. {meaning}" for name, meaning in _PLACE.items()}
            | {"in_corner": "1 if that place is within a fifth of the cage's side of two walls, and otherwise 0."},
        ),
        f"link/{kind}_calls.csv": (f"A row for each call that belongs to a {noun}.", _CALL | _BURST),
        f"link/{kind}_traits.csv": (
            f"Do the calls of a {noun} differ from all others? If you marked the events by their calls, this test "
            "only describes your choice.",
            _TRAIT
            | {
                "n_bursts": "The bursts that these calls are part of.",
                "mean": "The trait's mean in these calls.",
                "mean_outside": "Its mean in all other calls.",
            }
            | _DESIGN_EFFECT
            | _test("These calls.", _IN_POOLED_SDS, _MANN_WHITNEY),
        ),
    }


_IN_POOLED_SDS = "`mean` less `mean_outside`, in pooled standard deviations."
_MANN_WHITNEY = "Mann-Whitney's two-sided test, with its variance multiplied by `design_effect`."
_FISHER = "Fisher's exact test (twice the smaller tail), after each count is divided by `design_effect`."

_COUNTS = {
    "overlap.csv": (
        "A row for each behaviour: how much calling goes with it. A ratio over nothing is empty, never 0.",
        _EVENT
        | {
            "n_calls": f"Calls that touch it. {_BY_TOUCH}",
            "rate_per_s": "Its call rate: `n_calls_in_event` over `total_s`.",
            "event_fraction": "The share of its time in which a call sounds.",
            "call_fraction": "The share of all calling time that lies in it.",
            "total_s": _PROFILE["total_s"],
            "share_of_calls": "`n_calls` over all calls, so it too counts by touch.",
            "n_bursts": "Bursts that touch it.",
            "event_fraction_in_bursts": "The share of its time that bursts cover.",
            "burst_fraction": "The share of all the bursts' time that lies in it.",
            "n_calls_in_event": "Calls whose middle lies in it. Rates and tests use this count.",
            "n_bursts_in_event": "Bursts whose first call is in it.",
        },
    ),
    "contexts.csv": _touching("call", _CALL),
    "link/burst_contexts.csv": _touching("burst", _BURST),
    "link/calls_in_events.csv": (
        "A row for each call and each behaviour in which its middle lies. Use it for your own statistics. "
        "`usvnet export` joins it to the calls.",
        _CALL | _EVENT,
    ),
    "link/bursts_in_events.csv": (
        "A row for each burst and each behaviour that its first call is in.",
        _BURST | _EVENT,
    ),
    "link/profile.csv": (
        "A row for each behaviour: how much of it there was.",
        _EVENT | _PROFILE | {"observed_s": "The analysed time: seconds with both audio and scored behaviour."},
    ),
    "link/profile_by_animal.csv": (
        "A row for each behaviour and actor. Events in which the animals' names are unsure are left out, with a "
        "warning. If they are over a tenth, neither table by animal is made.",
        _EVENT | _ACTOR | _PROFILE,
    ),
    "link/overlap_by_animal.csv": (
        "A row for each behaviour and actor: the calls during that animal's own bouts, whoever called.",
        _EVENT
        | _ACTOR
        | {
            "n_calls_in_event": "Calls whose middle lies in those bouts.",
            "rate_per_s": "Those calls for each second of the bouts.",
            "share_of_calls": f"The share of all calls that touch the bouts. {_BY_TOUCH}",
            "share_of_events": "The share of the bouts that a call touches.",
        },
    ),
    "link/bouts.csv": (
        "A row for each event that reaches into the analysed time. The Review tab draws them.",
        _EVENT | _BOUT_TIMES | {"actor": "The animal that acts, if known.", "partner": "The animal that it acts on."},
    ),
    "link/recordings.csv": (
        "A row for each recording: where it lies on the events' clock.",
        {"file": "The recording."}
        | _BOUT_TIMES
        | {
            "rate": "Seconds on the events' clock for each second of audio. It is 1 unless sync points show a drift.",
            "reason": "Why it was left out. Empty if it was used.",
        },
    ),
    "link/call_times.csv": (
        "A row for each call of the run, on the events' clock.",
        _CALL
        | _BOUT_TIMES
        | {"reason": "Why it was left out, such as duplicate or outside the analysed time. Empty if it counts."},
    ),
    "link/not_made.csv": (
        "A row for each analysis that these inputs do not allow.",
        {"analysis": "Its name.", "reason": "What it needs."},
    ),
}
_OVER_TIME = {
    "link/timeline.csv": (
        "A row for each time bin.",
        _BIN
        | _OBSERVED_IN_BIN
        | {"night_s": "Those of them that are night. Empty if the nights are unknown."}
        | {name: _IN_PERIOD[name] for name in ("n_calls", "n_bursts", "rate_per_s")},
    ),
    "link/timeline_events.csv": (
        "A row for each behaviour and time bin.",
        _EVENT
        | _BIN
        | {
            "n": "Its bouts that reach into the bin. Bouts that overlap count as one.",
            "time_fraction": "The share of the bin's analysed time that it takes.",
        },
    ),
    "link/day_night.csv": (
        "A row for all the days, and one for all the nights.",
        {"phase": "day or night."} | _IN_PERIOD,
    ),
    "link/nights.csv": (
        "A row for each night.",
        {"night": "Its number, counted from the start of the experiment, whatever `--from-s` says."}
        | _BOUT_TIMES
        | _IN_PERIOD,
    ),
    "link/distances.csv": (
        "A row for each animal whose speeds are known.",
        {
            "animal": "The animal.",
            "distance_m": "How far it went in the analysed time.",
            "tracked_s": "The seconds in which that could be measured.",
        },
    ),
    "link/timeline_distances.csv": (
        "A row for each such animal and time bin.",
        {"animal": "The animal."}
        | _BIN
        | _OBSERVED_IN_BIN
        | {"tracked_s": "Those in which it was tracked.", "distance_m": "How far it went. Empty if it was not seen."},
    ),
}
_TIMING = {
    "link/time_shift.csv": (
        "Does a behaviour hold more calls, or fewer, than it would by chance?",
        _EVENT
        | {
            "window_s": "About how long the windows are within which the shuffles shift the calls.",
            "n_expected": "The mean number of calls in the behaviour, over the shuffles.",
            "n_low": "The 2.5th percentile of the shuffles' numbers.",
            "n_high": "Their 97.5th percentile.",
        }
        | _test(
            "The calls that are really in it.",
            "`n` over `n_expected`. Chance gives 1.",
            "Two-sided: the share of the shuffles, the real data counted as one, that lie as far from their mean. It "
            "cannot be under 1 / (shuffles + 1).",
            "the tests of one `window_s`",
        ),
    ),
    "link/before_after.csv": (
        "Does a behaviour come just before calls, or just after? Each call votes for the second before it or the "
        "second after it, whichever holds more of the behaviour.",
        _EVENT
        | {
            "n_event_before": "Calls that vote for before.",
            "n_event_after": "Calls that vote for after.",
            "paper_confidence": "0, 90, 95 or 99, by the paper's own rule, which takes the calls for independent.",
        }
        | _test(
            "The bursts in which some call votes.",
            "The votes for after less those for before, over all votes: from -1 (always before) to 1 (always after).",
            "A two-sided test in which each burst's summed votes are as likely to have either sign, by the normal "
            "approximation with a continuity correction.",
        ),
    ),
    "link/with_calls.csv": (
        "Are bouts longer, or is the actor faster, when there are calls? A bout has calls if any call touches it, in "
        "the shuffles too. Bouts that the analysed time cuts short are left out.",
        _EVENT
        | _ACTOR
        | {
            "measure": "duration_s, or the actor's mean speed_cm_s. A bout with no actor has the mean of all animals.",
            "n_with": "Bouts with calls.",
            "n_without": "Bouts without.",
            "mean_with": "The measure's mean in the bouts with calls.",
            "mean_without": "Its mean in those without.",
            "p_mann_whitney": "The paper's one-sided test. Do not report it as evidence: long bouts hold more calls "
            "by chance alone.",
            "p_shuffle": "The share of the shuffles, the real data counted as one, whose Mann-Whitney U is as high. "
            "In a shuffle, calls fall at random until as many bouts have one as really do.",
            "effect_by_chance": "The shuffles' mean `effect`. Compare `effect` with this, and not with 0.",
        }
        | _DESIGN_EFFECT
        | _test(
            "All the bouts.",
            "The rank-biserial correlation, from -1 to 1. It is positive if bouts with calls rank higher.",
            "One-sided: the normal tail, with the shuffles' mean and their variance times `design_effect`. Unlike "
            "`p_shuffle`, it can be small enough to survive correction.",
            "the tests of one `measure`",
        ),
    ),
}
_USAGE = {
    "link/usage.csv": (
        "Is a shape, type or cluster used above or below chance in a behaviour?",
        {
            "kind": "shape, type or cluster.",
            "caller": "The animal to whose calls the row is confined, or (all).",
            "role": "actor or partner, if a call is in the behaviour only when its caller had that role; or (all). "
            "For a claim about roles, use role_usage.csv.",
        }
        | _EVENT
        | {"type": "The shape, the type or the cluster's number."}
        | _shares("calls", "type")
        | _test(
            "The calls of this type in the behaviour.",
            "`share` over `share_overall`. Chance gives 1.",
            _FISHER,
            "the tests of one `kind`, `caller` and `role`",
        )
        | _VERDICT,
    ),
    "link/call_roles.csv": (
        "A row for each call and each behaviour that it is in. It needs `usvnet locate`.",
        _CALL
        | _EVENT
        | {
            "caller": "The animal that made the call. Empty if that could not be told.",
            "role": "actor, partner, or both in a mutual event. Empty if unknown.",
        },
    ),
    "link/role_usage.csv": (
        "Is a cluster, or a group of clusters, used above or below chance in a behaviour and role?",
        {
            "kind": "cluster or group.",
            "type": "The cluster's number, or the group's name, such as 22 kHz.",
            "group": "The group that the cluster belongs to. Empty unless the clusters are ARBUR's.",
        }
        | _EVENT
        | {
            "role": "actor or partner: the pinned rat is the partner in pinning. (all) is every call in the behaviour, "
            "with a caller or not. partner vs actor sets the partner's calls against the actor's.",
            "n_in_role": "The calls in that behaviour and role, of any type.",
            "share": "This type's share of them. A role's share includes its part of the calls that have no caller, "
            "so it need not equal `n` over `n_in_role`.",
            "share_expected": "The share that chance would give, from the same callers' calls.",
        }
        | _DESIGN_EFFECT
        | _test(
            "The calls of this type in that behaviour and role.",
            "`share` over `share_expected`. Chance gives 1.",
            f"{_FISHER} The callers' tables are first joined into one with Mantel and Haenszel's mean and variance. "
            "For a role it is the larger of two p-values, without and with the calls that have no caller, and 1 if "
            "they disagree in direction.",
            "the tests of one `kind`",
        )
        | _VERDICT,
    ),
}
_BURSTS = {
    "link/burst_traits.csv": (
        "Do the bursts in a behaviour differ from all other bursts?",
        _EVENT
        | {
            "trait": "A column of bursts.csv.",
            "n_touching": "Bursts that touch the behaviour, as the paper counts them. They are not tested.",
            "mean_touching": "The trait's mean in those.",
            "mean": "Its mean in the bursts whose first call is in the behaviour.",
            "mean_outside": "Its mean in all other bursts.",
        }
        | _DESIGN_EFFECT
        | _test("The bursts in the behaviour.", _IN_POOLED_SDS, _MANN_WHITNEY),
    ),
    "link/burst_courses.csv": (
        "A row for each trait of each long burst, which by default has eight calls or more.",
        _COURSE | {"pattern": _PATTERN},
    ),
    "link/short_burst_courses.csv": (
        "A row for each trait of each short burst, which by default has three to seven calls.",
        _COURSE,
    ),
    "link/burst_trends.csv": _trends("long"),
    "link/short_burst_trends.csv": _trends("short"),
    "link/intonation.csv": (
        "Which way does a trait go in each half of a long burst?",
        _TRAIT
        | {"pattern": _PATTERN, "share": "The share of the long bursts that have this pattern."}
        | _test(
            "The long bursts with this pattern.",
            "`n` over a quarter of the long bursts that have no flat half. Chance gives 1.",
            "The two-sided binomial test against that quarter.",
        ),
    ),
    "link/burst_styles.csv": (
        "The 20 commonest styles of long burst, for each of one, two and three traits.",
        {"n_traits": "The traits in the style.", "rank": "Its place among the styles of that many traits."}
        | _STYLE
        | {
            "n": "The long bursts of this style.",
            "n_long_bursts": "All long bursts.",
            "share": "`n` over `n_long_bursts`.",
            "share_if_independent": "The share if the traits' patterns were unrelated. Traits that measure much the "
            "same thing often go together.",
        },
    ),
    "link/style_usage.csv": (
        "Is one of those styles used above or below chance in a behaviour?",
        _EVENT
        | _STYLE
        | _shares("long bursts", "style")
        | _test(
            "The long bursts of this style in the behaviour.", "`share` over `share_overall`. Chance gives 1.", _FISHER
        ),
    ),
    "link/intervals.csv": (
        "A histogram of the silences under 2 s between calls.",
        {"from_ms": "The bin's lower edge.", "to_ms": "Its upper edge.", "n": "The silences in it."},
    ),
    "link/interval_percentiles.csv": (
        "Percentiles of those silences.",
        {"percentile": "50, 90, 95 or 99.", "interval_ms": "The silence at that percentile.", "n": "All the silences."},
    ),
    "link/burst_sweep.csv": (
        "A row for each behaviour and each silence that might be chosen to end a burst.",
        _EVENT
        | {
            "gap_ms": "That silence.",
            "n_bursts": "The bursts that it would give in the whole experiment.",
            "event_fraction": "The share of the behaviour's time that they would cover.",
        },
    ),
    "link/burst_plateau.csv": (
        "A row for each behaviour: the gap beyond which bursts hardly grow. To use it, set `burst_gap_ms` and detect "
        "again.",
        {
            "event": "The behaviour. The first row, (all), has the mean growth of those with 20 calls or more.",
            "n": "The calls that touch it. For (all), the sum over those behaviours.",
            "gap_ms": "The least multiple of 250 ms after which no step of 250 ms adds 5% to the time covered.",
        }
        | {
            f"growth_after_{gap_ms}_ms": f"The time covered at a gap of {gap_ms + 250} ms, over that at {gap_ms} ms."
            for gap_ms in range(0, 2000, 250)
        }
        | {"flag": "Why there is no gap."},
    ),
}
_PLACES = {
    "link/call_places.csv": (
        "A row for each call that has a place. One microphone cannot tell who called, so a call has one only if a "
        "tracker saw all the animals within 10 cm of each other.",
        _CALL
        | _BURST
        | _PLACE
        | {
            "distance_cm": "From there to the microphone. Empty without `--microphone`.",
            "mean_power_db": "As in calls.csv.",
            "peak_power_db": "As in calls.csv.",
        },
    ),
    "link/power_by_distance.csv": (
        "Are calls fainter far from the microphone? Each burst gives one mean power and one mean distance.",
        _TRAIT
        | {
            "n_calls": "Calls with a place.",
            "db_per_doubling": "The change in power at twice the distance. It would be -6 in open air. Faint calls far "
            "away go undetected, which flattens it.",
        }
        | _DESIGN_EFFECT
        | _test(
            "Bursts with a place.",
            "Spearman's correlation of power with distance.",
            "The two-sided t test of that correlation, as if there were `n` over `design_effect` bursts.",
        ),
    ),
    "link/body_surface.csv": (
        "A row for each animal of a tracker's database: its size, in about 4,000 masks drawn at random from all.",
        {
            "animal": "The animal.",
            "surface_cm2": "Its mean area seen from above. An animal that rears or curls up looks smaller.",
            "sd_cm2": "That area's standard deviation.",
            "n_masks": "The masks that were measured.",
        },
    ),
    **_marked("urination", "urination"),
    **_marked("wall_jump", "wall jump", " A tracker marks only the top of a jump, so calls within 0.5 s of it count."),
}

LINK_TABLES: dict[str, tuple[str, dict[str, str]]] = _COUNTS | _TIMING | _USAGE | _BURSTS | _OVER_TIME | _PLACES
