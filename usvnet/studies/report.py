"""A study's report: one HTML file that holds all it shows, and runs no script."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.layout_engine import ConstrainedLayoutEngine

from usvnet._util.figures import save_figure
from usvnet._util.progress import progress_bar
from usvnet._util.text import counted
from usvnet.repertoire.three_step import ALARM_KHZ
from usvnet.reporting import methods, quality
from usvnet.reporting.document import SIMULATED_PREFIX, page_environment
from usvnet.reporting.elements import PagePicture, PageTable, data_uri
from usvnet.reporting.later_steps import step_summary
from usvnet.reporting.wording import MISSING, duration, listed
from usvnet.stats.significance import ALPHA
from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.dots import describe_dots
from usvnet.studies.figures import STYLE, StudyFigure
from usvnet.studies.quality import StudyQuality
from usvnet.studies.rows import EXCLUDED, OK
from usvnet.studies.sentences import number, p_value
from usvnet.version import __version__

_MOST_EXPLORATORY_ROWS, _MOST_CONTRASTS = 30, 60
# For print. On the page, a figure is shown at the size at which its text matches the page's.
_PNG_DPI, _PAGE_PIXELS_PER_INCH = 300, 100

# By section, then by the figure's name.
SectionPictures = dict[str, dict[str, PagePicture]]


def _single_stops(text: str) -> str:
    """A heading such as `Geno.` may end a sentence."""
    return re.sub(r"(?<=\w)\.\.(?= |$)", ".", text)


def save_figures(
    analysis: StudyAnalysis, figures: Sequence[StudyFigure], folder: Path, progress: bool
) -> tuple[SectionPictures, dict[str, list[dict[str, Any]]]]:
    """Save each as SVG and PNG. Return the report's pictures, and by figure the places of its dots."""
    pictures: SectionPictures = {"primary": {}, "course": {}, "exploratory": {}, "sequences": {}, "quality": {}}
    dots = {}
    with rc_context(STYLE), progress_bar("Drawing", len(figures), progress) as advance:
        for planned in figures:
            figure = planned.draw()
            figure.set_dpi(_PNG_DPI)
            # Laid out once for both formats, which halves the time.
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)
            with rc_context({"savefig.dpi": _PNG_DPI}):
                save_figure(figure, folder / planned.name)
            source = data_uri((folder / f"{planned.name}.png").read_bytes(), "png")
            width = round(figure.get_figwidth() * _PAGE_PIXELS_PER_INCH)
            pictures[planned.section][planned.name] = PagePicture(source, _single_stops(planned.caption), width)
            dots[planned.name] = describe_dots(planned.dots, figure, analysis)
            # They hold on to the figure and its pixels.
            planned.dots.clear()
            advance(1)
    return pictures, dots


def _effect_cells(row: Any, analysis: StudyAnalysis) -> list[str]:
    if pd.isna(row.estimate):
        return [MISSING, MISSING]
    measure = analysis.summaries.measures[row.measure]
    scale, unit = (measure.shown_scale, measure.shown_unit) if row.estimate_type == "difference" else (1, "")
    uncertainty = scale * (row.ci_high - row.ci_low) if row.estimate_type == "difference" else None
    estimate, low, high = (number(scale * value, uncertainty) for value in (row.estimate, row.ci_low, row.ci_high))
    kind = {"ratio": "ratio ", "odds ratio": "odds ratio "}.get(row.estimate_type, "")
    return [f"{kind}{estimate} {unit}".strip(), f"{low} to {high}"]


def _versus(row: Any) -> str:
    """`-/- - +/+` is hard to read."""
    return re.sub(" [-/] ", " vs ", row.comparison)


def _p_cells(row: Any) -> list[str]:
    return [MISSING if pd.isna(p) else p_value(p) for p in (row.p, row.p_corrected)]


def _tests_table(tests: pd.DataFrame, analysis: StudyAnalysis, caption: str) -> PageTable:
    rows = [
        [
            analysis.summaries.measures[str(row.measure)].title,
            str(row.term).replace(":", " \N{MULTIPLICATION SIGN} "),
            "not tested" if pd.isna(row.p) else _versus(row),
            *_effect_cells(row, analysis),
            MISSING if pd.isna(row.p) else f"F({row.df_num:.3g}, {row.df:.1f}) = {row.statistic:,.2f}",
            *_p_cells(row),
        ]
        for row in tests.itertuples()
    ]
    header = ["Measure", "Term", "Comparison", "Estimate", "95% CI", "Test", "p", "Corrected p"]
    return PageTable(caption, header, rows, n_text=3)


