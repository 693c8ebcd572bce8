"""The command that links calls to behaviour."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

import usvnet
from usvnet.cli import options

if TYPE_CHECKING:
    import pandas as pd

app = Typer()

_MOST_ROWS = 30
_SHOWN = ["event", "n_calls_in_event", "rate_per_s", "event_fraction", "call_fraction"]


def _print_against_chance(shifts: "pd.DataFrame") -> None:
    """Name the events whose number of calls differs from chance at every length of shift."""
    from usvnet.stats.significance import ALPHA

    is_found = shifts.p_corrected < ALPHA
    for word, is_on_side in (("More", shifts.effect > 1), ("Fewer", shifts.effect < 1)):
        holds = (is_found & is_on_side).groupby(shifts.event, sort=False).all()
        if holds.any():
            print(f"{word} calls than chance in this session: {', '.join(holds.index[holds])}.")


@app.command()
def link(
    run: options.RunFolder,
    events: Annotated[
        Path, Option(metavar="FILE", help="A Live Mouse Tracker database, a scoring program's export, or a table.")
    ],
    fps: Annotated[float | None, Option(metavar="N", help="The video's rate, for events in frames.")] = None,
    first_frame: Annotated[int | None, Option(metavar="0|1", help="A table's first frame (default: 0).")] = None,
    exclusive_end: Annotated[
        bool, Option("--exclusive-end", help="A table's end frames are not part of their events.")
    ] = False,
    observation: Annotated[
        str | None, Option(metavar="ID", help="The observation, video or arena to read, if the file has several.")
    ] = None,
    event_column: Annotated[str | None, Option(metavar="HEADING", help="The column that names the behaviour.")] = None,
    actor_column: Annotated[str | None, Option(metavar="HEADING|none", help="The animal that acts.")] = None,
    partner_column: Annotated[str | None, Option(metavar="HEADING|none", help="The animal that it acts on.")] = None,
    recording_column: options.RecordingColumn = None,
    channel_column: options.ChannelColumn = None,
    offset_s: Annotated[float | None, Option(metavar="S", help="Add this to an event's time for the audio's.")] = None,
    sync: Annotated[Path | None, Option(metavar="FILE", help="Sync points: audio_s, event_s (and file).")] = None,
    start_time: Annotated[
        str | None, Option(metavar="TIME", help="When the events' clock read 0, as in '2024-03-25 17:30:00'.")
    ] = None,
    triggered: Annotated[
        bool | None,
        Option(help="Whether the time between recordings was silent (default: only with the tracker's sync rows)."),
    ] = None,
    pre_trigger_s: Annotated[
        float | None, Option(metavar="S", help="How long before its sync row a wav begins (default: 1).")
    ] = None,
    missing_wavs: Annotated[
        str | None, Option(metavar="silent|unknown", help="Wavs that the tracker noted and the run lacks.")
    ] = None,
    from_s: Annotated[float | None, Option(metavar="S", help="Analyse from this time of the events.")] = None,
    to_s: Annotated[float | None, Option(metavar="S", help="Analyse up to this time of the events.")] = None,
    night: Annotated[str | None, Option(metavar="OFF-ON", help="The dark hours, as in 20:00-08:00.")] = None,
    period: Annotated[
        str | None, Option(metavar="day|night|N", help="Analyse only the days, the nights, or night number N.")
    ] = None,
    only: Annotated[list[str] | None, Option(metavar="EVENT", help="Use only this event. Can be repeated.")] = None,
    min_confidence: Annotated[float | None, Option(metavar="0..1", help="Leave out less certain events.")] = None,
    point_s: Annotated[float | None, Option(metavar="S", help="Give point events this duration, centred.")] = None,
    speeds: Annotated[
        Path | None,
        Option(metavar="FILE", help="time_s, animal, speed_cm_s (default: the database, or speeds.csv by the events)."),
    ] = None,
    no_speeds: Annotated[bool, Option("--no-speeds", help="Read no speeds.")] = False,
    arena: Annotated[
        str | None, Option(metavar="mouse|rat|hamster", help="The tracker's, for speeds (default: by the preset).")
    ] = None,
    px_per_cm: Annotated[float | None, Option(metavar="N", help="The tracker's scale in any other arena.")] = None,
    microphone: Annotated[
        str | None,
        Option(
            metavar="X,Y,HEIGHT",
            help="Its place in cm from the middle of the cage's floor: to the right in the tracker's image, towards "
            "its top, and upwards. 25,0,40 is 40 cm above the middle of the right wall.",
        ),
    ] = None,
    urination_event: Annotated[
        str | None, Option(metavar="EVENT", help="The event that marks urination (default: by its name).")
    ] = None,
    wall_jump_event: Annotated[
        str | None, Option(metavar="EVENT", help="The event that marks wall jumps (default: by its name).")
    ] = None,
    shuffles: Annotated[
        int | None, Option(metavar="N", help="For the chance tests (default: 1000). 0 skips them.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same shuffles.")] = None,
    correction: Annotated[
        str | None,
        Option(metavar="bonferroni|holm|fdr", help="How p-values allow for many tests (default: bonferroni)."),
    ] = None,
    no_figures: Annotated[bool, Option("--no-figures", help="Write only the tables.")] = False,
    write_voc: Annotated[
        bool, Option("--write-voc", help="Write the calls as Voc events into a copy of the database, in the run.")
    ] = False,
    voc_out: Annotated[Path | None, Option(metavar="FILE", help="Write that copy here.")] = None,
    in_place: Annotated[bool, Option("--in-place", help="With --write-voc: change the database itself.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier copy of the database.")] = False,
) -> None:
    """Link a run's calls to behaviour.

    It finds the events that each call and burst falls in, and tests their timing and use against chance. An event is
    named as having more or fewer calls than chance only if that holds in all its rows of link/time_shift.csv.
    """
    if speeds and no_speeds:
        raise usvnet.UsageError("Give either --speeds or --no-speeds, not both.")
    flags = options.given(locals(), "speeds", "no_speeds", "no_figures", "write_voc", "voc_out", "triggered")
    flags |= {"speeds": speeds or not no_speeds, "figures": not no_figures, "write_voc": voc_out or write_voc}
    tables = usvnet.link(triggered=triggered, **flags).tables
    overlap, reasons = tables["overlap"], tables["call_times"].reason
    shown = overlap.nlargest(_MOST_ROWS, "n_calls_in_event")[_SHOWN]
    print(shown.to_string(index=False, float_format="{:.3f}".format, na_rep="-"))
    _print_against_chance(tables["time_shift"])
    for reason, count in reasons[reasons != ""].value_counts().items():
        print(f"{count:,} call(s) left out ({reason}).")
    if len(not_made := tables["not_made"]):
        print(f"Not made: {', '.join(not_made.analysis)}. {run / 'link' / 'not_made.csv'} says what each needs.")
    print(
        f"{(reasons == '').sum():,} call(s) against {len(overlap):,} kind(s) "
        f"of event in {tables['profile'].observed_s.iloc[0]:,.1f} s: {run / 'overlap.csv'}, and more in {run / 'link'}"
    )
