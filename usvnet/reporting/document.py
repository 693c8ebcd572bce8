"""One HTML file that holds all it shows, and runs no script.

Lists stop at 2,000 recordings, and at 200 for each warning; each step's figures at 3.5 MB. Audio that was copied since
the analysis is first verified by its SHA-256, and past 20 GB of that the rest counts as not at hand.
"""

import logging
from datetime import date
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from usvnet._util.files import atomic, write_failure
from usvnet._util.progress import progress_bar
from usvnet._util.text import counted
from usvnet.errors import UsageError
from usvnet.reporting import distributions, examples, methods, quality, summary
from usvnet.reporting.elements import PageTable, as_svg
from usvnet.reporting.later_steps import step_sections
from usvnet.reporting.recordings import Recordings
from usvnet.self_check.results import doubt_notice
from usvnet.store import folder as layout
from usvnet.store.run_store import RunStore
from usvnet.version import __version__

log = logging.getLogger("usvnet")

REPORT = "report.html"
# The demos name their recordings so.
SIMULATED_PREFIX = "simulated_"
_SIGNATURE = '<meta name="generator" content="usvnet report">'


def _checked_path(run: RunStore, out: Path | None) -> Path:
    path = run.path / REPORT if out is None else out / REPORT if out.is_dir() or not out.suffix else out
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{path}: the name of a report must end in .html.")
    try:
        with path.open("rb") as file:
            is_ours = _SIGNATURE.encode() in file.read(1000)
    except FileNotFoundError:
        return path
    except OSError as error:
        raise write_failure(path, error) from error
    if not is_ours:
        raise UsageError(f"{path}: already exists, and is not a usvnet report. Give another name with -o.")
    return path


def _from_audio(run: RunStore, analysed: pd.DataFrame, progress: bool) -> dict[str, Any]:
    chosen = examples.chosen_calls(run.calls, has_own_scores=run.settings["method"] != "import")
    call_ids = [call_id for calls in chosen.values() for call_id in calls.call_id]
    recordings, gallery = Recordings(run), None
    with progress_bar("Reading recordings", len(call_ids) + len(quality.files_to_check(analysed)), progress) as advance:
        if chosen:
            gallery = examples.gallery(chosen, run.points(layout.CONTOURS, call_ids), recordings, advance)
        tones = quality.check_tones(analysed, recordings, run.settings["channel"], advance)
    if gallery and gallery.n_without_audio:
        log.warning(
            f"{gallery.n_without_audio} example(s) show only a contour, as their audio is not at hand. If the "
            "recordings have moved, give their folder with --audio."
        )
    return {
        "gallery": gallery,
        "tone_coverage": tones.coverage,
        "warnings": quality.warnings_of(analysed) + tones.findings,
    }


def _results(run: RunStore, analysed: pd.DataFrame, progress: bool) -> dict[str, Any]:
    calls, bursts = run.calls, run.bursts
    header, rows = summary.recording_rows(run.files, calls)
    content = _from_audio(run, analysed, progress) | {
        "headline": summary.headline(analysed, calls, bursts),
        "recording_header": header,
        "recording_rows": rows,
        "n_untraced": int((calls.n_points == 0).sum()),
        "review": methods.review_sentence(run),
        "methods": methods.methods_paragraph(run, analysed),
    }
    if len(calls):
        content |= {
            "trait_figure": as_svg(distributions.trait_figure(calls, bursts, run.settings["measure"]["burst_gap_ms"])),
            "kinds_figure": as_svg(distributions.kinds_figure(calls)),
            "trait_table": summary.trait_table(calls, bursts),
            "label_table": summary.label_table(calls),
        }
    return content


def _content(run: RunStore, progress: bool) -> dict[str, Any]:
    files = run.files
    analysed, failed = files[files.status == "ok"], files[files.status != "ok"]
    results = _results(run, analysed, progress) if len(analysed) else {}
    return results | {
        "today": date.today().isoformat(),
        "version": __version__,
        "n_files": len(files),
        "n_failed": len(failed),
        "n_calls": len(run.calls),
        "n_simulated": sum(PurePosixPath(file).name.startswith(SIMULATED_PREFIX) for file in files.file),
        "failures": quality.grouped(zip(failed.file, failed.error, strict=True)),
        "set_aside": run.review and run.review.set_aside,
        "edited_tables": sorted(run.detected.edited_tables),
        "steps": step_sections(run),
        "is_doubtful": bool(doubt_notice(run)),
        "settings": PageTable("", ["Setting", "Value"], methods.setting_rows(run.settings), n_text=2),
    }


def page_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("usvnet.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(counted=counted, examples=examples, summary=summary, signature=_SIGNATURE)
    return environment


def write_report(run: RunStore, out: Path | None, progress: bool, title: str | None = None) -> Path:
    path = _checked_path(run, out)
    page = (
        page_environment().get_template(REPORT).render(_content(run, progress), name=title or run.folder.resolve().name)
    )
    with atomic(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))
    return path
