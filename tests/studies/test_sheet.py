import re

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import usvnet
from usvnet.studies.matching import RecordingNames

from commands import usvnet_command
from studies.sheets import preview, quiet_files, write_sheet

PUPS = [(f"p{number}", f"L{number // 2}", ("WT", "KO")[number % 2]) for number in range(6)]
ROWS = [(f"{pup}_{age}", pup, litter, genotype, age) for pup, litter, genotype in PUPS for age in ("P4", "P8")]
HEADINGS = ("Recording", "Pup ID", "Litter", "Genotype", "Age")
TEXT = "".join(",".join(row) + "\n" for row in [HEADINGS, *ROWS])


@pytest.fixture
def folder(tmp_path):
    quiet_files(tmp_path / "audio", *(f"{row[4]}/{row[0]}.wav" for row in ROWS))
    return tmp_path


def _read(results):
    return results.tables["recordings"][["recording_id", *HEADINGS[1:]]].values.tolist()


EXPECTED = [[f"{row[4]}/{row[0]}.wav", *row[1:]] for row in ROWS]


def test_obvious_columns_are_guessed_and_printed_and_nothing_is_written(folder):
    result = usvnet_command("study", write_sheet(folder, TEXT), "-o", folder / "out", "--dry-run")
    assert result.status == 0
    for line in ("Animal: 'Pup ID' (guessed)", "Litter: 'Litter' (guessed)", "Compared: 'Age' (guessed)"):
        assert line in result.err
    assert "6 animal(s) in 3 litter(s). Genotype, between animals: WT (3), KO (3). Age, within" in result.err
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    "text",
    [
        "Isolation calls, 2024\n\n" + TEXT.replace(",", ";"),
        "Experimenter,Jo\nP4\n" + TEXT + "\nTotal,12\nweighed after the test\n",
        "\ufeff" + TEXT.replace(",", "\t").replace("\n", " \r\n"),
        TEXT + TEXT.splitlines()[0],
        "".join(",".join(row) + "\n" for row in [HEADINGS, *((f"D:\\usv\\{r[4]}\\{r[0]}.WAV", *r[1:]) for r in ROWS)]),
    ],
    ids=["title", "remarks", "tabs", "headings again", "paths from Windows"],
)
def test_a_sheet_as_people_keep_it_reads_like_a_clean_one(folder, text):
    assert _read(preview(folder, text)) == EXPECTED


def test_a_workbook_with_a_title_and_other_sheets_and_a_dataframe_read_alike(folder):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Protocol", "Pups were isolated for 5 min"])
    sheet = workbook.create_sheet("Pups")
    for row in [(None, "Cohort 2"), (), *((None, *row) for row in [HEADINGS, *ROWS])]:
        sheet.append(row)
    workbook.save(folder / "pups.xlsx")
    assert _read(preview(folder, folder / "pups.xlsx")) == EXPECTED
    assert _read(preview(folder, pd.DataFrame(ROWS, columns=HEADINGS).set_index("Pup ID"))) == EXPECTED


def test_names_that_look_like_numbers_or_like_nothing_stay_as_typed(tmp_path):
    quiet_files(tmp_path / "audio", "0001.wav", "0002.wav")
    text = "File;Animal;Mother;Chip;Genotype;Weight (g)\n1;007;1.1;900000000000000001;null;3,5\n2;8;1.10;9;+/+;NA\n"
    table = preview(tmp_path, text, litter="none").tables["recordings"]
    assert table.iloc[:, :6].values.tolist() == [
        ["0001.wav", "1", "007", "1.1", "900000000000000001", "null"],
        ["0002.wav", "2", "8", "1.10", "9", "+/+"],
    ]
    assert table["Weight (g)"].fillna(-1).tolist() == [3.5, -1]


def test_unmatched_rows_and_files_are_named(folder):
    results = preview(folder, TEXT.replace("p5_P8", "p5_P9"))
    assert "'p5_P9' (line 13)" in results.warnings[0]
    assert "P8/p5_P8.wav" in results.warnings[1]
    assert results.tables["recordings"].status.tolist() == ["ok"] * 11 + ["not found"]


@pytest.mark.parametrize("slip", ["wt ", "W.T.", "wild-type", "+/+"])
def test_near_duplicate_levels_are_refused_until_the_user_decides(folder, slip):
    text = TEXT.replace("p4,L2,WT", f"p4,L2,{slip}")
    with pytest.raises(usvnet.UsageError, match=f"'WT' .4 row.* and '{re.escape(slip.strip())}' .2 row"):
        preview(folder, text)
    for spellings, n_levels in (("same", 2), ("different", 3)):
        assert preview(folder, text, spellings=spellings).tables["recordings"].Genotype.nunique() == n_levels
    assert "count as different groups" in " ".join(preview(folder, text, spellings="different").warnings)


