"""Figures of bursts and of the use of call types. Each gives None if it would be empty."""

import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from usvnet._util.figures import AMOUNT_MAP, COLOURS, EFFECT_MAP, GREY, new_figure, open_frame
from usvnet.linking.drawing import (
    COLUMN_IN,
    ROW_IN,
    FigureData,
    cell_numbers,
    grid,
    grid_figure,
    heat_map,
    label,
    labels_width_in,
)
from usvnet.linking.experiment import ALL
from usvnet.stats.significance import ALPHA
from usvnet.stats.traits import BURST_TRAITS, CALL_TRAITS, LONGEST_GAP_MS, MOVING_PATTERNS, without_unit

_MOST_TYPES, _MOST_PANELS, _N_NAMED_CURVES = 40, 15, 5
LARGEST_DOUBLINGS = 2
# With fewer independent calls expected in a cell, its ratio is mostly chance.
_LEAST_EXPECTED = 5


def burst_gap(data: FigureData) -> Figure | None:
    intervals, percentiles = data.tables["intervals"], data.tables["interval_percentiles"]
    if not intervals.n.any():
        return None
    figure = new_figure(9, 3)
    left, right = map(open_frame, figure.subplots(1, 2))
    left.stairs(intervals.n, [*intervals.from_ms, LONGEST_GAP_MS], fill=True, color=COLOURS[0])
    for percentile, style in ((90, ":"), (95, "--"), (99, "-")):
        interval_ms = percentiles.set_index("percentile").interval_ms[percentile]
        name = f"{percentile}%: {interval_ms:.0f} ms"
        left.axvline(interval_ms, color=COLOURS[1], linestyle=style, linewidth=0.8, label=name)
    left.set(xlabel="Silence between calls (ms)", ylabel="Intervals", xlim=(0, LONGEST_GAP_MS))
    left.locator_params(axis="y", integer=True)
    left.legend(
        title="Percentiles", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1, handlelength=1.5
    )

    curves = data.tables["burst_sweep"].pivot(index="gap_ms", columns="event", values="event_fraction")
    curves = curves[curves.iloc[-1][data.events].dropna().sort_values(ascending=False, kind="stable").index]
    named, palette = [], (COLOURS[0], *COLOURS[2:])
    for number, event in enumerate(curves):
        if number < _N_NAMED_CURVES:
            named += right.plot(curves[event], color=palette[number], linewidth=1.2, zorder=3)
        else:
            right.plot(curves[event], color=GREY, linewidth=0.5)
    names = [label(event) for event in curves.columns[:_N_NAMED_CURVES]]
    named.append(right.axvline(data.burst_gap_ms, color="black", linestyle=":", linewidth=1.2, zorder=4))
    names.append(f"This run's gap: {data.burst_gap_ms:g} ms")
    if not np.isnan(plateau_ms := data.tables["burst_plateau"].gap_ms.iloc[0]):
        named.append(right.axvline(plateau_ms, color=COLOURS[1], linewidth=1))
        names.append(f"Plateau from {plateau_ms:g} ms")
    right.set(xlabel="Gap that ends a burst (ms)", ylabel="Share of the event's time in bursts")
    right.set(xlim=(0, LONGEST_GAP_MS), ylim=(0, None))
    right.legend(named, names, loc="upper left", bbox_to_anchor=(1, 1))
    return data.add_note(figure)


def _untested_notes(is_tested: np.ndarray, is_shown_and_tested: np.ndarray) -> list[str]:
    notes = ["Grey: not tested."] * (not is_shown_and_tested.all())
    notes += ["Rows and columns with too little for any test are left out."] * (
        is_shown_and_tested.size < is_tested.size
    )
    return [" ".join(notes)] if notes else []


def _trait_map(
    data: FigureData, name: str, events: list[str], traits: dict[str, str], titles: tuple[str, str]
) -> Figure | None:
    table = data.tables[name]
    table = table.assign(effect=table.effect.where(table.flag == ""))
    effects, p_values = (
        grid(table, value, ("event", events), ("trait", list(traits))) for value in ("effect", "p_corrected")
    )
    is_tested = p_values.notna()
    shown = is_tested.any(axis="columns"), is_tested.any(axis="index")
    if not shown[0].any():
        return None
    effects, p_values = effects.loc[shown], p_values.loc[shown]
    figure, axes = grid_figure(list(effects.index), len(effects.columns), 1.7)
    scale = CenteredNorm(halfrange=max(effects.abs().max().max(), 0.5))
    effects = effects.rename(columns=traits).rename(columns=without_unit)
    image = heat_map(axes, effects, p_values, EFFECT_MAP, scale, cell_numbers(effects, "z.1f"))
    axes.set_title(titles[0])
    figure.colorbar(image, label=titles[1])
    return data.add_note(figure, data.stars_note, *_untested_notes(is_tested.to_numpy(), p_values.notna().to_numpy()))


def burst_traits(data: FigureData) -> Figure | None:
    titles = "Bursts that begin in each event, against all others", "Difference (SD)"
    return _trait_map(data, "burst_traits", data.events, BURST_TRAITS, titles)


def burst_trends(data: FigureData) -> Figure | None:
    titles = "Trend along long bursts", "Mean correlation\nwith call order"
    return _trait_map(data, "burst_trends", [ALL, *data.events], CALL_TRAITS, titles)


