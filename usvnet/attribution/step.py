"""Adding the table of attributions, and its pictures, to a run."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from usvnet._util.figures import save_figure
from usvnet._util.files import file_stamp
from usvnet.attribution.checks import Filming
from usvnet.attribution.figure import draw_callers
from usvnet.attribution.film import busiest_stretch, write_film
from usvnet.attribution.footage import Footage
from usvnet.attribution.table import attribution_table
from usvnet.behaviour.outputs import EVENTS, NOSES
from usvnet.errors import InputError
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.noses import read_noses
from usvnet.store import steps
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

STEP, BEHAVIOUR_FOLDER, FIGURE, FILM = "attribute", "behaviour", "callers", "callers.mp4"
_USES = (steps.CLUSTERS, steps.LOCATIONS, "link/call_roles.csv")


class Drawing(NamedTuple):
    """Which pictures are wanted. `film_s` is the film's span in the audio, if the user chose one."""

    figures: bool
    film: bool
    film_s: tuple[float, float] | None
    progress: bool


def clustering_needed(run: RunStore, repertoire: Path | None, is_anew: bool) -> dict[str, Any] | None:
    """The keywords for `cluster`, or None. A run's clusters may be shared or named, so they keep their numbers."""
    if repertoire:
        return {"repertoire": repertoire}
    record = steps.step_record(run, "cluster")
    if is_anew or record is None or (steps.read_step_table(run, steps.CLUSTERS, warn=False).cluster < 0).all():
        return {"method": "arbur"}
    if record["settings"].get("method") != "arbur":
        log.warning(
            f"{run.path}: keeps its clusters, which are not ARBUR's. To replace them, add --counts 10,25,10,15,5."
        )
    return {"repertoire": run.path} if steps.why_outdated(run, "cluster") else None


def write_attributions(
    run: RunStore,
    array: MicrophoneArray,
    behaviour: Path,
    filming: Filming,
    start_s: float,
    drawing: Drawing,
) -> pd.DataFrame:
    """`start_s` is when in the audio the video began."""
    table, file = attribution_table(run, start_s), run.files.file.iloc[0]
    figures, film, film_s, progress = drawing
    settings = {"behaviour": str(behaviour.absolute()), "video_start_s": start_s}
    with steps.writing_step(run, STEP, {steps.ATTRIBUTIONS: table}, settings, _USES) as folder:
        if not (filming.cameras and (figures or film)):
            return table
        noses = read_noses(behaviour / NOSES, array, [file])[file]
        footage = Footage(filming.views, filming.cameras, noses, start_s - filming.behaviour_start_s, start_s)
        if figures and (figure := draw_callers(run, table, footage)):
            save_figure(figure, folder / FIGURE)
        if film and (film_s or table.behaviour.notna().any()):
            span_s, channel = film_s or busiest_stretch(table), int(run.calls.channel.mode()[0])
            write_film(folder / FILM, run.recording(file), channel, table, footage, span_s, progress)
    return table


def damage_in(behaviour: Path, label: Callable[[], object]) -> InputError | None:
    """Label the views. If only some frames could not be read, the error is returned, so that the rest can be used."""
    before = file_stamp(behaviour / EVENTS)
    try:
        label()
    except InputError as error:
        if file_stamp(behaviour / EVENTS) == before:
            raise
        return error
    return None
