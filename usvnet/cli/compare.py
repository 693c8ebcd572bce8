"""The command that compares groups, and the demo of a whole study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

import usvnet
from usvnet._util.files import atomic
from usvnet._util.terminal import command_text

if TYPE_CHECKING:
    import pandas as pd

app = Typer()

_MOST_FINDINGS = 8
_LISTED_TABLES = (
    "rates",
    "traits",
    "bursts",
    "shapes",
    "clusters",
    "types",
    "behaviour",
    "nights",
    "body_surface",
    "urination_and_jumps",
    "traits_between_contexts",
    "context_interactions",
)


def _finding(row: "pd.Series") -> str:
    where = ", ".join(filter(None, (row.within, row.get("context"))))
    where = f"{where} less {row.baseline}" if "baseline" in row else where
    sides = f"{row.mean_b:.5g} in {row.b}, {row.mean_a:.5g} in {row.a}"
    return f"{row.measure}{where and f' ({where})'}: {sides}, corrected p = {row.p_corrected:.2g}"


def _summarise(tables: dict[str, "pd.DataFrame"], out: Path) -> None:
    from usvnet.stats.significance import ALPHA

    sessions = tables["experiments"]
    print(f"{len(sessions)} experiment(s), {sessions.pair.nunique()} pair(s), {sessions.n_calls.sum():,} call(s).")
    for name, table in tables.items():
        if {"p", "p_corrected"} <= set(table):
            found, n_tests = table[table.p_corrected < ALPHA].sort_values("p_corrected"), table.p.count()
            untested = f"; {len(table) - n_tests:,} not tested, see `flag`" if n_tests < len(table) else ""
            print(f"{name}: {len(found):,} of {n_tests:,} test(s) significant after correction{untested}")
            if name in _LISTED_TABLES:
                for _, row in found.head(_MOST_FINDINGS).iterrows():
                    print(f"    {_finding(row)}")
                if len(found) > _MOST_FINDINGS:
                    print(f"    ... and {len(found) - _MOST_FINDINGS:,} more")
    if "not_made" in tables:
        print(f"Not made: {', '.join(tables['not_made'].analysis)}. not_made.csv says what each needs.")
    print(f"Results: {out}")


@app.command()
def compare(
    study: Annotated[Path, Argument(metavar="STUDY.yaml", help="The experiments: each one's run, pair and group.")],
    out: Annotated[Path, Option("-o", "--out", metavar="OUT", help="The folder for tables and figures.")],
    test: Annotated[
        str | None,
        Option(metavar="NAME", help="pairs (default), or the papers' ranks, mixed, pooled or pooled-t."),
    ] = None,
    correction: Annotated[
        str | None,
        Option(metavar="bonferroni|holm|fdr", help="How p-values allow for many tests (default: bonferroni)."),
    ] = None,
    no_figures: Annotated[bool, Option("--no-figures", help="Write the tables only.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Write into a folder that holds other files.")] = False,
) -> None:
    """Compare groups, and behavioural contexts, across experiments.

    For an example of a study file, run: usvnet demo --study -o study
    """
    tables = usvnet.compare(study, out, test=test, correction=correction, figures=not no_figures, overwrite=overwrite)
    _summarise(tables, out)


def study_demo(out: Path, overwrite: bool) -> None:
    """Simulate a study, and take it the whole way: detect, link and compare."""
    from usvnet._util.progress import progress_bar
    from usvnet.simulate.study import GROUP_OF_PAIR, PLANTED, TITLE, write_session

    study = out / "study.yaml"
    content = f"title: {TITLE}\nexperiments:\n" + "".join(
        f"  - run: runs/{pair}\n    pair: {pair}\n    group: {group}\n    events: events/{pair}.csv\n"
        for pair, group in GROUP_OF_PAIR.items()
    )
    if out.is_file():
        raise usvnet.UsageError(f"{out}: is a file. Give a folder for the demo.")
    is_earlier_demo = study.is_file() and study.read_bytes() == content.encode()
    if not overwrite and not is_earlier_demo and any(out.glob("*")):
        raise usvnet.UsageError(f"{out}: holds other files. Give the demo a folder of its own, or add --overwrite.")
    print("First, an example for `usvnet compare`: simulated pairs, not real animals.")
    print(f"Planted in it: {'; '.join(PLANTED)}.", flush=True)
    with atomic(study) as temporary:
        temporary.write_bytes(content.encode())
    with progress_bar("Simulating and detecting", len(GROUP_OF_PAIR)) as advance:
        for pair in GROUP_OF_PAIR:
            recording = out / "audio" / f"simulated_{pair}.wav"
            write_session(pair, recording, out / "events" / f"{pair}.csv")
            usvnet.detect(recording, out / "runs" / pair, overwrite=True, progress=False)
            advance(1)
    usvnet.compare(study, out / "results", overwrite=overwrite)
    print(f"Done as by: {command_text(['compare', study, '-o', out / 'results'])}\n")
