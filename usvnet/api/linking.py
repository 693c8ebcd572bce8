"""Linking a run's calls to behaviour."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd

from usvnet._util.files import AnyPath
from usvnet.api.keywords import given, takes_settings
from usvnet.api.run import Run, store_of
from usvnet.events.reading import read_source, to_frame
from usvnet.events.settings import ReadSettings
from usvnet.linking.settings import LinkSettings
from usvnet.linking.step import Links, link_run
from usvnet.settings import validated


@takes_settings
def read_events(
    path: AnyPath,
    *,
    fps: float | None = None,
    first_frame: int | None = None,
    exclusive_end: bool | None = None,
    observation: str | None = None,
    event_column: str | None = None,
    actor_column: str | None = None,
    partner_column: str | None = None,
    recording_column: str | None = None,
    channel_column: str | None = None,
) -> pd.DataFrame:
    """Read a Live Mouse Tracker database, a scoring program's export or a table of events.

    Args:
        path: The file. Its content decides how it is read.
        fps: The video's frame rate, for events that are given in frames.
        first_frame: The number of a table's first frame, 0 (the default) or 1.
        exclusive_end: A table's end frames are not part of their events. By default they are.
        observation: The observation, video or arena to read, if the file has several.
        event_column: The heading of the column that names the behaviour, if it is not recognised.
        actor_column, partner_column: Those of the animal that acts and of the one it acts on, or `none`.
        recording_column, channel_column: Those of each row's recording and channel, or `none`.

    Returns:
        `event, start_s, end_s, actor, partner, confidence, mutual`, on the source's own clock. It can be filtered or
        renamed, and then given to `link`.

    Raises:
        UsageError: The path or a setting is wrong, or one is needed that was not given.
        InputError: The file cannot be read as events.

    Example:
        >>> events = usvnet.read_events("events.csv")
        >>> sorted(set(events.event))
        ['contact', 'follow', 'rest']
    """
    settings = validated(ReadSettings, given(locals(), ReadSettings), "reading events")
    return to_frame(*read_source(Path(path), settings))


@takes_settings
def link(
    run: Run | AnyPath,
    events: AnyPath | pd.DataFrame,
    *,
    fps: float | None = None,
    first_frame: int | None = None,
    exclusive_end: bool | None = None,
    observation: str | None = None,
    event_column: str | None = None,
    actor_column: str | None = None,
    partner_column: str | None = None,
    recording_column: str | None = None,
    channel_column: str | None = None,
    offset_s: float | None = None,
    sync: AnyPath | None = None,
    start_time: datetime | str | None = None,
    triggered: bool | None = None,
    pre_trigger_s: float | None = None,
    missing_wavs: str | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    night: str | None = None,
    period: str | int | None = None,
    only: str | Sequence[str] | None = None,
    min_confidence: float | None = None,
    point_s: float | None = None,
    speeds: AnyPath | bool = True,
    arena: str | None = None,
    px_per_cm: float | None = None,
    microphone: Sequence[float] | str | None = None,
    urination_event: str | None = None,
    wall_jump_event: str | None = None,
    shuffles: int | None = None,
    seed: int | None = None,
    correction: str | None = None,
    before_after_s: float | None = None,
    shift_windows_s: Sequence[float] | None = None,
    long_burst_calls: int | None = None,
    write_voc: AnyPath | bool = False,
    in_place: bool = False,
    overwrite: bool = False,
    figures: bool = True,
    progress: bool = True,
) -> Links:
    """Set a run's calls against behaviour, and add the tables and figures to the run.

    Args:
        run: A run, or its folder.
        events: A file that `read_events` reads, or a DataFrame with at least `event, start_s, end_s`.
        fps, first_frame, exclusive_end, observation: How the events are read, as in `read_events`.
        event_column, actor_column, partner_column, recording_column, channel_column: As in `read_events`.
        offset_s: An event at time t is at t + `offset_s` in the audio.
        sync: A table of `audio_s, event_s` (and `file`): moments whose time is known on both clocks.
        start_time: When the events' clock read 0, as in `2024-03-25 17:30:00`.
        triggered: Whether the time between recordings was silent. By default, only with a tracker's sync rows.
        pre_trigger_s: How long before its sync row a triggered recording begins (default: 1.0).
        missing_wavs: Whether recordings that the tracker noted and the run lacks are `silent` (default) or `unknown`.
        from_s, to_s: Analyse only this stretch of the events' clock.
        night: The dark hours, as in `20:00-08:00`.
        period: Analyse only the `day`, the `night`, or the one night of this number, from 1.
        only: Use only the events of this name, or of these names.
        min_confidence: Leave out events whose confidence is lower.
        point_s: Give point events this duration, centred. Without one they hold no call.
        speeds: A table of `time_s, animal, speed_cm_s`. True takes them from the tracker's database, or from a
            speeds.csv beside the events if there is one.
        arena: `mouse`, `rat` or `hamster`, which sets the tracker's scale. By default it follows the run's preset.
        px_per_cm: The tracker's scale in any other arena.
        microphone: Its x, y and height in cm from the middle of the floor of the tracker's cage, with x to the right
            and y to the top of the tracker's image. Call power is then set against the distance to it.
        urination_event, wall_jump_event: The events that mark these. By default, those whose names say so.
        shuffles: How many the tests against chance use (default: 1000). 0 skips those tests.
        seed: Of the shuffles (default: 0).
        correction: For multiple tests: `bonferroni` (the default), `holm` or `fdr`.
        before_after_s: How far before and after a call an event is looked for (default: 1).
        shift_windows_s: The windows within which calls are shifted in time (default: 600, 60 and 10).
        long_burst_calls: The least number of calls in a burst whose course is analysed (default: 8).
        write_voc: Write the calls as `Voc` events into a copy of the tracker's database: at this path, or in the run.
        in_place: Write them into the database itself instead.
        overwrite: Replace an earlier copy.
        figures: Save the figures. The result can draw them either way.
        progress: Show progress on standard error.

    Returns:
        The `tables` by name, and `figure(name)`, which draws a figure.

    Raises:
        UsageError: A path or a setting is wrong, or one is needed that was not given.
        InputError: The events cannot be read or have too many names, or the recordings cannot be placed among them.

    Example:
        >>> links = usvnet.link("mouse", "events.csv", shuffles=100, figures=False)
        >>> list(links.tables["overlap"].event)
        ['contact', 'follow', 'rest']
    """
    keywords = given(locals(), LinkSettings)
    return link_run(
        store_of(run),
        events if isinstance(events, pd.DataFrame) else Path(events),
        validated(LinkSettings, keywords, "link"),
        speeds=speeds if isinstance(speeds, bool) else Path(speeds),
        write_voc=write_voc,
        in_place=in_place,
        overwrite=overwrite,
        figures=figures,
        progress=progress,
    )
