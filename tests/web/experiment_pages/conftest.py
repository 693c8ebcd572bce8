import shutil
from unittest.mock import patch

import pytest
from project_tabs import BROKEN, N_CALLS, NAMES, ProjectTab

import usvnet
from usvnet.studies import writing

from commands import usvnet_command
from signals import call_train, save


@pytest.fixture(scope="session")
def _analysed_experiment(tmp_path_factory):
    lab = tmp_path_factory.mktemp("experiment")
    for seed, (name, n_calls) in enumerate(zip(NAMES, N_CALLS, strict=True)):
        save(lab / "audio" / name, call_train(1, seed, period_s=0.81 / n_calls)[0])
    (lab / "audio" / BROKEN).touch()
    usvnet.detect(lab / "audio", lab / "run", progress=False)
    return shutil.move(lab, lab.with_name(f"{lab.name}-moved"))


@pytest.fixture
def experiment(_analysed_experiment, workspace, tmp_path):
    """The folders ko and wt hold recordings of the same names, with `N_CALLS`. One more has failed."""
    lab = shutil.copytree(_analysed_experiment, tmp_path / "experiment")
    return workspace.create("Mice", opened_run=lab / "run", audio=lab / "audio")


@pytest.fixture
def commands_run(workspace, monkeypatch):
    """Jobs are done at once and in this process, and draw nothing. This lists their commands."""
    done = []

    def start(_project, _kind, _title, commands):
        for command in commands:
            with patch.object(writing, "study_figures", lambda _analysis: []):
                result = usvnet_command(*command, *["--no-figures"] * (command[0] in ("link", "sequences")))
            assert result.status in (0, 1), result.err
            done.append(command)

    monkeypatch.setattr(workspace.jobs, "start", start)
    return done


@pytest.fixture
def tab(client, experiment):
    return ProjectTab(client, experiment)