def test_genotypes_that_differ_by_a_sign_are_not_slips(folder):
    table = preview(folder, TEXT.replace("WT", "Shank3+/-").replace("KO", "Shank3-/-")).tables["recordings"]
    assert table.Genotype.nunique() == 2


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("p1_P8,p1,L0,KO", "p1_P8,p1,L0,WT", {}, "'p1' has Genotype 'KO' in line 4 and 'WT' in line 5"),
        ("p1_P8,p1,L0", "p1_P8,p1,L2", {}, "'p1' has Litter 'L0' in line 4 and 'L2' in line 5"),
        ("p1_P8,p1", "p1_P4,p1", {}, "line 5: audio/P4/p1_P4.wav is also in line 4"),
        ("p1,L0", 'p1,""""', {}, "line 4: Litter has a ditto mark"),
        ("p1,L0,KO,P8", "p1,L0,KO,PND 8", {}, "Age has 'P8' .* and 'PND 8'"),
        ("p1_P8,p1", "p1_P8,", {}, "line 5: Pup ID is missing"),
        ("p1_P8,p1,L0", "p1_P8,p1,1,5", {}, "may have slipped"),
        ("", "", {"compare": "Treatment"}, "no column 'Treatment' for --compare. Its headings are 'Recording'"),
        ("", "", {"compare": "Recording"}, "use --covariate"),
        ("", "", {"compare": "Litter", "litter": "Litter"}, "given twice"),
        ("", "", {"reference": {"Genotype": "Het"}}, "no 'Het' to be the reference"),
        ("", "", {"primary": "loudness"}, "no measure 'loudness'"),
        ("", "", {"behaviours": "sniff"}, "No row has the behaviour"),
        ("", "", {"from_s": 5}, "window lies outside the audio"),
        ("Recording,Pup ID,Litter,Genotype,Age\n", "", {}, "no row of headings"),
    ],
)
def test_what_would_give_wrong_numbers_is_refused_before_detection(folder, old, new, options, message):
    with pytest.raises(usvnet.UsvnetError, match=message):
        usvnet.study(write_sheet(folder, TEXT.replace(old, new)), folder / "out", **options)
    assert not (folder / "out").exists()


def test_merged_cells_are_refused_and_one_unknown_genotype_is_only_named(folder):
    merged = [row if index % 4 == 0 else (*row[:2], "", *row[3:]) for index, row in enumerate(ROWS)]
    with pytest.raises(usvnet.UsageError, match="merged cells"):
        preview(folder, pd.DataFrame(merged, columns=HEADINGS))
    warnings = preview(folder, TEXT.replace("p5,L2,KO", "p5,L2,?")).warnings
    assert any("Genotype is missing in line 12, line 13" in warning for warning in warnings)


@pytest.mark.parametrize("home", ["Litter", "Cage"])
def test_animals_numbered_within_their_litter_or_cage_are_different_animals(folder, home):
    rows = [(file, str(int(pup[1]) % 2), *rest) for file, pup, *rest in ROWS]
    results = preview(folder, pd.DataFrame(rows, columns=HEADINGS).rename(columns={"Litter": home}))
    assert "of 6 animal(s)" in results.sheet_summary[-1]
    assert results.tables["recordings"].animal_id.tolist()[1:5] == ["L0/0", "L0/1", "L0/1", "L1/0"]


def test_an_animal_that_is_in_another_cage_each_day_is_not_split_unasked(folder):
    with pytest.raises(usvnet.UsageError, match="add --cage none"):
        preview(folder, pd.DataFrame(ROWS, columns=HEADINGS).assign(Cage=["A", "B"] * 6))


def test_an_animals_number_is_not_taken_for_its_file(tmp_path):
    quiet_files(tmp_path / "audio", *(f"{number}.wav" for number in range(1, 9)))
    sheet = pd.DataFrame({"Pup": [1, 2, 3, 4], "WAV no": [5, 6, 7, 9]})
    assert preview(tmp_path, sheet).tables["recordings"].recording_id.tolist() == ["5.wav", "6.wav", "7.wav", "9"]
    for names in (["Pup", "Counter"], ["P4 file", "P8 file"]):
        with pytest.raises(usvnet.UsageError, match="both name recordings"):
            preview(tmp_path, sheet.set_axis(names, axis="columns"))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda sheet: sheet.drop(columns="Litter"), "littermates count as independent"),
        (lambda sheet: sheet.rename(columns={"Pup ID": "Tier ID"}).assign(ID=range(12)), 'add --animal "Tier ID"'),
        (lambda sheet: sheet.assign(Age=range(50, 62)), "'Age' is not in the tests, as it has 12 different values"),
        (lambda sheet: sheet.assign(Exclude=["cold", *["no"] * 11]), "1 row(s) are excluded by the sheet"),
        (lambda sheet: sheet.assign(Genotype=["KO?", "KO?", *sheet.Genotype[2:]]), "Genotype is missing in row 1"),
    ],
)
def test_what_a_referee_would_ask_about_is_said(folder, change, warning):
    results = preview(folder, change(pd.DataFrame(ROWS, columns=HEADINGS)), preset="pup")
    assert any(warning in own for own in results.warnings)


