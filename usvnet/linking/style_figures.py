"""Figures of the styles of long bursts. Each gives None if it would be empty."""

from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from usvnet._util.figures import COLOURS, EFFECT_MAP, new_figure, open_frame
from usvnet.linking.call_figures import LARGEST_DOUBLINGS, shown_doublings
from usvnet.linking.drawing import COLUMN_IN, FigureData, cell_numbers, grid, heat_map
from usvnet.linking.styles import ARROWS_NOTE, N_COMMONEST, BurstStyle

_TOO_FEW = "No colour where too few bursts are expected. Events with no test are left out."
_ROW_IN, _LABELS_IN = 0.16, 3.6


def style_heading(n_traits: int) -> str:
    return {1: "One trait", 2: "Two traits", 3: "Three traits"}[n_traits]


def burst_styles(data: FigureData) -> Figure | None:
    if "burst_styles" not in data.tables:
        return None
    table = data.tables["burst_styles"]
    sizes = table.n_traits.unique()
    figure = new_figure(8, 1.1 + _ROW_IN * len(table) + 0.4 * len(sizes))
    panels = figure.subplots(len(sizes), sharex=True, squeeze=False, height_ratios=table.groupby("n_traits").size())[
        :, 0
    ]
    for axes, size in zip(map(open_frame, panels), sizes, strict=True):
        own = table[table.n_traits == size]
        axes.barh(own["rank"], 100 * own.share, 0.75, color=COLOURS[0])
        if size > 1:
            axes.plot(100 * own.share_if_independent, own["rank"], "|", color=COLOURS[1], markeredgewidth=1.5)
        axes.set_yticks(own["rank"], [BurstStyle.named(name).label for name in own["style"]], size=7)
        axes.set(title=style_heading(size), ylim=(len(own) + 0.6, 0.4))
        axes.tick_params(axis="y", length=0)
    panels[-1].set_xlabel("Share of long bursts (%)")
    figure.suptitle(f"The {N_COMMONEST} commonest styles of {table.n_long_bursts.iloc[0]:,} long burst(s)")
    figure.supxlabel(f"{ARROWS_NOTE}\nMarks: the share if the traits were independent.", color="0.3")
    return figure


def style_usage(data: FigureData) -> Figure | None:
    table = data.tables.get("style_usage")
    if table is None or (table := table[table.event.isin(data.events) & table.p.notna()]).empty:
        return None
    names, events = list(table["style"].unique()), [event for event in data.events if event in set(table.event)]
    table = table.assign(doublings=shown_doublings(table))
    values, p_values, shares = (
        grid(table, value, ("style", names), ("event", events)) for value in ("doublings", "p_corrected", "share")
    )
    numbers = cell_numbers(100 * shares, ".0f")
    column_in = COLUMN_IN if numbers is not None else 0.26
    figure = new_figure(_LABELS_IN + max(column_in * len(events), 1.5) + 1.2, 2.2 + _ROW_IN * len(names))
    axes = figure.subplots()
    image = heat_map(axes, values, p_values, EFFECT_MAP, CenteredNorm(halfrange=LARGEST_DOUBLINGS), numbers)
    axes.set_yticks(range(len(names)), [BurstStyle.named(name).label for name in names], size=7)
    figure.suptitle("Styles of the long bursts in each event")
    bar = figure.colorbar(image, label="Use over chance", shrink=min(1, 2.5 / figure.get_figheight()))
    bar.set_ticks(range(-2, 3), labels=["≤ 1/4", "1/2", "1", "2", "≥ 4"])
    key = "Numbers: % of the event's long bursts. " * (numbers is not None) + "Only stars mark a finding."
    return data.add_note(figure, ARROWS_NOTE, key, data.stars_note, _TOO_FEW)
