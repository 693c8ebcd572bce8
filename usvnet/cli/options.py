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
    int | None, Option(metavar="N", help="How many times the recordings were slowed down, if they do not say.")
]
Jobs = Annotated[int | None, Option(metavar="N", help="Threads to work with (default: one per core).")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A YAML file of settings. Flags override it.")]
Checkpoint = Annotated[Path | None, Option(metavar="FILE", help="Weights from `usvnet train detector`.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is already there.")]
MovedAudio = Annotated[Path | None, Option(metavar="DIR", help="The recordings' folder, if it has moved.")]
