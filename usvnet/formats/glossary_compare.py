"""What each table of `usvnet compare` holds, and what each of its columns means.

Most tables of tests have the same columns, which `COMPARE_COLUMNS` explains once. `COMPARE_TABLES` gives, by the file's
name, a description and the columns that are the table's own or mean something else there.
"""

COMPARE_COLUMNS = {
    "factor": "What is compared: group, genotype, sex or age. Within a group it is context, night or the like.",
    "within": "The factors that are held the same on both sides, as in `sex=F, age=3 months`.",
    "context": "The behaviour to which the row is confined. Empty for the whole experiment.",
    "measure": "What was measured.",
    "a": "One side of the comparison. Of two levels, the one that comes first in the study file.",
    "b": "The other side.",
    "n": "The pairs in the test, each counted once. In a pooled test, the calls or bursts.",
    "n_pairs_a": "The pairs on side `a`.",
    "n_pairs_b": "The pairs on side `b`.",
    "n_values_a": "The calls, bursts, animals or sessions behind side `a`.",
    "n_values_b": "Those behind side `b`.",
    "mean_a": "The mean of the pairs' means on side `a`. Under `--test mixed` it is the model's mean, and in a pooled "
    "test that of all calls.",
    "mean_b": "The same for side `b`.",
    "difference": "`mean_b` less `mean_a`.",
    "ci_low": "The lower end of the difference's 95% interval, not corrected for multiple tests. Only `--test pairs` "
    "and `mixed` give one, and not for rates.",
    "ci_high": "Its upper end.",
    "effect": "The difference in pooled standard deviations: of the calls or bursts, or of the pairs where a session "
    "has one value. By default a rate's is on the logarithmic scale. The heat maps show this.",
    "p": "The two-sided p-value before correction.",
    "p_corrected": "The p-value to report: corrected, by default by Bonferroni's method, over all this table's tests "
    "of this `factor`.",
    "n_tests": "The number of those tests.",
    "test": "The test that was made. If it ends in `variance raised for few calls`, p is larger than a plain test's. A "
    "few pairs with few calls can all miss a rare kind of call, and then agree too well. So the variance of a side's "
    "means is never taken to be under half of what chance adds to it for having fewer calls than the other side.",
    "statistic": "That test's statistic, such as t.",
    "df": "Its degrees of freedom, if it has any. For an F test, the numerator's.",
    "flag": "Why there is no p-value: a side has under 3 pairs, nothing varies, the model did not converge, or what is "
    "counted is so rare that under 10 are expected on one side.",
    "also_differs": "Other factors in which the two sides differ, and which may be the cause of a difference.",
}

_WHO = {
    "experiment": "Its `name` in the study file, or else its run.",
    "pair": "The animals, as the study file names them.",
} | dict.fromkeys(("group", "genotype", "sex", "age"), "As in the study file, if it is given there.")
_TABLE = {"table": "The table of tests that the row belongs to."}
_SHARES = {"shapes": "shape and class of call", "types": "call type", "clusters": "cluster"}
_NEEDS = {"types": " All the runs need types of one scheme.", "clusters": " The runs must share one repertoire."}
_OF_CALLS = {"traits": "the calls' traits", "bursts": "the bursts' traits"} | {
    name: f"the share of each {noun}" for name, noun in _SHARES.items()
}
_AGAINST_ZERO = {"a": "none, which stands for 0.", "b": "found, the pairs' values."}
_MARKED = {"context": "urination or wall jumps."}

