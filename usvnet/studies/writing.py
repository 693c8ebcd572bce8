"""Writing all of a study's results."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from usvnet._util.progress import progress_bar
from usvnet.studies import results_folder as layout
from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.bouts import bouts_table
from usvnet.studies.digest import results_digest
from usvnet.studies.dots import describe_row_audio
from usvnet.studies.figures import study_figures
from usvnet.studies.glossary import column_meanings
from usvnet.studies.notices import Notices
from usvnet.studies.quality import assess
from usvnet.studies.report import methods_paragraph, page_content, save_figures, size_sentence, write_page
from usvnet.studies.sentences import findings
from usvnet.studies.settings import StudySettings
from usvnet.studies.sources import Signatures
from usvnet.studies.tables import Tables, make_tables
from usvnet.studies.workbook import left_out_of_workbook, write_workbook


class WrittenStudy(NamedTuple):
    tables: Tables
    size: str
    findings: list[str]
    methods: str
    figures: dict[str, Path]
    measures: dict[str, str]


def _csv_tables(analysis: StudyAnalysis, tables: Tables, meanings: pd.DataFrame) -> Tables:
    details = {"model_data": analysis.model_data if analysis.models else None, "bouts": bouts_table(analysis.rows)}
    return tables | {"columns": meanings} | {name: table for name, table in details.items() if table is not None}


def write_study(
    analysis: StudyAnalysis, out: Path, settings: StudySettings, sources: Signatures, notices: Notices, progress: bool
) -> WrittenStudy:
    """`sources` has the signatures of what it was made from."""
    assessed = assess(analysis, notices)
    tables = make_tables(analysis, assessed.conditions)
    meanings, figures = column_meanings(analysis, tables), study_figures(analysis)
    found, methods = findings(analysis), methods_paragraph(analysis)
    record: dict[str, Any] = {
        "settings": settings.model_dump(mode="json"),
        "sheet": analysis.plan.summary,
        "findings": found,
    }
    record |= {"sources": sources, "measures": analysis.summaries.titles}
    absent = left_out_of_workbook(tables, settings.excel_calls, notices)
    page = page_content(analysis, assessed, {"findings": found, "warnings": notices.warnings, "methods": methods})
    csv_tables, row_audio = _csv_tables(analysis, tables, meanings), describe_row_audio(analysis)
    captions = [(figure.name, figure.caption) for figure in figures]
    record["digest"] = results_digest(csv_tables, [record, absent, page, row_audio, captions])
    if layout.holds_results(out, record["digest"]):
        notices.tell("The results are the same as before, so their files stay as they are.")
    else:
        with layout.writing_results(out, record, notices) as new:
            pictures, dots = save_figures(analysis, figures, new / layout.FIGURES, progress)
            (new / layout.DOTS).write_text(json.dumps({"figures": dots, "rows": row_audio}), "utf-8")
            with progress_bar("Writing the tables", 2, progress) as advance:
                for name, table in csv_tables.items():
                    layout.write_csv(table, new / layout.file_of_table(name))
                advance(1)
                write_workbook(analysis, tables, meanings, absent, new)
                advance(1)
            write_page(page, pictures, new / layout.REPORT)
    paths = {figure.name: out / layout.FIGURES / f"{figure.name}.png" for figure in figures}
    return WrittenStudy(
        tables | {"columns": meanings}, size_sentence(analysis), found, methods, paths, analysis.summaries.titles
    )
