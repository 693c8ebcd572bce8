"""The tutorials' commands run as written, print what the pages quote, and recover what was planted."""

import pandas as pd
import pytest

import usvnet
from usvnet.simulate import courtship, stressed_rats
from usvnet.studies import writing

from commands import usvnet_command
from tutorial_steps import follow, misquoted

# To be quick, these tests also take fewer animals. docs/pictures/tutorials.py follows each page in full.
QUICK = {"study": ["--no-check"], "link": ["--no-figures"]}


@pytest.fixture
def followed(tmp_path, monkeypatch):
    planned = writing.study_figures
    monkeypatch.setattr(
        writing, "study_figures", lambda analysis: [one for one in planned(analysis) if one.name == "rat_calls"]
    )

    def following(page):
        printed = follow(page, tmp_path, QUICK)
        assert misquoted(page, printed) == []
        return printed

    return following


def test_getting_started(followed, tmp_path, monkeypatch):
    pairs = courtship.simulated_pairs()
    monkeypatch.setattr(courtship, "simulated_pairs", lambda: pairs[:3] + pairs[-3:])
    # The page's last step takes the reader's own files.
    usvnet.write_example("mice", tmp_path / "own")
    (tmp_path / "own/animals.xlsx").rename(tmp_path / "Mouse list.xlsx")
    (tmp_path / "own/recordings").rename(tmp_path / "USV recordings")
    (tmp_path / "own/boris").rename(tmp_path / "boris")
    followed("getting-started.md")
    assert (tmp_path / "study/report.html").exists()
    assert (tmp_path / "demo/report.html").exists()


def test_the_pups_sheet_is_read_as_the_page_says(tmp_path):
    page = "tutorials/pups-command.md"
    printed = follow(page, tmp_path, {"study": ["--dry-run"]})
    assert misquoted(page, printed) == []
    assert "60 recording(s) of 20 animal(s) in 5 litter(s)" in printed


def test_adult_mice(followed, tmp_path, monkeypatch):
    pairs = [pair for pair in courtship.simulated_pairs() if pair.name in ("pair1", "pair2", "pair6", "pair8")]
    monkeypatch.setattr(courtship, "simulated_pairs", lambda: pairs)
    assert "Fewer calls than chance in this session: following" not in followed("tutorials/adult-mice.md")
    # Only with the right offsets do the calls fall in the bouts that they were made for.
    rates = pd.read_csv(tmp_path / "mice/results/animals.csv").groupby("Genotype").calls_per_min_in_following.mean()
    assert (rates / 60).to_dict() == pytest.approx({"WT": 8, "KO": 4}, rel=0.2)


def test_rats(followed, tmp_path, monkeypatch):
    rats, results = stressed_rats.simulated_rats()[4:8], tmp_path / "rats/results"
    monkeypatch.setattr(stressed_rats, "simulated_rats", lambda: rats)
    followed("tutorials/rats.md")
    kinds = pd.read_csv(results / "calls.csv").groupby(["Rat", "rat_call"]).size()
    for rat in rats[::3]:
        n_low, n_high = stressed_rats.write_rat(rat, tmp_path / "again.wav")
        assert kinds[rat.name, "22 kHz"] == n_low
        assert kinds[rat.name, "50 kHz"] == pytest.approx(n_high, abs=1)
    assert f"22 kHz calls: {kinds[:, '22 kHz'].sum()}" in (results / "figures/rat_calls.svg").read_text()
    assert 'data-figure="rat_calls"' in (results / "report.html").read_text("utf-8")

    for preset, is_warned in (("mouse", True), ("rat", False)):
        flags = ["--preset", preset, "--dry-run", "-o", tmp_path / "unused"]
        assert ("--preset rat" in usvnet_command("study", tmp_path / "rats/animals.xlsx", *flags).err) == is_warned


def test_coming_from_deepsqueak(followed, tmp_path):
    assert "2 rejected" in followed("tutorials/deepsqueak.md")
    (table,) = (tmp_path / "switching/raven").iterdir()
    exported = pd.read_csv(table, sep="\t")
    # Those that DeepSqueak's import reads.
    assert {"Begin Time (s)", "End Time (s)", "Low Freq (Hz)", "High Freq (Hz)", "Annotation"} <= set(exported)
    assert len(exported) > len(usvnet.open_run(tmp_path / "switching/old").calls)


def test_an_example_leaves_a_users_files_alone(tmp_path):
    usvnet.write_example("deepsqueak", tmp_path / "example")
    (table,) = (tmp_path / "example/deepsqueak").iterdir()
    table.write_text("changed")
    usvnet.write_example("deepsqueak", tmp_path / "example")
    assert table.read_text() == "changed"
    for flags, cause in (
        (["rats", "-o", tmp_path / "example"], "holds other files"),
        (["rats", "-o", tmp_path], "holds other files"),
        (["rats", "-o", table], "is a file"),
        (["voles", "-o", tmp_path / "new"], "Choose from pups, mice, rats, deepsqueak"),
        (["rats", "--study", "-o", tmp_path / "new"], "only writes data"),
    ):
        result = usvnet_command("demo", "--example", *flags)
        assert (result.status, cause in result.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["example"]
