"""Where each animal's dot lies in a study's figures, and which recordings it stands for."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.recording_measures import RecordingMeasure
from usvnet.studies.sentences import number
from usvnet.studies.timing import TimedRow


@dataclass(frozen=True)
class DotGroup:
    """The dots of one group in a figure. `levels` is by factor, and `values` by animal, as they are shown."""

    drawn: PathCollection
    measure: RecordingMeasure
    levels: Mapping[str, str]
    values: pd.Series


def _stretches(timed: TimedRow) -> Iterator[dict[str, Any]]:
    """The part of each file whose calls count, in the file's own time. None stands for its start or its end."""
    heard = timed.clock.heard
    for file, (start_s, end_s, rate) in timed.clock.files.items():
        inside = (heard.start < end_s) & (heard.end > start_s)
        if inside.any():
            first_s, last_s = float(heard.start[inside][0]), float(heard.end[inside][-1])
            yield {
                "file": file,
                "start_s": round((first_s - start_s) / rate, 6) if first_s > start_s else None,
                "end_s": round((last_s - start_s) / rate, 6) if last_s < end_s else None,
            }


def _describe_group(group: DotGroup, figure: Figure, analysis: StudyAnalysis) -> dict[str, Any]:
    groups, is_in_group = analysis.groups, analysis.is_compared
    for factor, level in group.levels.items():
        is_in_group = is_in_group & (groups.terms[factor] == level)
    rows_of_animal = defaultdict(list)
    for row, animal in groups.animals[is_in_group].items():
        rows_of_animal[animal].append(row)
    rows = [rows_of_animal[animal] for animal in group.values.index]
    x, y = (group.drawn.get_offset_transform().transform(group.drawn.get_offsets()) / figure.bbox.size).T
    dots = {
        "x": x.round(4).tolist(),
        "y": (1 - y).round(4).tolist(),
        "animal": [str(name) for name in analysis.animal_names.take([own[0] for own in rows])],
        "value": [number(value) for value in group.values],
        "rows": rows,
    }
    levels = ", ".join(map(" ".join, group.levels.items()))
    return {"group": levels, "measure": group.measure.title, "unit": group.measure.shown_unit, "dots": dots}


def describe_dots(dots: Sequence[DotGroup], figure: Figure, analysis: StudyAnalysis) -> list[dict[str, Any]]:
    """For a figure that has been laid out. `x` and `y` are shares of its width and height, from its top left."""
    return [_describe_group(group, figure, analysis) for group in dots]


def describe_row_audio(analysis: StudyAnalysis) -> list[list[dict[str, Any]]]:
    """What the dots' `rows` count into."""
    return [list(_stretches(timed)) for timed in analysis.rows]
