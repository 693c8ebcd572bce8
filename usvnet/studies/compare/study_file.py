"""The study file: which runs are compared, and which animals each one holds."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args

import yaml
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, field_validator

from usvnet._util.yaml_files import StrictLoader, read_yaml
from usvnet.errors import UsageError
from usvnet.settings import validated
from usvnet.stats.significance import PValueCorrection
from usvnet.studies.checks import near_duplicate_notes
from usvnet.studies.compare.inference import Test
from usvnet.studies.compare.measures import TRAITS

FORMAT_VERSION = 1
MAX_CONTEXTS = 20
USE_STUDY = (
    "For litters, covariates, or factors of any name and number of levels, list the recordings in a spreadsheet and "
    "run `usvnet study SHEET --audio FOLDER -o OUT`."
)

Factor = Literal["group", "genotype", "sex", "age"]
FACTORS: tuple[Factor, ...] = get_args(Factor)
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class _StrictModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ExperimentEntry(_StrictModel):
    """One experiment. `events` holds `file` and any options of `link`."""

    run: Text
    pair: Text
    name: Text | None = None
    group: Text | None = None
    genotype: Text | None = None
    sex: Text | None = None
    age: Text | None = None
    files: list[Text] | None = Field(default=None, min_length=1)
    duration_s: float | None = Field(default=None, gt=0)
    events: dict[str, Any] | None = None

    _one_pattern = field_validator("files", mode="before")(_as_list)

    @field_validator("events", mode="before")
    @classmethod
    def _file_alone(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @property
    def factors(self) -> dict[str, str]:
        return {factor: level for factor in FACTORS if (level := getattr(self, factor))}

    @property
    def label(self) -> str:
        return self.name or " ".join([self.run, *(self.files or [])])


class ComparisonEntry(_StrictModel):
    factor: Factor
    within: list[Factor] = []

    _one_factor = field_validator("within", mode="before")(_as_list)


class StudyFile(_StrictModel):
    format_version: int = Field(default=FORMAT_VERSION, ge=1)
    title: str = ""
    test: Test = "pairs"
    correction: PValueCorrection = "bonferroni"
    min_calls: int = Field(default=5, ge=1)
    contexts: list[Text] | None = Field(default=None, max_length=MAX_CONTEXTS)
    traits: list[Text] = Field(default=[trait.name for trait in TRAITS], min_length=1)
    compare: list[ComparisonEntry] | None = None
    crossover: bool = False
    allow_different_settings: bool = False
    experiments: list[ExperimentEntry] = Field(min_length=1)

    _one_name = field_validator("contexts", "traits", mode="before")(_as_list)

    @field_validator("traits")
    @classmethod
    def _known_traits(cls, names: list[str]) -> list[str]:
        if not set(names) <= set(known := [trait.name for trait in TRAITS]):
            raise ValueError(f"choose from {', '.join(known)}")
        return names


class _TextLoader(StrictLoader):
    """Reads values as typed: to plain YAML `010` is 8, `no` is false and the genotype `null` is nothing."""

    # Only `<<`, which lets experiments share lines.
    yaml_implicit_resolvers: ClassVar[dict] = {"<": yaml.SafeLoader.yaml_implicit_resolvers["<"]}  # type: ignore[misc]
    # What an experiment may lack, so that all can be written alike. A blank setting would pass for a chosen one.
    may_be_blank = frozenset({"title", *ExperimentEntry.model_fields})
    advice_if_repeated = "Does a new experiment lack its dash?"

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        return {name: value for name, value in super().construct_mapping(node, deep).items() if value != ""}


def _content(path: Path) -> dict[str, Any]:
    content = read_yaml(path, _TextLoader)
    if not isinstance(content, dict) or not isinstance(content.get("experiments"), list):
        raise UsageError("has no list of `experiments:`. For an example, run: usvnet demo --study -o study")
    version = str(content.get("format_version", FORMAT_VERSION))
    if version.isdecimal() and int(version) > FORMAT_VERSION:
        raise UsageError(f"written for a newer usvnet (format {version}). Upgrade usvnet to use it.")
    return content


def _entry(number: int, values: Any) -> ExperimentEntry:
    try:
        if not isinstance(values, dict):
            raise UsageError("expected lines such as `run: results/a` and `pair: a`.")
        if missing := [name for name in ("run", "pair") if name not in values]:
            raise UsageError(f"has no `{missing[0]}`. Each needs its `run` folder, and a `pair` name for its animals.")
        entry = validated(ExperimentEntry, values, "an experiment")
        if entry.events is not None and not isinstance(entry.events.get("file"), str):
            raise UsageError("its `events` name no `file`.")
        if entry.events and entry.files:
            raise UsageError("`events` are linked to a whole run. Drop `files`, and detect these into their own run.")
    except UsageError as error:
        names_more = isinstance(values, dict) and not values.keys() <= ExperimentEntry.model_fields.keys()
        raise UsageError(f"experiment {number}: {error}" + f" {USE_STUDY}" * names_more) from None
    return entry


def _check_factors(study: StudyFile) -> None:
    given = [factor for factor in FACTORS if any(factor in entry.factors for entry in study.experiments)]
    for factor in given:
        if lacking := [entry.label for entry in study.experiments if factor not in entry.factors]:
            raise UsageError(f"{lacking[0]} has no `{factor}`. Give it for every experiment, or for none.")
    for request in study.compare or []:
        if unknown := [factor for factor in (request.factor, *request.within) if factor not in given]:
            raise UsageError(f"`compare` names {unknown[0]}, which the experiments do not give.")


def _check_pairs(study: StudyFile) -> None:
    first: dict[str, ExperimentEntry] = {}
    for entry in study.experiments:
        earlier = first.setdefault(entry.pair, entry)
        for factor in ("sex", "genotype") if study.crossover else ("sex", "genotype", "group"):
            if entry.factors.get(factor) != earlier.factors.get(factor):
                same = " If the same animals were in both groups, add `crossover: true`." if factor == "group" else ""
                raise UsageError(
                    f"pair {entry.pair} has {factor} {earlier.factors[factor]} in {earlier.label} and "
                    f"{entry.factors[factor]} in {entry.label}. Give different animals different `pair` names.{same}"
                )


def read_study(path: Path, **overrides: Any) -> StudyFile:
    """The study in a YAML file, with the `overrides` that are not None."""
    try:
        content = _content(path) | {name: value for name, value in overrides.items() if value is not None}
        content["experiments"] = [_entry(number, values) for number, values in enumerate(content["experiments"], 1)]
        for entry in content["compare"] if isinstance(content.get("compare"), list) else []:
            if isinstance(entry, dict) and entry.get("factor", FACTORS[0]) not in FACTORS:
                raise UsageError(
                    f"`compare` names {entry['factor']!r:.80}, but takes {', '.join(FACTORS)}. {USE_STUDY}"
                )
        study = validated(StudyFile, content, "a study")
        _check_factors(study)
        _check_pairs(study)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    return study


def near_duplicates(study: StudyFile) -> list[str]:
    names = {field: [getattr(entry, field) or "" for entry in study.experiments] for field in ("pair", *FACTORS)}
    return [note for field, own in names.items() for note in near_duplicate_notes(field, own)]
