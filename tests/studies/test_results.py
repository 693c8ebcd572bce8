"""A study's tables, workbook, report and folder."""

import re
from functools import partial
from unittest.mock import patch

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import usvnet
from usvnet.simulate.litters import AGES, simulated_pups, write_pup
from usvnet.studies import analysis, preparing, workbook, writing

from reviews import new_review
from signals import call_train, save
from studies.made_up import make_run, two_groups, write_events, write_study
from studies.sheets import without_figures, write_sheet

TOP = {"run", "figures", "details", "report.html", "study.xlsx"}
TOP |= {f"{name}.csv" for name in ("calls", "recordings", "animals", "tests", "time_bins")}
FORMULA = "=1+1<b>$x$"


@pytest.fixture(scope="module")
def litters(tmp_path_factory):
    """From audio. One pup was not recorded at P8."""
    folder, rows = tmp_path_factory.mktemp("litters"), []
    for pup in simulated_pups(n_litters=4, seed=2):
        for age in AGES:
            if (pup.name, age) != ("L1-1", "P8"):
                rows.append(
                    (pup.file(age), pup.name, pup.litter, pup.genotype, age, FORMULA, write_pup(pup, age, folder))
                )
    design = pd.DataFrame(rows, columns=["File", "Pup ID", "Litter", "Genotype", "Age", "score", "Planted"])
    stages = []
    results = usvnet.study(
        design,
        folder / "out",
        audio=folder,
        preset="pup",
        check_sample=1,
        on_progress=lambda *stage: stages.append(stage),
    )
    return results, folder / "out", stages


def test_a_litter_study_recovers_the_planted_effect_and_interaction(litters):
    tables = litters[0].tables
    assert tables["recordings"].n_calls.tolist() == tables["recordings"].Planted.tolist()
    tests = tables["tests"].query("family == 'primary'").set_index(["measure", "term"])
    rate, interaction = tests.loc["calls_per_min", "Genotype"], tests.loc["duration_ms", "Genotype:Age"]
    assert rate.ci_low < 0.5 < rate.ci_high < 1
    assert 0 < interaction.ci_low < 16 < interaction.ci_high
    assert max(rate.p_corrected, interaction.p_corrected) < 0.05
    assert (tests.loc["mean_freq_hz"].p_corrected > 0.05).all()
    assert set(tables["tests"].measure) <= set(tables["recordings"])


def test_the_report_leads_with_what_differs_by_how_much_and_in_how_many_animals(litters):
    results, out, _ = litters
    percent = 100 * (1 - results.tables["tests"].estimate[0])
    assert results.findings[0].startswith(
        f"Call rate was {percent:.0f}% lower in KO than in WT, averaged over Age (95% CI"
    )
    assert "8 WT and 8 KO animals from 4 litters" in results.findings[0]
    assert any("Genotype on call duration depended on Age" in sentence for sentence in results.findings)
    page = results.report.read_text(encoding="utf-8")
    assert page.index("Call rate was") < page.index("<img") < page.index("We analysed 47 recordings")
    assert {path.name for path in out.iterdir() if not path.name.startswith(".")} == TOP
    assert (out / "run" / "check.csv").exists()
    assert "Call duration (ms)" in results.figures["duration_ms"].with_suffix(".svg").read_text()


def test_progress_is_reported_for_every_long_step(litters):
    finished = {name for name, share in litters[2] if share > 0.999}
    assert finished >= {"47 recording(s)", "Checking", "Testing", "Drawing"}