def _contrasts_table(analysis: StudyAnalysis) -> PageTable | None:
    """The follow-up of the primary findings that have more than one comparison in them."""
    assert analysis.models
    found = analysis.models.tests.query("family == 'primary' and p_corrected < @ALPHA")
    found_terms, contrasts = set(zip(found.measure, found.term, strict=True)), analysis.models.contrasts
    order = analysis.groups.by_interest

    def follows_up(row: Any) -> bool:
        if not row.by:
            return (row.measure, row.term) in found_terms and len(analysis.groups.levels(row.term)) > 2
        interactions = {(row.measure, f"{row.term}:{row.by}"), (row.measure, f"{row.by}:{row.term}")}
        return order.index(row.term) < order.index(row.by) and not found_terms.isdisjoint(interactions)

    chosen = sorted((row for row in contrasts.itertuples() if follows_up(row)), key=lambda row: not row.by)
    rows = [
        [
            analysis.summaries.measures[str(row.measure)].title,
            _versus(row),
            f"{row.by} {row.by_level}" if row.by else "Overall",
            *_effect_cells(row, analysis),
            *_p_cells(row),
        ]
        for row in chosen[:_MOST_CONTRASTS]
    ]
    caption = "Follow-up comparisons of the significant primary effects. details/contrasts.csv has them all."
    header = ["Measure", "Comparison", "Where", "Estimate", "95% CI", "p", "Corrected p"]
    return PageTable(caption, header, rows, n_text=3) if rows else None


def _statistics(analysis: StudyAnalysis) -> dict[str, Any]:
    if not analysis.models:
        return {"primary_table": None, "contrasts_table": None, "exploratory": None, "model_notes": []}
    tests, notes = analysis.models.tests, analysis.models.notes
    others = tests[(tests.family != "primary") & tests.p.notna()]
    found = others[others.p_corrected < ALPHA].sort_values("p")
    n_primary = tests.p[tests.family == "primary"].count()
    caption = f"p-values are corrected for this table's {n_primary} tests (Holm); intervals are not."
    if any(len(analysis.groups.levels(factor)) > 2 for factor in analysis.groups.roles.factors):
        caption += " With more than two levels, the test is of all of them and the estimate is of the comparison shown."
    shown = f"The {_MOST_EXPLORATORY_ROWS} clearest. " if len(found) > _MOST_EXPLORATORY_ROWS else ""
    names = {measure.name: measure.title for measure in analysis.primary}
    return {
        "primary_table": _tests_table(tests[tests.family == "primary"], analysis, caption),
        "contrasts_table": _contrasts_table(analysis),
        "model_notes": [
            _single_stops(f"{names[row.measure]}: {row.note}") for row in notes.itertuples() if row.measure in names
        ],
        "exploratory": {
            "n_tests": len(others),
            "n_found": len(found),
            "table": _tests_table(found.head(_MOST_EXPLORATORY_ROWS), analysis, f"{shown}tests.csv has every test."),
        },
    }


def _sizes_table(analysis: StudyAnalysis) -> PageTable | None:
    groups, factors = analysis.groups, analysis.groups.roles.factors
    if not factors:
        return None
    n_calls, used = analysis.summaries.sums.n_calls, analysis.is_compared
    ordered = [pd.Categorical(groups.terms[factor], groups.levels(factor)) for factor in factors]
    units = {
        f"{role.capitalize()}s": groups.terms[name] for role in ("cage", "litter") if (name := groups.roles.get(role))
    }
    members = pd.DataFrame({"Animals": groups.animals} | units).where(used).groupby(ordered, observed=True).nunique()
    amounts = pd.DataFrame(
        {"Recordings": used, "Silent": used & (n_calls == 0), "Left out": ~used, "Calls": n_calls.where(used)}
    )
    sizes = members.join(amounts.groupby(ordered, observed=True).sum())
    levels = sizes.index.to_frame().itertuples(False, None)
    rows = [
        [*own, *(f"{count:,.0f}" for count in counts)] for own, counts in zip(levels, sizes.to_numpy(), strict=True)
    ]
    caption = "A silent recording counts as zero calls. One that failed or is missing is left out."
    return PageTable(caption, [*factors, *sizes.columns], rows, n_text=len(factors))


