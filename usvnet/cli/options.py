"""Arguments that several commands share. A default of None leaves the choice to the settings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run: the folder of results that `usvnet detect` wrote.")]
RunOut = Annotated[Path, Option("-o", "--out", metavar="RUN", help="The run folder to write.")]
Method = Annotated[
    str | None,
    Option(metavar="net|lmt|usvseg", help="The learned detector (default), the LMT toolbox's filters, or USVSEG's."),
]
Preset = Annotated[str | None, Option(metavar="mouse|pup|rat", help="The animals recorded (default: mouse).")]
Device = Annotated[str, Option(metavar="auto|cpu|cuda|mps", help="Whether to compute on the CPU or a GPU.")]
Channel = Annotated[int | None, Option(metavar="N", help="Use only this channel, counted from 1 (default: all).")]
TimeExpansion = Annotated[
    float | None, Option(metavar="X", help="How many times the recordings were slowed down, if they do not say.")
]
Jobs = Annotated[
    int | None, Option(metavar="N", help="How many threads work at once (default: one for each CPU core).")
]
Config = Annotated[Path | None, Option(metavar="FILE", help="A YAML file of settings. Flags override it.")]
Checkpoint = Annotated[Path | None, Option(metavar="FILE", help="Use your own detector, from `usvnet train detector`.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is already there.")]
MovedAudio = Annotated[Path | None, Option(metavar="DIR", help="The recordings' folder, if it has moved.")]

RecordingColumn = Annotated[
    str | None, Option(metavar="HEADING|none", help="The column that names each row's recording or video.")
]
ChannelColumn = Annotated[str | None, Option(metavar="HEADING|none", help="The column that gives each row's channel.")]
NoiseLabels = Annotated[
    list[str] | None,
    Option("--noise-label", metavar="LABEL", help="Treat this label as noise, and not as a call. Can be repeated."),
]
CallLabels = Annotated[
    list[str] | None,
    Option("--call-label", metavar="LABEL", help="Treat this label as a call, even if it reads like noise."),
]
FromS = Annotated[float | None, Option(metavar="S", help="If you labelled only a stretch: its start, in seconds.")]
ToS = Annotated[float | None, Option(metavar="S", help="The end of that stretch, in seconds.")]
Whole = Annotated[bool, Option("--whole", help="The recordings were labelled from start to end.")]

CheckpointOut = Annotated[Path, Option("-o", "--out", metavar="FILE", help="The file to save the trained weights in.")]
FromScratch = Annotated[bool, Option("--from-scratch", help="Rebuild the shipped weights from simulation instead.")]
StartingWeights = Annotated[Path | None, Option(metavar="FILE", help="Start from these weights.")]
Epochs = Annotated[int | None, Option(metavar="N", help="How many rounds to train for.")]
Recipe = Annotated[Path | None, Option(metavar="FILE", help="A YAML file that changes the settings of the training.")]


def given(flags: dict[str, Any], *others: str) -> dict[str, Any]:
    """The flags that were given, as keywords for the API, less `others`. A switch that is off overrides nothing."""
    return {
        name: value
        for name, value in flags.items()
        if name not in others and value is not None and value is not False and value != []
    }


class FlagGroup:
    """Flags that several commands take together. A subclass is a dataclass, with a field for each flag."""

    def keywords(self) -> dict[str, Any]:
        return given(vars(self))


@dataclass
class DetectionFlags(FlagGroup):
    """The flags of `detect`, `locate` and `study`. Each is passed to the public function as a keyword."""

    method: Method = None
    preset: Preset = None
    threshold: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Lower it to find more calls, and more noise. For the default method it is a score from 0 to 1; "
            "for usvseg, standard deviations of the noise.",
        ),
    ] = None
    merge_gap_ms: Annotated[
        float | None, Option(metavar="MS", help="Sounds this close together, or closer, are one call.")
    ] = None
    gain_db: Annotated[
        float | None, Option(metavar="DB", help="Only for lmt, whose thresholds are absolute: amplify the audio first.")
    ] = None
    exact: Annotated[
        bool, Option("--exact", help="Search quiet stretches too, and use full precision on a GPU. It is slower.")
    ] = False
    checkpoint: Checkpoint = None
    channel: Channel = None
    time_expansion: TimeExpansion = None
    config: Config = None
    device: Device = "auto"
    jobs: Jobs = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Send the work to the Dask cluster at this address.")
    ] = None


@dataclass
class LabelFlags(FlagGroup):
    label_column: Annotated[
        str | None, Option(metavar="HEADING", help="The column, or a TextGrid's tier, that holds the call types.")
    ] = None
    recording_column: RecordingColumn = None
    channel_column: ChannelColumn = None
    noise_labels: NoiseLabels = None
    call_labels: CallLabels = None


@dataclass
class HardwareFlags(FlagGroup):
    accelerator: Annotated[str, Option(help="Where to train: auto, cpu, cuda or mps.")] = "auto"
    devices: Annotated[str, Option(help="How many GPUs to train on, or which ones, as in 0,2.")] = "1"
    strategy: Annotated[str, Option(help="How Lightning shares the work between GPUs, such as ddp.")] = "auto"


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each `FlagGroup` parameter as its single flags, and gather those again for the command."""
    groups: dict[str, type[FlagGroup]] = {}
    shown: list[Parameter] = []
    for name, parameter in signature(command).parameters.items():
        if type(parameter.annotation) is type and issubclass(parameter.annotation, FlagGroup):
            groups[name] = parameter.annotation
        shown += signature(groups[name]).parameters.values() if name in groups else [parameter]

    @wraps(command)
    def gathering(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{flag: values.pop(flag) for flag in signature(group).parameters})
        command(**values)

    vars(gathering)["__signature__"] = Signature([flag.replace(kind=Parameter.KEYWORD_ONLY) for flag in shown])
    gathering.__annotations__ = {flag.name: flag.annotation for flag in shown}
    return gathering