def test_the_tables_agree_with_each_other(litters):
    calls, recordings, animals = (
        pd.read_csv(litters[1] / f"{name}.csv") for name in ("calls", "recordings", "animals")
    )
    for table, key in ((recordings, "recording_id"), (animals, "Pup ID")):
        table, groups = table.set_index(key).sort_index(), calls.groupby(key)
        assert table.n_calls.tolist() == groups.size().tolist()
        assert table.mean_freq_hz.tolist() == pytest.approx(groups.mean_freq_hz.mean().tolist())
        upward = (calls["shape"] == "upward").groupby(calls[key]).mean()
        assert table.share_shape_upward.tolist() == pytest.approx(upward.tolist(), abs=1e-6)
    assert animals.Age.tolist()[:2] == ["P4; P12", "P4; P8; P12"]
    # The sheet's `score` does not displace the detector's.
    assert set(calls["score (sheet)"]) == {FORMULA}
    assert calls.score.between(0, 1).all()


def test_the_workbook_explains_every_column_and_keeps_text_as_text(litters):
    results, out, _ = litters
    book = openpyxl.load_workbook(out / "study.xlsx", read_only=True)
    meanings = {(table, column): text for table, column, text in book["columns"].values}
    for name in results.tables.keys() - {"columns"}:
        assert all(meanings[name, column] for column in next(book[name].values))
    assert "is_upward" in meanings["recordings", "share_shape_upward"]
    assert "shape" in meanings["calls", "is_upward"]
    cell = next(book["recordings"].iter_rows(min_row=2))[6]
    assert (cell.value, cell.data_type) == (FORMULA, "s")
    assert {row[0] for row in book["contents"].values} - {"sheet"} == set(book.sheetnames) - {"contents"}


def test_prisms_sheet_keeps_each_animal_in_one_subcolumn(litters):
    results, out, _ = litters
    sheet = pd.read_excel(out / "study.xlsx", "Prism calls_per_min", header=None, index_col=0)
    assert sheet.loc["Age"].fillna("").tolist() == ["WT", *[""] * 7, "KO", *[""] * 7]
    values = sheet.iloc[2:].set_axis(sheet.loc["Animal"], axis="columns").astype(float)
    expected = results.tables["recordings"].pivot(index="Age", columns="Pup ID", values="calls_per_min")
    assert values.index.tolist() == list(AGES)
    np.testing.assert_allclose(values, expected.loc[values.index, values.columns])


@pytest.fixture
def small(tmp_path):
    make_run(tmp_path / "run", n_calls=4, durations_s=(60,) * 6)
    write_sheet(tmp_path, "File,Group\n" + "".join(f"{n}.wav,{('control', FORMULA)[n // 3]}\n" for n in range(6)))
    return tmp_path


def _again(folder, **options):
    options = {"run": folder / "run", "compare": "none"} | options
    return without_figures(folder / "sheet.csv", folder / "out", **options)


def test_two_groups_give_the_t_test_and_their_names_stay_text(small):
    options = {"run": small / "run", "check": False, "primary": "mean_freq_hz", "intercepts_only": True}
    results = usvnet.study(small / "sheet.csv", small / "out", **options)
    means = pd.read_csv(small / "run" / "calls.csv").groupby("file").mean_freq_hz.mean()
    first = results.tables["tests"].iloc[0]
    assert (first.measure, first.term) == ("mean_freq_hz", "Group")
    assert (first.estimate, first.p) == pytest.approx(
        (means[3:].mean() - means[:3].mean(), stats.ttest_ind(means[3:], means[:3]).pvalue), rel=0.01
    )
    assert "1+1&lt;b&gt;" in results.report.read_text()
    assert not re.search(r"1\+1<b>", results.report.read_text())
    assert "$x$" in results.figures["mean_freq_hz"].with_suffix(".svg").read_text()
    sheet = pd.read_excel(small / "out" / "study.xlsx", "Prism mean_freq_hz")
    assert sheet[FORMULA].tolist() == pytest.approx(means[3:].tolist())


def test_calls_over_excels_limit_are_said_to_be_in_the_csv_file(small):
    with patch.object(workbook, "EXCEL_MAX_ROWS", 24):
        results = _again(small, excel_calls=True, bin_s=60)
    assert any("more than the 23 that Excel can hold" in warning for warning in results.warnings)
    sheets = pd.read_excel(small / "out" / "study.xlsx", None)
    assert "calls" not in sheets
    assert "calls.csv" in sheets["contents"].set_index("sheet").holds["calls"]
    assert len(pd.read_csv(small / "out" / "calls.csv")) == 24


