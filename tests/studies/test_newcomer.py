"""The slips of a first study, and the wording that goes into a paper."""

import pytest

import usvnet
from usvnet.studies.sentences import number, p_value

from commands import usvnet_command
from studies.made_up import make_run
from studies.sheets import preview, quiet_files, write_sheet

TEXT = "File,Mouse,Geno.,Weight\n0,m0,WT,20\n1,m1,KO,21\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    quiet_files(tmp_path / "audio" / "my day 1", "0.wav", "1.wav")
    write_sheet(tmp_path, TEXT)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("detect audio/my day 1", 'in quotes, as it has spaces: "audio/my day 1"'),
        ("study sheet.csv --audio audio/my day 1 -o out", 'in quotes, as it has spaces: "audio/my day 1"'),
        ("study sheet.csv audio -o out", "a flag is missing before it"),
        ("study sheet.csv --compare Home cage -o out", "a name with spaces needs quotes"),
        ("study sheet.csv", "The folder for the results, as in -o study."),
        ("study sheet -o out", "with its ending: sheet.csv"),
        ("study sheet.csv -o out --primary Call_rate", "write --primary calls_per_min"),
    ],
)
def test_a_slip_in_the_command_is_told_how_to_mend(folder, command, advice):
    result = usvnet_command(*command.split())
    assert result.status == 2
    assert advice in result.err


def test_a_name_that_is_simply_wrong_gets_no_advice_on_quotes(folder):
    result = usvnet_command("detect", "audio/my day 2", "x" * 200, "y" * 200)
    assert result.status == 2
    assert "quotes" not in result.err


def test_a_study_given_for_its_run_names_the_run(tmp_path):
    make_run(tmp_path / "study" / "run")
    result = usvnet_command("report", tmp_path / "study")
    assert result.status == 2
    assert f"Give {tmp_path / 'study' / 'run'}" in result.err


def test_a_remark_is_shown_without_its_empty_cells(folder):
    warnings = preview(folder, TEXT + "\n,,,mean\n").warnings
    assert any("left out: 'mean' (line 5)" in warning for warning in warnings)


def test_numbers_are_written_as_journals_want_them():
    assert [p_value(p) for p in (1, 0.996, 0.5, 0.0499, 0.0004)] == ["> 0.99", "> 0.99", "0.5", "0.0499", "< 0.001"]
    assert [number(value, 30) for value in (0.3, -0.3, 0, 2.4)] == ["0.3", "-0.3", "0", "2"]


def test_captions_say_how_many_animals_a_bin_has_and_end_in_one_stop(tmp_path):
    make_run(tmp_path / "run", durations_s=(60, 60, 60, 60, 40, 40))
    rows = "".join(f"{index}.wav,m{index},{('WT', 'KO')[index % 2]}\n" for index in range(6))
    sheet = write_sheet(tmp_path, "File,Mouse,Geno.\n" + rows)
    options = {"primary": "duration_ms", "check": False, "progress": False}
    page = usvnet.study(sheet, tmp_path / "out", run=tmp_path / "run", **options).report.read_text(encoding="utf-8")
    assert "a bin has 4 to 6 animals" in page
    assert "by Geno. Each dot" in page
    assert "more than two levels" not in page
