"""The public API documents itself: its settings are keywords, each parameter is described, and each example runs."""

import dataclasses
import doctest
import inspect
import re
from contextlib import chdir
from functools import cache
from typing import get_args

import pandas as pd
import pytest
from pyarrow import parquet

import usvnet
from usvnet.behaviour.settings import MaskSettings, PoseSettings, VideoSettings
from usvnet.events.settings import ReadSettings
from usvnet.linking.settings import LinkSettings
from usvnet.localisation.assignment import AssignmentSettings
from usvnet.repertoire.settings import ClusterSettings
from usvnet.settings import DetectionSettings, EvaluationSettings, ImportSettings

from example_folder import fill_working_folder
from glossary_check import unexplained, unexplained_in_file

SETTINGS_MODELS = {
    "detect": get_args(DetectionSettings),
    "find_calls": get_args(DetectionSettings),
    "study": get_args(DetectionSettings),
    "import_calls": [ImportSettings],
    "locate": [*get_args(DetectionSettings), AssignmentSettings],
    "label_behaviour": [PoseSettings, MaskSettings, VideoSettings],
    "Run.evaluate": [EvaluationSettings],
    "cluster": get_args(ClusterSettings),
    "link": [LinkSettings],
    "read_events": [ReadSettings],
}


def _public():
    """What `usvnet` exports, the classes of its own that those return, and the members of all these classes."""
    found = {name: getattr(usvnet, name) for name in usvnet.__all__ if name != "__version__"}
    for function in [value for value in found.values() if inspect.isfunction(value)]:
        result = function.__annotations__["return"]
        if inspect.isclass(result) and result.__module__.startswith("usvnet."):
            found[result.__name__] = result
    for owner in [value for value in found.values() if inspect.isclass(value)]:
        for name, member in vars(owner).items():
            if not name.startswith("_") and (inspect.isfunction(member) or hasattr(member, "__get__")):
                found[f"{owner.__name__}.{name}"] = member
    return found


PUBLIC = _public()


def _parameters(thing):
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")]
    if thing is usvnet.Run or inspect.isfunction(thing):
        return [name for name in inspect.signature(thing).parameters if name != "self"]
    return []


def _described(thing):
    """The text of each name under Args or Attributes."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", inspect.getdoc(thing), re.MULTILINE)
    entries = re.findall(r"^ {4}([\w, ]+): (.+(?:\n {5}.+)*)", "".join(sections), re.MULTILINE)
    return {name: text for names, text in entries for name in names.split(", ")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(path := tmp_path_factory.mktemp("examples")):
        fill_working_folder()
    return path


@cache
def _run_example(name, folder):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"usvnet": usvnet}, name, None, None)
    assert example.examples, "it has no example"
    differences = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with chdir(folder):
        assert not runner.run(example, out=differences.append).failed, "".join(differences)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, folder):
    _run_example(name, folder)


def test_the_manual_explains_every_column_that_the_examples_write(folder):
    for name in PUBLIC:
        _run_example(name, folder)
    # Working files and inputs; and studies, which explain their own tables since the sheet gives them headings.
    apart = {"resume", "example", "scored", "saved", "studied", "previewed"}
    tables = {
        path: parquet.read_schema(path).names if path.suffix == ".parquet" else list(pd.read_csv(path, nrows=0))
        for path in (*folder.glob("*/**/*.csv"), *folder.glob("*/**/*.parquet"))
        if not apart & set(path.relative_to(folder).parts)
    }
    assert {"check.csv", "types.csv", "motifs.csv", "attributions.csv", "sorted.csv"} <= {path.name for path in tables}
    assert {path: left for path, columns in tables.items() if (left := unexplained_in_file(path.name, columns))} == {}
    with chdir(folder):
        assert not unexplained("shapes", "shapes", usvnet.table_shapes("contours.csv"))
        assert not unexplained("evaluate", "scores", usvnet.open_run("mouse").evaluate("mouse.csv", per_file=True))
        assert not unexplained("calibrate", "errors", usvnet.calibrate("points.csv", "again.yaml", size="720x576"))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_whole(name):
    thing, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert not re.search(r"docs/\S+\.md", text), "the wheel has no docs"
    assert set(_parameters(thing)) <= set(_described(thing))
    if inspect.isfunction(thing):
        parameters = [
            parameter for parameter in inspect.signature(thing).parameters.values() if parameter.name != "self"
        ]
        assert set(_described(thing)) == set(_parameters(thing))
        assert "\nReturns:\n" in text or thing.__annotations__["return"] is None
        assert all(parameter.annotation is not parameter.empty for parameter in parameters)
        assert all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters)


@pytest.mark.parametrize("name", SETTINGS_MODELS)
def test_each_setting_is_a_keyword_whose_default_is_the_models(name):
    parameters, described = inspect.signature(PUBLIC[name]).parameters, _described(PUBLIC[name])
    for setting, field in (item for model in SETTINGS_MODELS[name] for item in model.model_fields.items()):
        assert setting in parameters
        assert parameters[setting].default is None
        # Each method's model has its own name as the default.
        if setting != "method" and (stated := re.search(r"\(default: (\S+)\)", described[setting])):
            assert stated[1] == str(field.default), setting


def test_a_misspelt_keyword_is_a_usage_error_before_anything_is_written(folder, tmp_path):
    run, out = usvnet.open_run(folder / "mouse"), tmp_path / "out"
    for call in (
        lambda **more: usvnet.detect(folder / "mouse.wav", out, **more),
        lambda **more: usvnet.import_calls(folder / "mouse.csv", folder / "mouse.wav", out, **more),
        lambda **more: usvnet.locate(folder / "array.wav", out, array=folder / "array.yaml", **more),
        lambda **more: usvnet.label_behaviour(out, poses=folder / "poses.csv", fps=30, **more),
        lambda **more: usvnet.read_events(folder / "events.csv", **more),
        lambda **more: usvnet.link(run, folder / "events.csv", **more),
        lambda **more: run.evaluate(folder / "mouse.csv", **more),
    ):
        with pytest.raises(usvnet.UsageError, match="chanel is not a setting of"):
            call(chanel=1)
    with pytest.raises(usvnet.UsageError, match="burst_gap_ms belongs under `measure:`"):
        usvnet.detect(folder / "mouse.wav", out, burst_gap_ms=500)
    assert not out.exists()


def test_none_means_not_given_and_a_runs_settings_can_be_given_again(folder, tmp_path):
    (tmp_path / "lab.yaml").write_text("merge_gap_ms: 25\nmeasure: {burst_gap_ms: 300}\n")
    keywords = {"merge_gap_ms": None, "gain_db": None, "unheard_of": None, "measure": {"short_duration_ms": 7}}
    settings = usvnet.detect(folder / "array.wav", tmp_path / "a", config=tmp_path / "lab.yaml", **keywords).settings
    assert settings["merge_gap_ms"] == 25
    assert (settings["measure"]["burst_gap_ms"], settings["measure"]["short_duration_ms"]) == (300, 7)
    assert usvnet.detect(folder / "array.wav", tmp_path / "b", **settings).settings == settings
