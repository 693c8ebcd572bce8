"""What `classify` and `sequences` found and how, for the report."""

import json

import pandas as pd

from usvnet._util.text import counted
from usvnet.errors import InputError
from usvnet.reporting.elements import PageTable
from usvnet.reporting.step_summaries import StepSummary, StoredSettings
from usvnet.reporting.wording import percent, short_digest
from usvnet.store.call_types import FROM_LABEL, UNSURE_BELOW, read_types, type_names, types_changed
from usvnet.store.run_store import RunStore

_MOST_TYPES = 60

TYPE_CAPTIONS = {"gallery": "Calls of each type when `classify` ran, from the surest to the least sure."}
SEQUENCE_CAPTIONS = {
    "transitions": "Which call follows which within a burst, and how that compares with chance.",
    "entropy": "How varied the calls are, and how unpredictable the next one.",
    "motifs": "The series of calls that stand out most from shuffles.",
}


def _type_table(types: pd.DataFrame, names: list[str]) -> PageTable:
    counts = types.groupby("type").is_unsure.agg(["size", "sum"]).reindex(names, fill_value=0)
    rows = [
        [str(name), f"{n:,}", percent(n / max(counts["size"].sum(), 1)), f"{n_unsure:,}"]
        for name, n, n_unsure in counts.head(_MOST_TYPES).itertuples()
    ]
    return PageTable("The calls' types, with every label given so far.", ["Type", "Calls", "Share", "Unsure"], rows)


def of_types(run: RunStore, settings: StoredSettings) -> StepSummary:
    types = read_types(run)
    assert types is not None
    n_labels, n_without = int((types.source == FROM_LABEL).sum()), int((types["type"] == "").sum())
    n_unsure = int(types.is_unsure.sum()) - n_without
    findings = [
        f"{counted(len(types) - n_without, 'call')} with a type; {n_unsure:,} unsure, with a probability under "
        f"{UNSURE_BELOW}."
    ]
    if n_without:
        findings.append(f"{counted(n_without, 'call')} with none: without a contour, or changed since `classify` ran.")
    if settings["scheme"]:
        methods = f"Calls were typed by rules on their contours, after the definitions of {settings['source']}."
    else:
        methods = (
            "Calls were typed by extremely randomised trees (Geurts et al. 2006) on their embeddings, contours and "
            f"traits, trained on labelled calls ({settings['checkpoint']}, "
            f"{short_digest(settings['checkpoint_sha256'])})."
        )
    methods += f" {counted(n_labels, 'call')} kept a label instead." * bool(n_labels)
    return StepSummary(findings, [_type_table(types, type_names([run]))], methods)


def of_sequences(run: RunStore, settings: StoredSettings) -> StepSummary:
    # Imported here: it needs SciPy's statistics, which the report of other runs does not.
    from usvnet.repertoire.sequences.step import STEP, SUMMARY

    try:
        words = json.loads((run.folder / STEP / SUMMARY).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{run.path / STEP / SUMMARY}: missing or damaged.") from error
    findings = [f"By {settings['by']}: {words['findings'][0]}", *words["findings"][1:]]
    if settings["by"] == "type" and types_changed(run, settings):
        findings.insert(0, f"Outdated: the calls' types have changed since. Run `usvnet {STEP}` again.")
    return StepSummary(findings, methods=words["methods"])
