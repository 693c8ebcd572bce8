# A study for `usvnet compare study.yaml -o results`. Paths start from this file's folder.
# Only `experiments`, and `run` and `pair` in each, are required. Values are read as typed, so 01, no and null are names.
format_version: 1
title: Shank3 females  # Printed on each figure.

# The behaviours to compare, at most 20. By default all of them; of more than 12, the Live Mouse Tracker toolbox's nine,
# or else the 12 with the most calls. One that an experiment lacks counts there as never having happened, with a
# warning. One that `only` left out of its links is unknown.
contexts: [Stop isolated, Approach contact, FollowZone, Train2]

# These are optional. To use one, remove its #.
#
# The test and the correction, here with their defaults. The flags --test and --correction override them.
# test: pairs
# correction: bonferroni
#
# Some of the 16 call traits of the papers. By default all are tested.
# traits: [duration_ms, mean_freq_hz]
#
# The calls, or bursts, that a pair needs in a behaviour to count there.
# min_calls: 5
#
# What to compare. By default, each factor within every combination of the others. Where that leaves no two levels with
# three pairs each, fewer factors are held the same, and the column `also_differs` names any that differ as well.
# compare: [{factor: genotype, within: [age]}]
#
# The same pairs were in several groups, such as saline and drug. Otherwise a pair in two groups is refused.
# crossover: true
#
# Compare runs that were detected with different settings or weights, with a warning. Otherwise they are refused.
# allow_different_settings: true

# Give each of group, genotype, sex and age for all experiments or for none. The level that comes first is side `a`.
# An experiment may also have a `name`, for messages and experiments.csv. No recording may be in two, even as a copy.
experiments:
  # One session of one pair, which may also be a single animal or a litter. Its events are linked to the run, unless
  # that has been done already and nothing has changed. Without `events`, the run's own links are used if it has any;
  # they are refused if the calls have changed since.
  - {run: runs/wt1-3mo, pair: wt1, genotype: "+/+", sex: F, age: 3 months, events: tracking/wt1-3mo.sqlite}
  - {run: runs/wt2-3mo, pair: wt2, genotype: "+/+", sex: F, age: 3 months, events: tracking/wt2-3mo.sqlite}
  - {run: runs/wt3-3mo, pair: wt3, genotype: "+/+", sex: F, age: 3 months, events: tracking/wt3-3mo.sqlite}
  - {run: runs/ko1-3mo, pair: ko1, genotype: "-/-", sex: F, age: 3 months, events: tracking/ko1-3mo.sqlite}
  - {run: runs/ko2-3mo, pair: ko2, genotype: "-/-", sex: F, age: 3 months, events: tracking/ko2-3mo.sqlite}

  # Events can take any setting of `link`, such as `period: 2` for the second night alone, `microphone: "25,0,40"` or
  # `speeds: false`. A run keeps the other settings that you gave `usvnet link`, and compare.json lists them. With
  # another file of events or another kind of clock, a setting that may no longer fit is refused: give it here.
  - run: runs/ko3-3mo
    pair: ko3
    genotype: "-/-"
    sex: F
    age: 3 months
    events: {file: scored/ko3-3mo.csv, offset_s: 12.5, triggered: true}

  # The same animals keep their `pair` name. These sessions have no events, and share one run. The recorder was
  # triggered by sound, so `duration_s` says how long it listened. Always give that: usvnet notices triggered
  # recordings only if they are short. An experiment with `files` cannot have events.
  - {run: runs/7mo, files: "wt1/*", pair: wt1, genotype: "+/+", sex: F, age: 7 months, duration_s: 259200}
  - {run: runs/7mo, files: "wt2/*", pair: wt2, genotype: "+/+", sex: F, age: 7 months, duration_s: 259200}
  - {run: runs/7mo, files: "wt3/*", pair: wt3, genotype: "+/+", sex: F, age: 7 months, duration_s: 259200}
