"""Styles of long bursts: the patterns that one, two or three traits take together, and their use in each event."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles
from usvnet.linking.bursts import PATTERNS
from usvnet.linking.experiment import Experiment
from usvnet.linking.settings import LinkSettings
from usvnet.linking.usage import shares_in_events
from usvnet.stats.serial import stretches
from usvnet.stats.significance import table_of_tests
from usvnet.stats.traits import CALL_TRAITS, without_unit

# As in the paper.
STYLE_SIZES, N_COMMONEST = (1, 2, 3), 20
_ARROWS = {"rise": "\N{NORTH EAST ARROW}", "fall": "\N{SOUTH EAST ARROW}", "flat": "\N{RIGHTWARDS ARROW}"}
ARROWS_NOTE = "Arrows: the trait's direction in the first and in the second half of a burst."


class BurstStyle(NamedTuple):
    """A pattern for each of some traits."""

    traits: tuple[str, ...]
    patterns: tuple[str, ...]

    @classmethod
    def named(cls, name: str) -> "BurstStyle":
        traits, patterns = zip(*(part.split() for part in name.split(" + ")), strict=True)
        return cls(traits, patterns)

    @property
    def name(self) -> str:
        """Such as `duration_ms rise-fall + slope_hz fall-fall`."""
        return " + ".join(map(" ".join, zip(self.traits, self.patterns, strict=True)))

    @property
    def label(self) -> str:
        arrows = ("".join(_ARROWS[half] for half in pattern.split("-")) for pattern in self.patterns)
        return ", ".join(
            f"{without_unit(CALL_TRAITS[trait])} {own}" for trait, own in zip(self.traits, arrows, strict=True)
        )

    def shown_by(self, codes: pd.DataFrame) -> Doubles:
        """1 for each burst of `pattern_codes` that has this style, and 0 for the others."""
        matches = [
            codes[trait].to_numpy() == PATTERNS.index(own)
            for trait, own in zip(self.traits, self.patterns, strict=True)
        ]
        return np.all(matches, axis=0).astype(float)


def pattern_codes(courses: pd.DataFrame) -> pd.DataFrame:
    """By `burst_id` and trait, the pattern's place in `PATTERNS`, or -1 where the trait was not measured."""
    codes = courses.assign(code=pd.Index(PATTERNS).get_indexer(pd.Index(courses.pattern)))
    wide = codes.pivot(index="burst_id", columns="trait", values="code")
    return wide.reindex(columns=list(CALL_TRAITS)).fillna(-1).astype(int)


def commonest_styles(codes: pd.DataFrame, traits: Sequence[str]) -> Iterator[BurstStyle]:
    """Those of each size, the commonest first. Ties keep the order of the traits."""
    columns = {trait: codes[trait].to_numpy() for trait in traits}
    for size in STYLE_SIZES:
        shape, sets = (len(PATTERNS),) * size, list(combinations(traits, size))
        counts = np.zeros((len(sets), len(PATTERNS) ** size), dtype=int)
        for row, chosen in enumerate(sets):
            own = np.array([columns[trait] for trait in chosen])
            cells = np.ravel_multi_index(tuple(own[:, (own >= 0).all(axis=0)]), shape)
            counts[row] = np.bincount(cells, minlength=counts.shape[1])
        for place in np.argsort(-counts, axis=None, kind="stable")[: min(N_COMMONEST, np.count_nonzero(counts))]:
            row, cell = divmod(int(place), counts.shape[1])
            yield BurstStyle(sets[row], tuple(PATTERNS[code] for code in np.unravel_index(cell, shape)))


def burst_styles(codes: pd.DataFrame) -> pd.DataFrame:
    """The commonest styles. `share_if_independent` is the product of the shares of a style's single patterns."""
    rows = []
    for style in commonest_styles(codes, list(CALL_TRAITS)):
        parts = [BurstStyle((trait,), (own,)) for trait, own in zip(style.traits, style.patterns, strict=True)]
        n, by_chance = int(style.shown_by(codes).sum()), np.prod([part.shown_by(codes).mean() for part in parts])
        rows.append((len(parts), style.name, n, len(codes), n / len(codes), by_chance))
    table = pd.DataFrame(rows, columns=["n_traits", "style", "n", "n_long_bursts", "share", "share_if_independent"])
    table.insert(1, "rank", table.groupby("n_traits").cumcount() + 1)
    return table


def style_usage(experiment: Experiment, codes: pd.DataFrame, names: pd.Series, settings: LinkSettings) -> pd.DataFrame:
    """Each named style's share of the long bursts in an event, against its share of all. `effect` is their ratio.

    The styles are chosen by their counts in all bursts, on which Fisher's test is conditional, so the choice is fair.
    """
    burst, events = pd.Index(experiment.bursts.burst_id).get_indexer(codes.index), list(experiment.spans)
    inside = np.column_stack([experiment.bursts_in(spans)[burst] for spans in experiment.spans.values()])
    has_style = np.column_stack([BurstStyle.named(name).shown_by(codes) for name in names]).astype(bool)
    groups = stretches(experiment.burst_moments[burst])
    tests = shares_in_events(inside, has_style, groups, "long bursts", "every long burst has this style")
    rows = [{"event": events[row], "style": names.iloc[column]} | test for row, column, test in tests]
    columns = ("event", "style", "n_in_event", "share", "share_overall", "design_effect")
    return table_of_tests(rows, columns, "Fisher's exact, by design effect", settings.correction)
