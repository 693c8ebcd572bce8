"""The quick part of benchmarks/null_tables.py. It catches a gross fault, and a table of p-values with no check."""

import re
import runpy
from pathlib import Path

import pytest
from scipy import stats

ROOT = Path(__file__).parents[1]
BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "null_tables.py"))
CHECKED = list(BENCHMARK["PLANTED_ROWS"])
# What the benchmark runs, and what only shows or corrects its p-values.
REACHED = (
    "stats/models/",
    "linking/",
    "studies/compare/",
    "stats/groups.py",
    "stats/serial.py",
    "repertoire/usage.py",
    "repertoire/comparison.py",
    "repertoire/sequences/",
)
PASSED_ON = (
    "stats/significance.py",
    "cli/compare.py",
    "cli/link.py",
    "formats/glossary_compare.py",
    "formats/glossary_link.py",
    "formats/glossary_types.py",
    "studies/figures.py",
    "studies/report.py",
    "studies/sentences.py",
    # Its "p" is a paragraph.
    "web/experiment/report_page.py",
)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    effort = BENCHMARK["Effort"]({5: 4, 20: 5, 60: 4}, planted=5, studies=1, repertoires=1, tracked={15: 4, 60: 4})
    return BENCHMARK["measure"](tmp_path_factory.mktemp("null"), effort)


def test_every_column_of_p_values_has_a_check(results):
    assert set(results.key) == {*CHECKED, *BENCHMARK["PAPERS_ONLY"]}, "Add it to PLANTED_ROWS in null_tables.py"


def test_no_p_value_is_made_where_the_benchmark_does_not_reach():
    names = {
        path.relative_to(ROOT / "usvnet").as_posix()
        for path in (ROOT / "usvnet").rglob("*.py")
        if re.search(r"""p_corrected|\bp_?value|["']p["']""", path.read_text(encoding="utf-8"))
    }
    assert "repertoire/comparison.py" in names
    assert not [name for name in names if not name.startswith(REACHED + PASSED_ON)], "Run it in null_tables.py"


@pytest.mark.parametrize("key", CHECKED)
def test_nothing_is_found_in_nothing(results, key):
    p = results.p[(results.key == key) & ~results.is_planted].dropna()
    assert len(p)
    # So few p-values cannot pin a rate down. This many would hardly ever come from a rate of 8%.
    assert (p <= 0.05).sum() <= stats.binom.ppf(0.999, len(p), BENCHMARK["MOST_FALSE"])


@pytest.mark.parametrize("key", CHECKED)
def test_the_planted_effect_is_found(results, key):
    assert (results.p[(results.key == key) & results.is_planted] <= 0.05).mean() >= BENCHMARK["LEAST_FOUND"]


def test_the_null_data_fool_the_papers_tests(results):
    for key in BENCHMARK["PAPERS_ONLY"]:
        assert (results.p[results.key == key].dropna() <= 0.05).mean() > 0.15
