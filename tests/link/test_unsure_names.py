"""Events whose animals may have been exchanged are credited to no individual."""

import pandas as pd
import pytest

import usvnet

from linking import events_table, quick_link
from studies.made_up import make_run


@pytest.mark.parametrize("n_unsure", [1, 10])
def test_tables_by_animal_leave_out_a_few_unsure_events_and_are_not_made_of_many(tmp_path, caplog, n_unsure):
    events = events_table(*(("pinning", 2 * at, 2 * at + 1, "Ann", "Bo") for at in range(20)))
    events["identity_confidence"] = 1.0
    events.loc[20 - n_unsure :, ["actor", "partner", "identity_confidence"]] = ["Bo", "Ann", 0.5]
    events.to_csv(tmp_path / "events.csv", index=False)
    run = make_run(tmp_path / "run", 6)
    for source in (tmp_path / "events.csv", usvnet.read_events(tmp_path / "events.csv")):
        tables = quick_link(run, source)
        assert tables["profile"].n_events.tolist() == [20]
        if n_unsure == 1:
            assert tables["profile_by_animal"][["animal", "n_events"]].to_numpy().tolist() == [["Ann", 19]]
            assert set(tables["overlap_by_animal"].animal) == {"Ann"}
        else:
            assert not {"profile_by_animal", "overlap_by_animal"} & set(tables)
            assert pd.read_csv(run / "link/not_made.csv").reason.str.contains("--pins").any()
    assert f"In {n_unsure} of 20 events" in caplog.text