def test_a_dose_is_known_with_its_unit_and_by_its_value(folder):
    sheet = pd.DataFrame(ROWS, columns=HEADINGS).drop(columns="Genotype")
    with pytest.raises(usvnet.UsageError, match=r"Dose .mg/kg. has '0,5' .* and '0.50'"):
        preview(folder, sheet.assign(**{"Dose (mg/kg)": ["0", "0", "0,5", "0.50"] * 3}))


def test_the_animals_without_are_the_reference(folder):
    assert "Cre- (3), Cre+ (3)" in preview(folder, TEXT.replace("WT", "Cre+").replace("KO", "Cre-")).sheet_summary[-1]


def test_a_genotype_that_is_confounded_with_litter_is_said_to_be_so(folder):
    rows = [(file, pup, genotype, genotype, age) for file, pup, _, genotype, age in ROWS]
    assert any("confounded" in warning for warning in preview(folder, pd.DataFrame(rows, columns=HEADINGS)).warnings)


def test_times_are_read_in_their_headings_units_and_a_time_of_day_is_no_window(tmp_path):
    quiet_files(tmp_path / "audio", "a.wav", "b.wav", duration_s=2)
    table = preview(tmp_path, "File,From (ms),To (min)\na,500,0.025\nb,,0:01\n").tables["recordings"]
    assert table[["window_start_s", "window_end_s"]].fillna(0).values.tolist() == [[0.5, 1.5], [0, 1]]
    assert "keep only 1.0% of the audio" in preview(tmp_path, "File,Start,End\na,1.30,1.32\n").warnings[1]
    results = preview(tmp_path, "File,Start time,Duration (min)\na,14:30,5\nb,14:40,5\n")
    assert "window_start_s" not in results.tables["recordings"]
    assert "Only copied into the tables: 'Start time', 'Duration (min)'" in results.sheet_summary


NAMES = RecordingNames(
    ["P4/pup1.wav", "P4/pup10.wav", "P8/pup1.wav", "cage2/part10.wav", "cage2/part2.wav", "a[1].wav"]
)


@pytest.mark.parametrize(
    ("cell", "hints", "readings"),
    [
        ("PUP10", [], [["P4/pup10.wav"]]),
        ("pup1", [], [["P4/pup1.wav"], ["P8/pup1.wav"]]),
        ("pup1", ["KO", "p8"], [["P8/pup1.wav"]]),
        ("pup1", ["KO", "4"], [["P4/pup1.wav"]]),
        ("P12/pup1.wav", [], []),
        ("cage2", [], [["cage2/part2.wav", "cage2/part10.wav"]]),
        ("P4/pup1*", [], [["P4/pup1.wav", "P4/pup10.wav"]]),
        ("cage2\\*.wav", [], [["cage2/part2.wav", "cage2/part10.wav"]]),
        ("cage3/*.wav", [], []),
        ("part2; part10", [], [["cage2/part2.wav", "cage2/part10.wav"]]),
        ("part2; part3", [], []),
        ("a[1]", [], [["a[1].wav"]]),
    ],
)
def test_a_cell_names_a_file_a_folder_a_pattern_or_a_list(cell, hints, readings):
    assert NAMES.readings(cell, hints) == readings


@given(st.sets(st.from_regex(r"([ab]/){0,2}[abA1 *]{0,2}[ab1]\.wav", fullmatch=True), min_size=1), st.text("ab/*[.;\\"))
def test_a_files_own_name_gives_it_alone_and_no_cell_gives_a_stranger(files, cell):
    names = RecordingNames(files)
    assert all(names.readings(file) == [[file]] for file in files)
    assert all(set(reading) <= files for reading in names.readings(cell))


def test_the_template_can_be_filled_in_and_is_never_replaced(folder):
    quiet_files(folder / "audio", "night/20250101_100000.wav", "night/20250101_100002.wav", duration_s=2)
    arguments = ("study", "--audio", folder / "audio", "-o", folder / "out")
    assert usvnet_command(*arguments).status == 0
    workbook = openpyxl.load_workbook(path := folder / "out" / "sheet.xlsx")
    files = [cell.value for cell in workbook.active["A"][1:]]
    assert files == ["night/", *sorted(name for name, *_ in EXPECTED)]
    for number in range(len(files)):
        workbook.active.cell(number + 2, 2, f"m{number}")
        workbook.active.cell(number + 2, 5, ("+/+", "-/-")[number % 2])
    workbook.save(path)
    assert "Genotype, between animals: +/+ (7), -/- (6)." in preview(folder, path).sheet_summary[-1]
    filled = path.read_bytes()
    assert usvnet_command(*arguments).status == 2
    assert path.read_bytes() == filled