def short_burst_trends(data: FigureData) -> Figure | None:
    if "short_burst_trends" not in data.tables:
        return None
    titles = "Trend along short bursts", "Mean correlation\nwith call order"
    return _trait_map(data, "short_burst_trends", [ALL, *data.events], CALL_TRAITS, titles)


def intonation(data: FigureData) -> Figure | None:
    table = data.tables["intonation"]
    if not table.n.any():
        return None
    shares, p_values = (
        grid(table, value, ("trait", list(CALL_TRAITS)), ("pattern", MOVING_PATTERNS))
        for value in ("share", "p_corrected")
    )
    shares = 100 * shares.rename(index=CALL_TRAITS).rename(index=without_unit)
    shares["flat in a half"] = 100 - shares.sum(axis="columns", min_count=1).clip(upper=100)
    figure, axes = grid_figure(list(shares.index), len(shares.columns), 1.3)
    image = heat_map(
        axes, shares, p_values.assign(flat=np.nan), AMOUNT_MAP, Normalize(0, 100), cell_numbers(shares, ".0f")
    )
    axes.set(
        title=f"Intonation of {table.groupby('trait').n.sum().max():,} long burst(s)", xlabel="First half, second half"
    )
    figure.colorbar(image, label="Share of bursts (%)")
    figure.supxlabel(f"The first four patterns are tested against equal shares.\n{data.stars_note}", color="0.3")
    return figure


def _panel_title(caller: object, role: object) -> str:
    who = "Any caller" if caller == ALL else f"Caller {label(caller)}"
    return "All calls" if caller == role == ALL else who if role == ALL else f"{who} as {role}"


def _shown_types(table: pd.DataFrame) -> list[str]:
    """The commonest, with numbered clusters in their order."""
    common = table.groupby("type").share_overall.max().nlargest(_MOST_TYPES).index
    return sorted(common, key=lambda name: (int(name) if name.isdigit() else 0, name))


def shown_doublings(table: pd.DataFrame) -> pd.Series:
    """The colour of each row of a table of usage: 0 where too few are expected, and NaN where there was no test."""
    doublings = np.log2(table.effect.clip(2.0**-LARGEST_DOUBLINGS, 2.0**LARGEST_DOUBLINGS))
    expected = table.n_in_event * table.share_overall / table.design_effect
    is_telling = (table.p_corrected < ALPHA) | (expected >= _LEAST_EXPECTED)
    return doublings.where(is_telling, 0).where(table.flag == "")


def usage(data: FigureData, kind: str, split: bool) -> Figure | None:
    """Each type's share of each event's calls, red above chance and blue below: for all, or by caller and role."""
    table = data.tables["usage"]
    table = table[(table.kind == kind) & table.event.isin(data.events)]
    is_split = (table.caller != ALL) | (table.role != ALL)
    if table.p[is_split == split].isna().all():
        return None
    table = table if split else table[~is_split]
    table = table[table.groupby(["caller", "role"]).p.transform("count") > 0]
    table = table.assign(shown=shown_doublings(table))
    with_calls = set(table.event[table.n_in_event > 0])
    events, types = [event for event in data.events if event in with_calls], _shown_types(table)
    panels = list(table.groupby(["caller", "role"], sort=False))
    callers = list(table.caller.unique())[: _MOST_PANELS // table.role.nunique()]
    roles = [role for role in (ALL, "actor", "partner") if (table.role == role).any()]
    width_in = labels_width_in(events) + len(roles) * (0.85 * COLUMN_IN * len(types) + 0.3) + 1
    figure = new_figure(max(width_in, 5), len(callers) * (ROW_IN * max(len(events) + 1, 4) + 1) + 0.6)
    cells, scale = figure.add_gridspec(len(callers), len(roles)), CenteredNorm(halfrange=LARGEST_DOUBLINGS)
    for (caller, role), rows in panels:
        if caller not in callers:
            continue
        axes = figure.add_subplot(cells[callers.index(caller), roles.index(str(role))])
        # The first row is the chance level.
        overall = rows.drop_duplicates("type").assign(event=ALL, shown=0.0, p_corrected=np.nan)
        rows = pd.concat([overall.assign(share=overall.share_overall), rows])
        values, p_values, shares = (
            grid(rows, value, ("event", [ALL, *events]), ("type", types)) for value in ("shown", "p_corrected", "share")
        )
        numbers = cell_numbers(100 * shares, ".0f", len(panels))
        image = heat_map(axes, values, p_values, EFFECT_MAP, scale, numbers)
        axes.axhline(0.5, color="black", linewidth=0.6)
        axes.tick_params(labelleft=role == next(own for own in roles if (caller, own) in dict(panels)))
        axes.set(title=_panel_title(caller, role), xlabel="Cluster" if kind == "cluster" else None)
    bar = figure.colorbar(image, ax=figure.axes, label="Use over chance", shrink=1 / len(callers))
    bar.set_ticks(range(-2, 3), labels=["≤ 1/4", "1/2", "1", "2", "≥ 4"])
    return data.add_note(
        figure,
        "Numbers: % of the row's calls. " * (numbers is not None) + "Red: more than in all calls. Blue: fewer.",
        "No colour where too few calls are expected. Only stars mark a finding."
        + " Grey: not tested." * bool(table.p.isna().any()),
        data.stars_note,
    )
