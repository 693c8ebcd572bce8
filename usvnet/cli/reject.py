"""`usvnet reject`."""

import logging
from typing import Annotated

from typer import Option, Typer

import usvnet
from usvnet._util.terminal import command_text
from usvnet.cli import options

log = logging.getLogger("usvnet")
app = Typer()

_MOST_RECORDINGS_LISTED = 20


@app.command()
def reject(
    run: options.RunFolder,
    score_under: Annotated[float | None, Option(metavar="SCORE", help="Reject calls with a lower score.")] = None,
    freq_under_hz: Annotated[float | None, Option(metavar="HZ", help="Reject calls of a lower mean frequency.")] = None,
    freq_over_hz: Annotated[float | None, Option(metavar="HZ", help="Reject calls of a higher mean frequency.")] = None,
    duration_under_ms: Annotated[float | None, Option(metavar="MS", help="Reject shorter calls.")] = None,
    duration_over_ms: Annotated[float | None, Option(metavar="MS", help="Reject longer calls.")] = None,
    file: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only in this recording, named as in files.csv. Repeatable.")
    ] = None,
    include_reviewed: Annotated[
        bool, Option("--include-reviewed", help="Also reject calls that you accepted, edited, added or labelled.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what would be rejected.")] = False,
) -> None:
    """Reject calls by their score, frequency or duration.

    A call goes if it breaks any one limit. It is saved as one correction, which `usvnet serve` can undo.
    """
    review = usvnet.open_run(run).review()
    rejection = review.reject_by_rule(
        score_under=score_under,
        freq_under_hz=freq_under_hz,
        freq_over_hz=freq_over_hz,
        duration_under_ms=duration_under_ms,
        duration_over_ms=duration_over_ms,
        files=file or None,
        include_reviewed=include_reviewed,
        dry_run=dry_run,
    )
    counts = rejection.counts[rejection.counts.n_rejected + rejection.counts.n_spared > 0]
    if len(counts):
        most = counts.sort_values("n_rejected", ascending=False, kind="stable").head(_MOST_RECORDINGS_LISTED)
        print(most.rename(columns=lambda name: name.removeprefix("n_")).to_string(index=False))
    if len(counts) > _MOST_RECORDINGS_LISTED:
        print(f"and {len(counts) - _MOST_RECORDINGS_LISTED:,} more recording(s)")
    print(f"{rejection.description}.")
    if rejection.call_ids and not dry_run:
        print(f"To undo it, press Z in: {command_text(['serve', run])}")
        if review.uneven_rules:
            log.warning(review.uneven_rules)
