"""The use of every cluster in each behaviour and role, after ARBUR's Figure 4B."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from usvnet._util.figures import EFFECT_MAP, new_figure
from usvnet.behaviour.roles import BEHAVIOURS, ROLE_NAMES
from usvnet.linking.drawing import COLUMN_IN, ROW_IN, FigureData, cell_numbers, grid, heat_map, label, labels_width_in
from usvnet.linking.experiment import ALL
from usvnet.linking.roles import ACTOR, BETWEEN_ROLES
from usvnet.stats.significance import ALPHA, CORRECTION_NAMES

_CLUSTER_IN = 0.15
_LARGEST_DOUBLINGS = 2
# A ratio is pulled towards 1 by this many independent calls, or one call of a rare cluster would be the reddest cell.
_STEADYING_CALLS = 2


def _row_name(event: str, role: str) -> str:
    if role == ALL:
        return event
    actor, partner = ROLE_NAMES.get(event, ("actor", "partner"))
    return f"{event}: caller is {actor if role == ACTOR else partner}"


def _doublings(table: pd.DataFrame) -> pd.Series:
    n = table.n_in_role / table.design_effect
    steadied = (table.share * n + _STEADYING_CALLS) / (table.share_expected * n + _STEADYING_CALLS)
    ratios = steadied.mask(table.p_corrected < ALPHA, table.effect).where(table.flag == "")
    return ratios.clip(2.0**-_LARGEST_DOUBLINGS, 2.0**_LARGEST_DOUBLINGS).map(np.log2)


def _panel(axes: Axes, table: pd.DataFrame, rows: pd.DataFrame, is_numbered: bool) -> AxesImage:
    places = ("row", list(rows.row)), ("type", list(table["type"].unique()))
    values, p_values, shares = (grid(table, value, *places) for value in ("doublings", "p_corrected", "share"))
    numbers = cell_numbers(100 * shares.where(p_values.notna()), ".0f") if is_numbered else None
    # A cluster's cell has room for one star.
    one_star = p_values.mask(p_values < ALPHA, ALPHA / 2)
    image = heat_map(axes, values, one_star, EFFECT_MAP, CenteredNorm(halfrange=_LARGEST_DOUBLINGS), numbers)
    for y in np.flatnonzero(rows.event.ne(rows.event.shift()))[1:]:
        axes.axhline(y - 0.5, color="black", linewidth=0.5)
    return image


def _mark_groups(axes: Axes, groups: pd.Series) -> None:
    """`groups` has each column's."""
    starts = np.flatnonzero(groups.ne(groups.shift()))
    for x in starts[1:]:
        axes.axvline(x - 0.5, color="black", linewidth=0.8)
    top = axes.secondary_xaxis("top")
    top.set_ticks((starts + np.append(starts[1:], len(groups)) - 1) / 2, groups.iloc[starts])
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)


def role_usage(data: FigureData) -> Figure | None:
    table = data.tables.get("role_usage")
    if table is None or table.p.isna().all():
        return None
    events = [*(event for event in BEHAVIOURS if event in data.events), *data.events]
    table = table[table.event.isin(events) & (table.role != BETWEEN_ROLES)]
    table = table.sort_values("event", key=lambda names: names.map(events.index), kind="stable")
    table = table.assign(row=list(map(_row_name, table.event, table.role)), doublings=_doublings(table))
    rows, kinds = table.drop_duplicates("row"), dict(iter(table.groupby("kind")))
    names = [f"{label(row)} ({n:,})" for row, n in zip(rows.row, rows.n_in_role, strict=True)]
    columns = kinds["cluster"].drop_duplicates("type")
    widths_in = [max(_CLUSTER_IN * len(columns), 3)]
    if "group" in kinds:
        widths_in.append(COLUMN_IN * kinds["group"]["type"].nunique())
    figure = new_figure(labels_width_in(names) + sum(widths_in) + 1.2, 1.7 + ROW_IN * max(len(rows), 4))
    panels = figure.subplots(1, len(widths_in), width_ratios=widths_in, squeeze=False)[0]
    image = _panel(panels[0], kinds["cluster"], rows, is_numbered=False)
    panels[0].set_yticks(range(len(rows)), names)
    panels[0].set(xlabel="Cluster", ylabel="Behaviour and role (calls)")
    panels[0].tick_params(axis="x", labelsize=6)
    if "group" in kinds:
        _mark_groups(panels[0], columns.group)
        _panel(panels[1], kinds["group"], rows, is_numbered=True)
        panels[1].set(title="Groups (% of the row's calls)", yticks=[])
    bar = figure.colorbar(image, ax=list(panels), label="Use over chance", pad=0.01)
    bar.set_ticks(range(-2, 3), labels=["≤ 1/4", "1/2", "1", "2", "≥ 4"])
    return data.add_note(
        figure,
        "Red: above chance. Blue: below. Paler where calls are few. Grey: not tested.",
        f"Only a star marks a finding: corrected p < {ALPHA} ({CORRECTION_NAMES[data.correction]}).",
    )
