"""The tutorials' examples: simulated recordings, with the files that a lab would keep beside them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from usvnet._util.files import atomic
from usvnet._util.progress import progress_bar
from usvnet.errors import UsageError
from usvnet.formats.excel import write_excel
from usvnet.simulate import courtship, demo, litters, stressed_rats

RECORDINGS, SHEET, DETECTIONS = "recordings", "animals.xlsx", "deepsqueak"
# It also marks a folder as an example's own.
ABOUT = "about-this-example.txt"

N_LEFT_OUT, N_REJECTED = 6, 2


def _write_table(table: pd.DataFrame, title: str, path: Path) -> None:
    # One that is there may have been changed to try something out.
    if not path.exists():
        with atomic(path) as temporary:
            write_excel({title: table}, temporary)


def write_pups(out: Path, progress: bool) -> None:
    pups, rows = litters.simulated_pups(), []
    with progress_bar("Simulating", len(pups), progress) as advance:
        for pup in pups:
            for age in litters.AGES:
                litters.write_pup(pup, age, out / RECORDINGS)
                rows.append((pup.file(age), pup.name, pup.litter, pup.genotype, pup.sex, age))
            advance(1)
    _write_table(
        pd.DataFrame(rows, columns=["File", "Pup ID", "Litter", "Genotype", "Sex", "Age"]), "Pups", out / SHEET
    )


def _write_mice(out: Path, progress: bool) -> None:
    pairs, rows = courtship.simulated_pairs(), []
    with progress_bar("Simulating", len(pairs), progress) as advance:
        for pair in pairs:
            recording, events = f"simulated_{pair.name}.wav", f"boris/{pair.name}.tsv"
            courtship.write_pair(pair, out / RECORDINGS / recording, out / events)
            rows.append((recording, pair.name, pair.genotype, events, pair.offset_s))
            advance(1)
    _write_table(pd.DataFrame(rows, columns=["File", "Pair", "Genotype", "Events", "Offset (s)"]), "Pairs", out / SHEET)


def _write_rats(out: Path, progress: bool) -> None:
    rats, rows = stressed_rats.simulated_rats(), []
    with progress_bar("Simulating", len(rats), progress) as advance:
        for rat in rats:
            recording = f"simulated_{rat.name}.wav"
            stressed_rats.write_rat(rat, out / RECORDINGS / recording)
            rows.append((recording, rat.name, rat.group))
            advance(1)
    _write_table(pd.DataFrame(rows, columns=["File", "Rat", "Group"]), "Rats", out / SHEET)


def _write_deepsqueak(out: Path, _progress: bool) -> None:
    """The table has the headings of DeepSqueak's Excel export, but is made from the simulator's truth."""
    calls = demo.write_mouse(out / RECORDINGS / demo.RECORDING)
    faintest = sorted(call.level_db for call in calls)[N_LEFT_OUT]
    rows = [
        (True, call.start_s, call.end_s, call.heard.call.freq_hz.min() / 1000, call.heard.call.freq_hz.max() / 1000)
        for call in calls
        if call.level_db >= faintest
    ]
    before_silences = sorted(range(len(calls) - 1), key=lambda index: calls[index].end_s - calls[index + 1].start_s)
    rows += [(False, calls[i].end_s + 0.05, calls[i].end_s + 0.08, 30, 45) for i in before_silences[:N_REJECTED]]
    table = pd.DataFrame(
        rows, columns=["Accepted", "Begin Time (s)", "End Time (s)", "Low Freq (kHz)", "High Freq (kHz)"]
    )
    table = table.sort_values("Begin Time (s)").round(4)
    table.insert(0, "ID", range(1, len(table) + 1))
    table.insert(1, "Label", "USV")
    _write_table(table, "Sheet1", out / DETECTIONS / f"{Path(demo.RECORDING).stem}_Stats.xlsx")


@dataclass(frozen=True)
class _Example:
    subject: str
    planted: tuple[str, ...]
    write: Callable[[Path, bool], None]


_EXAMPLES = {
    "pups": _Example("litters of WT and KO pups, each pup recorded at three ages", litters.PLANTED, write_pups),
    "mice": _Example(
        "WT and KO males, each with a female, and their behaviour as BORIS exports it", courtship.PLANTED, _write_mice
    ),
    "rats": _Example("control and stressed rats, each recorded alone", stressed_rats.PLANTED, _write_rats),
    "deepsqueak": _Example(
        "one mouse, and a table laid out like DeepSqueak's Excel export, which DeepSqueak did not make",
        (f"the table lacks the {N_LEFT_OUT} faintest calls", f"{N_REJECTED} of its rows are rejected"),
        _write_deepsqueak,
    ),
}


def write_example_folder(name: str, out: Path, progress: bool) -> str:
    """Write an example's files, and return the text that describes them."""
    if name not in _EXAMPLES:
        raise UsageError(f"There is no example {name!r}. Choose from {', '.join(_EXAMPLES)}.")
    example, about = _EXAMPLES[name], out / ABOUT
    text = f"Simulated, not real animals: {example.subject}.\nPlanted in it: {'; '.join(example.planted)}.\n"
    if out.is_file():
        raise UsageError(f"{out}: is a file. Give a folder for the example.")
    is_same_example = about.is_file() and about.read_bytes() == text.encode()
    if not is_same_example and any(out.glob("*")):
        raise UsageError(f"{out}: holds other files. Give the example a folder of its own.")
    with atomic(about) as temporary:
        temporary.write_bytes(text.encode())
    example.write(out, progress)
    return text