_BETWEEN_LEVELS: dict[str, tuple[str, dict[str, str]]] = {
    "rates": ("Do the groups differ in calls and bursts per minute?", {}),
    **{name: (f"Do the groups differ in {what}?{_NEEDS.get(name, '')}", {}) for name, what in _OF_CALLS.items()},
    "components": ("Do the groups differ in the first four principal components of the 16 standardised traits?", {}),
    "distance": ("Do the groups differ in the metres that an animal travels each minute?", {}),
    "behaviour": ("Do the groups differ in a behaviour's share of the time, its rate or its bouts' mean duration?", {}),
    "calling_by_context": (
        "Do the groups differ in how much they call during a behaviour?",
        {"measure": "rate_per_s, event_fraction or call_fraction, as in a run's overlap.csv."},
    ),
    **{
        f"{name}_by_context": (f"During a behaviour, do the groups differ in {what}?", {})
        for name, what in _OF_CALLS.items()
    },
    "context_interactions": (
        "Does a trait change from one behaviour to another more in one group than in the other? Each pair's value is "
        "its mean in `context` less its mean in `baseline`.",
        {
            "baseline": "The behaviour from which the change is measured.",
            "effect": "The difference between the groups' changes, in standard deviations of the calls.",
        },
    ),
    "intonation": (
        "Do the groups differ in the share of long bursts in which a trait takes a pattern?",
        {"context": "The pattern, such as rise-fall."},
    ),
    "burst_styles": (
        "Do the groups differ in the share of long bursts that have a style? The study's 20 commonest styles of one, "
        "of two and of three traits are tested.",
        {},
    ),
    **{
        f"{length}_burst_trends": (
            f"Do the groups differ in how a trait rises or falls along {length} bursts? A burst's value is the trait's "
            "correlation with the calls' order.",
            {},
        )
        for length in ("long", "short")
    },
    "nights": (
        "Do the groups differ in call rate, burst rate, calls per burst or distance, night by night? A night counts if "
        "the time analysed in it is at least half of the experiment's longest night.",
        {"context": "One night, all nights, or day."},
    ),
    "night_interactions": (
        "Does the call rate change between nights more in one group than in the other? Use this to say that the groups "
        "differ only on one night.",
        {
            "context": "The two periods, as in night 2 against night 1.",
            "measure": "log2_rate_ratio, which is 1 for twice the rate. Half a call is added to each count.",
        },
    ),
    "behaviour_by_animal": (
        "Do the groups differ in what each animal did as the actor? The dots are animals, but the default test takes "
        "each cage's mean.",
        {},
    ),
    "body_surface": (
        "Do the groups differ in size? The dots are animals, and the default test takes each cage's mean.",
        {},
    ),
    "power_at_equal_distance": (
        "Do the groups differ in their calls' distance to the microphone, or in power once that is allowed for? Power "
        "is moved to the study's mean distance, along the slope that calls show within experiments.",
        {},
    ),
    "power_by_body_surface": (
        "Do the groups differ in power at equal size? It is an analysis of covariance on the pairs, with HC3 standard "
        "errors, under every `--test`. If the groups hardly overlap in size, no test can tell size from group, and the "
        "intervals are wide.",
        {
            "measure": "db_at_equal_surface is `b` less `a` in mean power. db_per_cm2 is the slope of power on size.",
            "estimate": "That difference or slope.",
            "ci_low": "The lower end of its 95% interval.",
        },
    ),
    "urination_and_jumps": (
        "Do the groups differ in the rate of these events or of their bursts, or in the share of the events that have "
        "calls or lie in a corner?",
        _MARKED,
    ),
    "urination_and_jump_traits": ("Do the groups differ in the traits of these events' calls?", _MARKED),
    "overall": (
        "Do three or more levels differ at all? It has one test for each measure of the tables that compare levels.",
        _TABLE | {"effect": "Eta squared: the share of the variance that lies between the levels."},
    ),
}
_WITHIN_GROUPS: dict[str, tuple[str, dict[str, str]]] = {
    **{
        f"{name}_between_contexts": (f"Within a group, do the behaviours `a` and `b` differ in {_OF_CALLS[name]}?", {})
        for name in ("traits", "bursts", "shapes")
    },
    "with_calls": (
        "Within a group, are bouts longer or faster when they hold calls?",
        {
            "a": "by chance: each pair's `effect_by_chance` from link/with_calls.csv. Under another `--test`, without "
            "calls: its mean in the bouts that have none.",
            "b": "found: each pair's `effect` from that table. Under another `--test`, with calls.",
        },
    ),
    "between_nights": ("Within a group, does a night differ from the first, or all nights from the day?", {}),
    "power_by_distance": ("Within a group, does power change at twice the distance to the microphone?", _AGAINST_ZERO),
    "burst_styles_in_contexts": ("Within a group, is a style's share in a behaviour unlike its share outside it?", {}),
    **{
        f"{length}_burst_trends_per_group": (
            f"Within a group, does a trait rise or fall along {length} bursts?",
            _AGAINST_ZERO,
        )
        for length in ("long", "short")
    },
}
_DESCRIPTIVE = {
    "experiments": (
        "A row for each session.",
        _WHO
        | {
            "n_recordings": "Its recordings.",
            "n_failed": "Those that could not be analysed.",
            "audio_s": "Seconds of audio in the others.",
            "linked": "Whether it has events.",
            "time_from": "What tells `minutes`. link: the time that `link` analysed; calls outside it, and duplicates, "
            "are in no table. duration_s: the study file. audio: `audio_s`. unknown: nothing, so the session is left "
            "out of the rates. That is so if `duration_s` includes recordings that failed, or if it is missing and the "
            "recordings look triggered by sound: five or more with a median under 10 s, or uneven ones under 60 s. If "
            "one session looks so, all with a median under 60 s are taken for triggered.",
            "minutes": "The time in which a call would have been found.",
            "n_calls": "The calls that count.",
            "n_bursts": "Their bursts.",
            "calls_per_min": "`n_calls` over `minutes`.",
            "bursts_per_min": "`n_bursts` over `minutes`.",
            "distance_m_per_min": "The animals' mean distance travelled, over `minutes`.",
            "untracked_fraction": "The share of the time in which an animal was out of sight. It lowers the "
            "behaviours' times and rates, so it should be alike in the groups. It is empty unless `usvnet behaviour` "
            "labelled the events from poses.",
        },
    ),
    "pair_values": (
        "The number behind each dot, with which you can repeat a test in any program. A pair's sessions in one level "
        "are joined: their calls are pooled, and their rates averaged.",
        _TABLE
        | {
            "level": "The side of the comparison.",
            "pair": _WHO["pair"],
            "n": "The calls, bursts, animals or sessions behind the value.",
            "value": "Their mean.",
        },
    ),
    "animal_values": (
        "Each animal's own numbers, behind `behaviour_by_animal` and `body_surface`.",
        _WHO | {"animal": "The animal, as the events name it.", "value": "Its value of the measure."},
    ),
    "pca": (
        "The principal components of all calls' standardised traits.",
        {
            "component": "pc1 explains the most.",
            "variance_share": "The share of the variance that it explains.",
            "measure": "The trait.",
            "loading": "The trait's correlation with the component.",
            "n": "The calls that have all the traits.",
        },
    ),
    "intervals": (
        "Each group's histogram of the silences under 2 s between calls.",
        {
            "within": "The group.",
            "n": "Its pairs.",
            "from_ms": "The bin's lower edge.",
            "to_ms": "Its upper edge.",
            "share": "The bin's share of a pair's silences, averaged over the pairs.",
        },
    ),
    "activity": (
        "Each group's distance and call rate over time.",
        {
            "within": "The group.",
            "start_s": "When the time bin starts, counted from each session's first bin.",
            "end_s": "When it ends.",
            "n": "The pairs that were analysed in it.",
            "distance_m_per_min": "The mean of the pairs' distances per minute.",
            "calls_per_min": "The mean of their call rates.",
            "distance_m_per_min_sem": "The standard error of the mean distance.",
            "calls_per_min_sem": "The standard error of the mean call rate.",
        },
    ),
    "not_made": (
        "A row for each analysis that the links do not allow.",
        {"analysis": "Its name.", "reason": "What it needs."},
    ),
}

COMPARE_TABLES: dict[str, tuple[str, dict[str, str]]] = {
    f"{name}.csv": table for name, table in (_BETWEEN_LEVELS | _WITHIN_GROUPS | _DESCRIPTIVE).items()
}
