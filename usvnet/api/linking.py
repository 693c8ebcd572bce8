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

    **Your own table** is a CSV, TSV or Excel file. Separators, decimal commas and encodings are detected, and headings
    may be in any case. A row that repeats another counts once, with a warning.

    - The name is under `event`, `behaviour`, `behavior`, `label`, `name` or `type`.
    - Times are under `start_s` and `end_s`, or `onset`, `offset`, `stop` or `duration`. A heading may give a unit, as
      in `start (ms)`, and a time may be `mm:ss` or `h:mm:ss`. Point events have `time_s` or `frame` alone.
    - Frames are under `start_frame` and `end_frame`. If those are absent and `fps` is given, a `start` and an `end`
      without a unit are frames.
    - Optional are `actor` (or `subject`, `animal`), `partner`, `confidence`, `file` (or `video`) and `channel`.

    **Several videos or cages in one table.** The columns of recordings and channels are found as in a table of calls;
    SimBA's `Video` is one.

    - Videos that are named like the recordings (`a` or `a.mp4` for `a.wav`) give each recording its own rows. Other
      videos' rows are left out. Actors that each have a recording of their name, and no partners, do the same.
    - Several videos with other names are refused. Choose one with `observation`, or give `recording_column="none"` if
      all share one clock. A single video of another name is used with a warning, but not under `file` or `recording`.
    - A run of one channel takes that channel's rows. Any other run takes all of them, with a warning.

    **BORIS.** Aggregated and tabular exports are read, as text or .xlsx. A start without its stop is refused. The
    subject is the actor. A modifier is the partner if it names a subject, is numbered like one (`m2` beside `m1`), or
    ends in a word such as `female`, `pup` or `intruder`; otherwise give `partner_column`. The scored time is the
    video's length: videos played in turn add up, and of cameras side by side the longest counts. Observations, or their
    videos, that are named after the recordings need no `observation`. The column `modifiers` is added.

    **The Observer XT.** The log, as text or .xlsx, needs `Time_Relative_sf` or `Time_Relative_hmsf`, `Behavior` and
    `Event_Type`. A state lasts for its `Duration_sf`, or else until its stop. The rest is as for BORIS, but the
    observation's length is unknown.

    **EthoVision XT.** An arena's manual scoring log is read if it has one, and otherwise its tracks. In a log, a state
    that never stops lasts to the end, and the scored time is the `Recording duration`. In a track, each column of 1 and
    0 is an event, a missing sample counts as 0, and the scored time runs from the first sample to the last. If the
    track began later than the trial, a warning gives the `offset_s` for audio that began with the track.

    **Solomon Coder.** A run of equal cells lasts to the end of its last step, so `sniff` at 0.2 and 0.4 s is 0.2 to
    0.6 s. A column of 1 and 0 gives events named by its heading. Your own table of `time` and `event` is read this way
    too if it has 20 or more evenly spaced rows from 0, at most 1 s apart. If those are moments, give them a `start_s`
    and an equal `end_s`.

    **Praat and the Caltech Behavior Annotator.** Every labelled interval or point is an event, even a filler such as
    `other`. The Annotator's frames count from 1 and include the end. Tiers, streams and Solomon's columns are all read
    and named in the column `stream`, and are not taken for animals. `event_column` chooses one tier or column. The
    scored time is the file's own.

    **Live Mouse Tracker.** The database is opened read-only, also on a network share. Frame n lasts from n / 30 to
    (n + 1) / 30 s, and an event includes its end frame. Animals are named by their `ID`.

    - Rows of one event and the same animals that overlap or abut are one event.
    - Events that are stored for every order of their animals, such as `Contact` and `Group3`, count once, and once for
      each animal. A third and a fourth animal are in the column `others`.
    - `FollowZone Isolated` is read as `FollowZone`, unless the database has both. Other sources keep their names in
      `link`, but `compare` takes the two for one.
    - `Detection`, `Head detected`, the RFID rows, `USV seq`, `Voc`, `night`, `Flickering` and `Undetected exclusive`
      are not behaviour, and are left out. A database that was never rebuilt gets a warning.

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
        `event, start_s, end_s, actor, partner, confidence, mutual`, on the source's own clock. An event includes its
        start and not its end. It is `mutual` if the source lists it for both orders of the two animals; it then counts
        once, and for each as the actor. The table can be filtered or renamed, and then given to `link`. It remembers
        its database or its scored time, but not a speeds.csv or gaps.csv beside its file.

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

    Call types, clusters and callers are used if the run has them, unless they are outdated. `link/step.json` records
    every setting. There can be 500 names of events, and 10,000 names times animals; `only` chooses among more.

    Recordings that each have their own events are laid end to end, at least 10 s apart, to make one clock. Recordings
    that by their start times would overlap by more than 3 s are refused. Sync points get a warning for a drift of over
    0.5%, and for a point more than 0.1 s off their line.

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
        night: The dark hours, as in `20:00-08:00`. Light or dark that lasts under an hour, and under a quarter of the
            longest night, neither ends a night nor makes one.
        period: Analyse only the `day`, the `night`, or the one night of this number, from 1.
        only: Use only the events of this name, or of these names.
        min_confidence: Leave out events whose confidence is lower.
        point_s: Give point events this duration, centred. Without one they hold no call.
        speeds: A table of `time_s, animal, speed_cm_s`, with `file` if the events have it. True takes them from the
            tracker's database, or from a speeds.csv beside the events if there is one. The tracker's speed at a frame
            is taken between the frames on either side, and its distances ignore steps of over 85.5 pixels. False also
            skips the animals' places and masks, and most of the reading.
        arena: `mouse`, `rat` or `hamster`, which sets the tracker's scale as in lmt-analysis: 10/57 cm a pixel for
            mice, and otherwise 20/57. By default it follows the run's preset.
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