def _counting_sentences(analysis: StudyAnalysis) -> list[str]:
    rows, calls = [timed for timed in analysis.rows if timed.has_results], analysis.calls.table
    sentences = []
    if n_excluded := sum(timed.status == EXCLUDED for timed in analysis.rows):
        sentences.append(f"We excluded {counted(n_excluded, 'further recording')}.")
    windows = {timed.row.window_s for timed in rows}
    if len(windows) > 1:
        sentences.append("Only calls whose middle lay within each recording's time window were counted.")
    elif (window := windows.pop())[0] > 0 or window[1] < float("inf"):
        end = f"{window[1]:g} s" if window[1] < float("inf") else "the end"
        sentences.append(f"Only calls whose middle lay between {max(window[0], 0):g} s and {end} were counted.")
    if any(timed.row.channel for timed in rows):
        sentences.append("The channels of multi-channel files were analysed as separate recordings.")
    if (calls.joined_with != "").any() or any(len(timed.files) > 1 and timed.clock.is_timed for timed in rows):
        sentences.append("Consecutive files were put on one clock, and a call cut between two was counted once.")
    if any(timed.events for timed in rows):
        sentences.append("A call was assigned to the behaviours that were going on at its middle.")
    if analysis.is_rat:
        sentences.append(
            f"Calls with a mean frequency under {ALARM_KHZ} kHz were 22 kHz calls, and the rest 50 kHz calls."
        )
    sentences.append("Rates are per minute listened, and traits were averaged over the calls of each recording.")
    return sentences


def methods_paragraph(analysis: StudyAnalysis) -> str:
    files, run = analysis.files.drop_duplicates(["run", "file"]), analysis.runs[0]
    parts = [methods.methods_paragraph(run, files[files.status == "ok"], analysis.runs)]
    for step, column in (("cluster", "cluster"), ("classify", "type")):
        if column in analysis.calls.table and (summary := step_summary(run, step)):
            parts.append(summary.methods)
    parts += _counting_sentences(analysis)
    if analysis.models:
        nouns = [measure.noun for measure in analysis.primary]
        parts += [
            f"The primary measure{'s were' if len(nouns) > 1 else ' was'} {listed(nouns)}.",
            analysis.models.methods,
        ]
    parts += [analysis.sequences.methods] if analysis.sequences else []
    return _single_stops(" ".join(filter(None, parts)))


def size_sentence(analysis: StudyAnalysis) -> str:
    has_results = pd.Series([timed.has_results for timed in analysis.rows])
    listened_s = 60 * analysis.summaries.sums.minutes.sum(skipna=True)
    n_animals, n_missing = analysis.groups.animals[has_results].nunique(), int((~has_results).sum())
    return (
        f"{counted(len(analysis.calls.table), 'call')} in {counted(int(has_results.sum()), 'recording')}"
        + (f" ({duration(listened_s)})" if listened_s else "")
        + f" of {counted(n_animals, 'animal')}"
        + (f"; {counted(n_missing, 'row')} without results." if n_missing else ".")
    )


def _quality(analysis: StudyAnalysis, assessed: StudyQuality) -> dict[str, Any]:
    files = analysis.files.drop_duplicates(["run", "file"])
    troubled = [
        (timed.row.name, timed.error or timed.status) for timed in analysis.rows if timed.status not in (OK, EXCLUDED)
    ]
    cluster = step_summary(analysis.runs[0], "cluster") if "cluster" in analysis.calls.table else None
    return {
        "sizes_table": _sizes_table(analysis),
        "check": assessed.check,
        "failures": quality.grouped(troubled),
        "cluster_findings": cluster.findings if cluster else [],
        "is_reviewed": any(run.corrected for run in analysis.runs),
        "is_simulated": any(PurePosixPath(file).name.startswith(SIMULATED_PREFIX) for file in files.file),
    }


def page_content(analysis: StudyAnalysis, assessed: StudyQuality, texts: dict[str, Any]) -> dict[str, Any]:
    """All but the pictures. `texts` has the `findings`, the `warnings` and the `methods`."""
    content = texts | _statistics(analysis) | _quality(analysis, assessed)
    content |= {
        "title": analysis.plan.title or listed(analysis.groups.roles.factors or ["Calls"]),
        "reading": analysis.plan.summary,
        "size": size_sentence(analysis),
    }
    content["sequence_findings"] = analysis.sequences.findings if analysis.sequences else []
    return content


def write_page(content: dict[str, Any], pictures: SectionPictures, path: Path) -> None:
    content = content | {"pictures": pictures, "today": date.today().isoformat(), "version": __version__}
    path.write_bytes(page_environment().get_template("study.html").render(content).encode(errors="replace"))