def test_a_users_files_and_edits_are_never_lost(small):
    (out := small / "out").mkdir()
    (out / "animals.csv").write_text("mine")
    with pytest.raises(usvnet.UsageError, match="is not a study's result"):
        _again(small)
    with pytest.raises(usvnet.UsageError, match="is your sheet"):
        without_figures(out / "animals.csv", out, run=small / "run", overwrite=True)
    _again(small, overwrite=True)
    for name in ("tests.csv", "notes.txt", "details/notes.txt"):
        (out / name).write_text(name)
    _again(small)
    kept = {
        path.relative_to(out).as_posix(): path.read_text()
        for path in out.rglob("*")
        if re.search("edited|notes", path.name)
    }
    assert kept == {
        "animals.edited-1.csv": "mine",
        "tests.edited-1.csv": "tests.csv",
        "notes.txt": "notes.txt",
        "details/notes.txt": "details/notes.txt",
    }


def test_results_are_written_again_only_if_they_differ_or_a_file_is_lost(small):
    def is_written(**options):
        with patch.object(writing, "write_page", wraps=writing.write_page) as write:
            results = _again(small, **options)
        assert pd.read_csv(small / "out" / "recordings.csv").n_calls.tolist() == list(
            results.tables["recordings"].n_calls
        )
        return write.called

    assert is_written()
    assert not is_written()
    (small / "out" / "study.xlsx").unlink()
    assert is_written()
    # A DataFrame has no signature, so only the tables tell that it has changed.
    for weight in (1, 2):
        sheet = {"File": ["0.wav", "1.wav"], "Weight": [weight, 3]}
        without_figures(sheet, small / "out", run=small / "run", compare="none")
        assert pd.read_csv(small / "out" / "recordings.csv").Weight[0] == weight
    assert is_written(to_s=30)


def test_a_failed_write_leaves_the_earlier_results(small):
    def contents():
        return {path: path.read_bytes() for path in (small / "out").rglob("*") if path.is_file()}

    _again(small)
    before = contents()
    with patch.object(writing, "write_page", side_effect=OSError(28, "")), pytest.raises(usvnet.WriteError):
        _again(small, to_s=30)
    assert contents() == before


def test_a_study_file_of_compare_gives_the_same_counts(tmp_path):
    experiments = two_groups(tmp_path, own=lambda group, number: {"n_calls": 20 + 10 * (group == "b") + number})
    experiments[0]["duration_s"] = 120
    experiments[1]["events"] = {
        "file": write_events(tmp_path / "e.csv", ("sniff", 0, 20)),
        "offset_s": 10,
        "shuffles": 0,
    }
    path = write_study(tmp_path, experiments)
    ours, theirs = without_figures(path, tmp_path / "out").tables, usvnet.compare(path, progress=False)
    for column in ("pair", "group", "n_calls"):
        assert ours["recordings"][column].tolist() == theirs["experiments"][column].tolist()
    assert ours["recordings"].calls_per_min.tolist() == pytest.approx(theirs["experiments"].calls_per_min.tolist())
    assert ours["recordings"].n_calls_in_sniff[1] == len(pd.read_csv(tmp_path / "a1" / "link" / "calls_in_events.csv"))
    assert ours["tests"].term[0] == "group"


