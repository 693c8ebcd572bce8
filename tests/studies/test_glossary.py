"""The manual's reference is made from the glossaries, so they must explain just the columns that are written."""

import null_tracking
import pytest

import usvnet
from usvnet.formats.glossary_compare import COMPARE_COLUMNS, COMPARE_TABLES
from usvnet.formats.glossary_link import LINK_TABLES
from usvnet.studies.glossary import study_tables

from studies.made_up import write_study


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return null_tracking.link_every_kind(tmp_path_factory.mktemp("glossary"))


def test_link_writes_the_tables_and_columns_that_are_explained(folder):
    headings = {
        name: (folder / run / name).read_text(encoding="utf-8").partition("\n")[0].split(",")
        for run in ("located", "a", "b", "c")
        for name in usvnet.open_run(folder / run).step("link").files
        if name.endswith(".csv")
    }
    assert headings == {name: list(columns) for name, (_, columns) in LINK_TABLES.items()}


def test_compare_writes_the_tables_and_columns_that_are_explained(folder):
    cages = [{"run": cage, "pair": cage, "group": cage} for cage in "abc"]
    study = write_study(folder, cages, traits=["slope_hz"], contexts=["3 s", "60 s"])
    written = {f"{name}.csv": set(table) for name, table in usvnet.compare(study, progress=False).items()}
    for name, columns in written.items():
        own = set(COMPARE_TABLES[name][1]) - {"genotype", "sex", "age"}
        assert own <= columns <= own | set(COMPARE_COLUMNS), name
    absent = {name.removesuffix(".csv").removesuffix("_by_context") for name in COMPARE_TABLES.keys() - written}
    assert absent == {"types", "clusters", "not_made"}


def test_a_study_is_explained_without_its_data():
    tables = study_tables()
    assert {"calls_per_min", "latency_s", "duration_ms", "status"} <= set(tables["recordings.csv"][1])
    assert list(tables["tests.csv"][1])[:7] == ["measure", "term", "estimate", "ci_low", "ci_high", "p", "p_corrected"]
    assert all(about and all(columns.values()) for about, columns in tables.values())
