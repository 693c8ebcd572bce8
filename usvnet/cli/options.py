"""Arguments that several commands share. A default of None leaves the choice to the settings."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
RunOut = Annotated[Path, Option("-o", "--out", metavar="RUN", help="The run folder to write.")]
Method = Annotated[
    str | None,
    Option(metavar="net|lmt|usvseg", help="The learned detector (default), the LMT toolbox's filters, or USVSEG's."),
]
Preset = Annotated[str | None, Option(metavar="mouse|pup|rat", help="The animals recorded (default: mouse).")]
Device = Annotated[str, Option(metavar="auto|cpu|cuda|mps", help="Where to compute.")]
Channel = Annotated[int | None, Option(metavar="N", help="Use only this channel, counted from 1 (default: all).")]
TimeExpansion = Annotated[
    float | None, Option(metavar="X", help="How many times the recordings were slowed down, if they do not say.")
]
Jobs = Annotated[int | None, Option(metavar="N", help="Threads to work with (default: one per core).")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A YAML file of settings. Flags override it.")]
Checkpoint = Annotated[Path | None, Option(metavar="FILE", help="Weights from `usvnet train detector`.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is already there.")]
MovedAudio = Annotated[Path | None, Option(metavar="DIR", help="The recordings' folder, if it has moved.")]
Threshold = Annotated[
    float | None,
    Option(
        metavar="X",
        help="net: the score a call needs, 0 to 1. usvseg: deviations of the noise. Lower finds more, and more noise.",
    ),
]
Exact = Annotated[
    bool,
    Option("--exact", help="net: use no half precision on a GPU. Slower. A CPU is always exact."),
]
MergeGap = Annotated[float | None, Option(metavar="MS", help="Sounds this close together, or closer, are one call.")]
Gain = Annotated[float | None, Option(metavar="DB", help="lmt: amplify first, as its thresholds are absolute levels.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to do the work.")]

LabelColumn = Annotated[
    str | None, Option(metavar="HEADING", help="The column, or a TextGrid's tier, that holds the call types.")
]
RecordingColumn = Annotated[
    str | None, Option(metavar="HEADING|none", help="The column that names each row's recording or video.")
]
ChannelColumn = Annotated[str | None, Option(metavar="HEADING|none", help="The column that gives each row's channel.")]
NoiseLabels = Annotated[
    list[str] | None, Option("--noise-label", metavar="LABEL", help="This label means noise too. Can be repeated.")
]
CallLabels = Annotated[
    list[str] | None,
    Option("--call-label", metavar="LABEL", help="This label is a call type, though it reads like noise."),
]

CheckpointOut = Annotated[Path, Option("-o", "--out", metavar="FILE", help="The checkpoint to write.")]
FromScratch = Annotated[bool, Option("--from-scratch", help="Rebuild the shipped weights from simulation instead.")]
StartingWeights = Annotated[Path | None, Option(metavar="FILE", help="Start from these weights.")]
Epochs = Annotated[int | None, Option(metavar="N", help="Default: the recipe's.")]
Recipe = Annotated[Path | None, Option(metavar="FILE", help="A YAML file that overrides the recipe.")]
Accelerator = Annotated[str, Option(help="For Lightning: auto, cpu, cuda or mps.")]
Devices = Annotated[str, Option(help="For Lightning: how many, or a list such as 0,2.")]
Strategy = Annotated[str, Option(help="For Lightning: auto, ddp, ...")]