def test_later_steps_are_joined_and_redone_only_after_a_correction(tmp_path, monkeypatch):
    for number in range(2):
        save(tmp_path / f"{number}.wav", call_train(1.5, seed=number)[0])
    sheet, done = {"File": ["0", "1"]}, []
    run = without_figures(sheet, tmp_path / "out", audio=tmp_path).runs[0]
    with patch("usvnet.repertoire.results.save_figure"):
        usvnet.cluster(run, method="arbur", counts=(1, 1, 2, 1, 1), progress=False)
        monkeypatch.setattr(preparing, "classify_runs", partial(preparing.classify_runs, gallery=False))
        for name in ("cluster_pool", "classify_runs"):
            step = getattr(preparing, name)
            monkeypatch.setattr(
                preparing, name, lambda *a, step=step, name=name, **k: done.append(name) or step(*a, **k)
            )
        again = partial(without_figures, sheet, tmp_path / "out", audio=tmp_path, clusters=True, types="vocalmat")
        again()
        again()
        assert done == ["classify_runs"]
        review = new_review(run.path)
        review.reject(run.calls.call_id[:1])
        review.relabel(run.calls.call_id[1:2], "mine")
        tables = again().tables
    assert done == ["classify_runs", "cluster_pool", "classify_runs"]
    calls = tables["calls"]
    assert calls.call_id.tolist() == run.calls.call_id[1:].tolist()
    assert (calls.label[0], calls["type"][0]) == ("mine", "mine")
    assert calls.cluster.tolist() == usvnet.open_run(run.path).clusters.cluster.tolist()
    for prefix in ("share_type_", "share_cluster_"):
        assert tables["recordings"].filter(like=prefix).sum(axis="columns").tolist() == pytest.approx([1, 1], abs=1e-4)
    assert (tables["columns"].meaning != "").all()


def test_an_order_of_calls_that_differs_between_groups_is_found(tmp_path):
    def shapes(group, number):
        repeats = 1 if group == "a" else 4
        noise = np.random.default_rng(number).random(80) < 0.1
        return {
            "n_calls": 80,
            "durations_s": (20,),
            "shape": np.where((np.arange(80) // repeats % 2) ^ noise, "flat", "peak"),
        }

    path = write_study(tmp_path, two_groups(tmp_path, 5, shapes))
    with patch.object(analysis, "_fit", return_value=None):
        results = without_figures(path, tmp_path / "out", sequences=True)
    assert results.tables["sequence_tests"].p[0] < 0.05
    assert results.tables["sequence_animals"].groupby("group").repeat_share.mean().tolist() == pytest.approx(
        [0.18, 0.66], abs=0.1
    )
    assert "Order of calls" in results.report.read_text(encoding="utf-8")
    assert (results.tables["columns"].meaning != "").all()


def test_the_formulas_name_only_columns_that_are_written(litters):
    columns = set(pd.read_csv(litters[1] / "details" / "model_data.csv"))
    for formula in set(litters[0].tables["tests"].formula) - {""}:
        terms = formula.partition("(")[2].partition(", data")[0].replace("na.rm = TRUE", "")
        assert {name.strip("`") for name in re.findall(r"`[^`]+`|\b[A-Za-z]\w*\b(?!\()", terms)} <= columns


def test_a_total_gives_way_to_its_rate_and_a_silent_group_has_no_ratio(tmp_path):
    def own(group, number):
        return {"n_calls": (20 + 3 * number) * (group == "a"), "durations_s": (60 if group == "a" else 30,)}

    path = write_study(tmp_path, two_groups(tmp_path, 4, own))
    results = without_figures(path, tmp_path / "out", primary=["n_calls", "calling_s_per_min", "duration_ms"])
    tests = results.tables["tests"].set_index("measure")
    assert tests.index[tests.family == "primary"].tolist() == ["calls_per_min", "calling_s_per_min", "duration_ms"]
    assert tests.loc[["calling_s_per_min", "latency_s"], ["estimate", "ci_low"]].isna().all(axis=None)
    assert results.findings[0].startswith("Call rate was zero in group b, with no such call, but not in group a")
    assert results.findings[-1].endswith("There are no such calls in group b.")
    assert "Prism n_calls" not in openpyxl.load_workbook(tmp_path / "out" / "study.xlsx", read_only=True).sheetnames
