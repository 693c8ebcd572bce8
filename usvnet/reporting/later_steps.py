"""The sections for the later steps, such as `cluster` and `link`, with the figures that those steps drew."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from PIL import Image

from usvnet.errors import InputError
from usvnet.reporting import step_summaries, type_summaries
from usvnet.reporting.attribution_summary import ATTRIBUTION_CAPTIONS, of_attributions
from usvnet.reporting.check_summary import CHECK_CAPTIONS, of_check
from usvnet.reporting.elements import PagePicture, PageTable, as_jpeg, data_uri
from usvnet.reporting.methods import setting_rows
from usvnet.store import steps
from usvnet.store.run_store import RunStore

# For each step. Together with the rest of the page, they stay under 20 MB.
_MOST_BYTES = 3_500_000
_LARGEST_PNG_BYTES, _LARGEST_SIZE = 400_000, (2000, 3000)
# Figures are drawn at 150 dots per inch, and shown at a size at which their text matches the page's.
_SHOWN_SCALE = 0.65

# For each step, in the report's order: its title, the function that summarises it, and its figures' captions.
_STEPS: dict[
    str, tuple[str, Callable[[RunStore, Mapping[str, Any]], step_summaries.StepSummary], Mapping[str, str]]
] = {
    "check": ("Check", of_check, CHECK_CAPTIONS),
    "classify": ("Call types", type_summaries.of_types, type_summaries.TYPE_CAPTIONS),
    "sequences": ("Sequences", type_summaries.of_sequences, type_summaries.SEQUENCE_CAPTIONS),
    "cluster": ("Repertoire", step_summaries.of_clusters, step_summaries.CLUSTER_CAPTIONS),
    "locate": ("Location", step_summaries.of_locations, step_summaries.LOCATION_CAPTIONS),
    "link": ("Behaviour", step_summaries.of_links, step_summaries.LINK_CAPTIONS),
    "attribute": ("Callers and roles", of_attributions, ATTRIBUTION_CAPTIONS),
}


@dataclass
class StepSection:
    """The report's section on one later step. `problem` says why the results are outdated or cannot be read."""

    name: str
    title: str
    problem: str | None = None
    summary: step_summaries.StepSummary = field(default_factory=step_summaries.StepSummary)
    pictures: list[PagePicture] = field(default_factory=list)
    n_pictures_left_out: int = 0
    settings: PageTable | None = None


def _picture(path: Path, caption: str) -> PagePicture | None:
    try:
        with Image.open(path, formats=["PNG"]) as image:
            width = round(_SHOWN_SCALE * image.width)
            if path.stat().st_size <= _LARGEST_PNG_BYTES:
                image.verify()
                return PagePicture(data_uri(path.read_bytes(), "png"), caption, width)
            image.thumbnail(_LARGEST_SIZE)
            return PagePicture(as_jpeg(image), caption, width)
    except (OSError, SyntaxError, Image.DecompressionBombError):
        return None


def _add_pictures(section: StepSection, run: RunStore, files: list[str], captions: Mapping[str, str]) -> None:
    """In the order of `captions`, then any others, for as long as they fit."""
    folder, order = (run.folder / section.name).resolve(), list(captions)
    paths = [(run.folder / name).resolve() for name in files if name.endswith(".png")]
    paths = [path for path in paths if path.is_relative_to(folder)]
    bytes_left = _MOST_BYTES
    for path in sorted(paths, key=lambda path: order.index(path.stem) if path.stem in order else len(order)):
        picture = _picture(path, captions.get(path.stem) or f"{path.stem.replace('_', ' ').capitalize()}.")
        if picture and len(picture.source) <= bytes_left:
            section.pictures.append(picture)
            bytes_left -= len(picture.source)
    section.n_pictures_left_out = len(paths) - len(section.pictures)


def _section(run: RunStore, name: str) -> StepSection | None:
    title, summarise_step, captions = _STEPS[name]
    section = StepSection(name, title)
    try:
        if (record := steps.step_record(run, name)) is None:
            return None
        # Types are kept current call by call.
        section.problem = None if name == "classify" else steps.why_outdated(run, name)
        section.settings = PageTable("", [f"Setting of {name}", "Value"], setting_rows(record["settings"]), n_text=2)
        _add_pictures(section, run, record["files"], captions)
        section.summary = summarise_step(run, record["settings"])
    except (InputError, KeyError):
        section.problem = f"Some results of `{name}` are missing or damaged. Run `usvnet {name}` again."
    return section


def step_summary(run: RunStore, name: str) -> step_summaries.StepSummary | None:
    """What a step found and how, or None if it has not been run."""
    record = steps.step_record(run, name)
    return _STEPS[name][1](run, record["settings"]) if record and name in _STEPS else None


def step_sections(run: RunStore) -> list[StepSection]:
    return [section for name in _STEPS if (section := _section(run, name))]
