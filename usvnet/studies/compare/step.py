"""The `compare` step: from a study file to a folder of tables and figures."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from usvnet._util.progress import progress_bar
from usvnet.errors import UsageError
from usvnet.formats.excel import write_excel
from usvnet.store import folder as layout
from usvnet.store.earlier_results import files_to_replace, recorded_files
from usvnet.store.replacing import files_within, replacing
from usvnet.studies.compare.call_types import compare_sequences, sequence_tables, write_sequence_figures
from usvnet.studies.compare.design import choose_contexts, choose_plans
from usvnet.studies.compare.figures import planned_figures, write_figures
from usvnet.studies.compare.loading import LoadedStudy, load
from usvnet.studies.compare.measures import TRAITS
from usvnet.studies.compare.optional_measures import LinkedExperiment, add_optional_measures
from usvnet.studies.compare.optional_tables import optional_tests
from usvnet.studies.compare.runs import ExperimentRun, condition_notes, link_events, open_runs
from usvnet.studies.compare.study_file import StudyFile, near_duplicates
from usvnet.studies.compare.tables import ComparedStudy, Tester, make_tables
from usvnet.version import __version__

log = logging.getLogger("usvnet")

# The record is written last, and lists the files that belong to it.
RECORD, WORKBOOK = "compare.json", "tables.xlsx"
FORMAT_VERSION = 1
_POOLED_CAVEAT = "This test takes the calls of one pair for independent, so most of what it finds may be chance."
_CAVEATS = {
    "ranks": "With four pairs a group, ranks give no p under 0.029, so nothing survives a correction.",
    "mixed": "With few pairs, the Wald test finds too many differences. The default test does not.",
    "pooled": _POOLED_CAVEAT,
    "pooled-t": _POOLED_CAVEAT,
}


def check_folder(out: Path, overwrite: bool) -> None:
    files_to_replace(out / RECORD, "Give the comparison a folder of its own.", overwrite)


@contextmanager
def writing_results(out: Path, record: dict[str, Any]) -> Iterator[Path]:
    """Give a folder to write into. Its files then replace all those of an earlier comparison, and no others."""
    with layout.writing(out), replacing(out, recorded_files(out / RECORD) or [], last=RECORD) as new:
        yield new
        versions = {"format_version": FORMAT_VERSION, "usvnet_version": __version__}
        layout.write_json(versions | record | {"files": files_within(new)}, new / RECORD)


def _linked(opened: list[ExperimentRun], loaded: LoadedStudy) -> list[LinkedExperiment]:
    rows = zip(opened, loaded.experiments, loaded.summary.minutes, loaded.summary.linked, strict=True)
    return [LinkedExperiment(each.entry.label, each.run, own, minutes) for each, own, minutes, linked in rows if linked]


def compare_study(
    study: StudyFile, path: Path, out: Path | None, figures: bool, overwrite: bool, progress: bool
) -> dict[str, pd.DataFrame]:
    """Analyse the study that was read from `path`. The other arguments are those of `usvnet.compare`."""
    if out is not None:
        check_folder(out, overwrite)
    opened, notes = open_runs(study, path)
    notes += link_events(opened, path, progress)
    try:
        loaded = load(opened)
        notes += [*near_duplicates(study), *loaded.notes, *condition_notes(opened)]
        plans = choose_plans(study, loaded.experiments, notes)
        contexts = choose_contexts(study, loaded.calls_by_event, notes)
        traits = [trait for trait in TRAITS if trait.name in study.traits]
        optional = add_optional_measures(_linked(opened, loaded), traits, contexts, notes)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    notes += [_CAVEATS[study.test]] if study.test in _CAVEATS else []
    for note in (notes := list(dict.fromkeys(notes))):
        log.warning(note)

    analysis = ComparedStudy(
        loaded.experiments,
        plans,
        contexts,
        traits,
        loaded.shapes,
        loaded.clusters,
        loaded.types,
        optional.between_levels,
    )
    with_sequences = analysis.comparisons if loaded.types else []
    with progress_bar("Testing", 1, progress) as advance:
        tester = Tester(study.test, study.correction, study.min_calls)
        more_tables, more_values = optional_tests(analysis, optional, tester)
        tables = {"experiments": loaded.summary} | make_tables(analysis, tester, more_values, advance)
        tables |= {name: table for name, table in more_tables.items() if len(table)}
        sequences = compare_sequences(with_sequences, loaded.type_names)
        tables |= sequence_tables(with_sequences, sequences)
    if out is not None:
        used: dict[str, Any] = {"compare": [plan._asdict() for plan in plans], "contexts": contexts}
        record = {"study": study.model_dump(mode="json") | used, "warnings": notes}
        with writing_results(out, record) as folder:
            for name, table in tables.items():
                table.to_csv(folder / f"{name}.csv", index=False)
            # Excel takes the genotypes +/+ and -/- in a CSV file for formulas.
            write_excel(tables, folder / WORKBOOK)
            if figures:
                write_figures(list(planned_figures(analysis, tables, study.min_calls)), study, folder, progress)
                write_sequence_figures(with_sequences, sequences, folder)
    return tables
