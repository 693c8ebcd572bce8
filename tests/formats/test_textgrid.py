from pathlib import Path

import crowsetta
import pytest

import usvnet
from usvnet.errors import InputError, UsageError
from usvnet.formats.annotations import pair_labels, read_annotations
from usvnet.settings import LabelSettings

FULL = """File type = "ooTextFile"
Object class = "TextGrid"

xmin = 0
xmax = 9
tiers? <exists>
size = 2
item []:
    item [1]:
        class = "IntervalTier"
        name = "usv"
        xmin = 0
        xmax = 9
        intervals: size = 4
        intervals [1]:
            xmin = 0
            xmax = 5e-1
            text = " "
        intervals [2]:
            xmin = 5e-1
            xmax = 0.625 ! 3 "notes"
            text = "é ""2"" !
up"
        intervals [3]:
            xmin = 0.625
            xmax = 8
            text = "silent"
        intervals [4]:
            xmin = 8
            xmax = 9
            text = "noise_cage"
    item [2]:
        class = "TextTier"
        name = "door"
        xmin = 0
        xmax = 9
        points: size = 1
        points [1]:
            number = 4
            mark = "opens"
"""


def short(**tiers):
    body = "".join(f'"IntervalTier"\n"{name}"\n0\n9\n1\n{at}\n{at + 0.5}\n"call"\n' for name, at in tiers.items())
    return f'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n9\n<exists>\n{len(tiers)}\n{body}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_the_full_format(write, encoding):
    read = read_annotations(write(FULL.replace("\n", "\r\n").encode(encoding)))
    assert read.calls[["start_s", "end_s", "label"]].to_numpy().tolist() == [[0.5, 0.625, 'é "2" ! up']]
    assert (read.format, read.n_rejected) == ("textgrid", 1)
    assert "door went unread" in read.warnings[-2]


def test_a_real_file_agrees_with_crowsetta():
    path = next(Path(crowsetta.__file__).parent.rglob("*.TextGrid"))
    tiers = crowsetta.formats.seq.TextGrid.from_file(path).tiers
    tiers = [tier for tier in tiers if getattr(tier, "intervals", None)]
    assert tiers
    for tier in tiers:
        calls = read_annotations(path, settings=LabelSettings(label_column=tier.name)).calls
        expected = [[one.xmin, one.xmax, one.text.strip()] for one in tier.intervals if one.text.strip()]
        assert calls[["start_s", "end_s", "label"]].to_numpy().tolist() == expected


def test_tiers_are_chosen_or_are_channels(write):
    path = write(short(calls=1, bouts=2), "a.TextGrid")
    assert pair_labels(path.parent, ["a.wav", "b.wav"]) == {"a.wav": path}
    with pytest.raises(InputError, match="'calls', 'bouts' all have labels"):
        read_annotations(path)
    assert read_annotations(path, settings=LabelSettings(label_column="Bouts")).calls.start_s.tolist() == [2]
    with pytest.raises(UsageError, match="not one tier among"):
        read_annotations(path, settings=LabelSettings(label_column="usv"))
    assert read_annotations(write(short(ch1=1, ch2=2)), channel=2).calls.start_s.tolist() == [2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FULL[:-30], "cut short"),
        (FULL.replace("size = 2", "size = 1"), "more than its sizes say"),
        (FULL.replace('"TextGrid"', '"Pitch 1"'), "Save as text file"),
        (b"ooBinaryFile\x08TextGrid\0\0", "Save as text file"),
    ],
)
def test_other_praat_files_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_annotations(write(content))


def test_a_textgrid_of_events(write):
    events = usvnet.read_events(write(FULL))
    assert events[["event", "start_s", "end_s", "stream"]].to_numpy().tolist()[1:3] == [
        ["silent", 0.625, 8, "usv"],
        ["opens", 4, 4, "door"],
    ]
    assert usvnet.read_events(write(FULL), event_column="door").event.tolist() == ["opens"]
