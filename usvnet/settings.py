"""Every setting that changes a result, and how presets, a config file and flags combine."""

from collections.abc import Collection
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationError, model_validator

from usvnet._util.yaml_files import read_yaml
from usvnet.errors import UsageError
from usvnet.measure.settings import MeasureSettings

Preset = Literal["mouse", "pup", "rat"]
Method = Literal["net", "lmt", "usvseg"]
LmtMode = Literal["adult", "pup"]
DEFAULT_METHOD: Method = "net"
DEFAULT_PRESET: Preset = "mouse"
# Under this probability, a tracked animal's name is not trusted.
SURE_IDENTITY = 0.9
# The screen learned from calls that the network gives one half or more. Fainter ones need every frame.
LOWEST_SCREENED_THRESHOLD = 0.5
_LONGEST_GAP_MS = 5000
_MOST_FAULTS_NAMED = 10

SettingsModel = TypeVar("SettingsModel", bound=BaseModel)
# A whole factor is stored as 10, not 10.0, as runs are told apart by their stored settings.
_Factor = Annotated[
    float, Field(ge=1), PlainSerializer(lambda value: int(value) if float(value).is_integer() else value)
]
_Labels = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)]


class CommonSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    preset: Preset = DEFAULT_PRESET
    channel: int | None = Field(default=None, ge=1)
    time_expansion: _Factor | None = None
    measure: MeasureSettings = MeasureSettings()


class _LimitedSettings(CommonSettings):
    merge_gap_ms: float = Field(ge=0, le=_LONGEST_GAP_MS)
    min_freq_hz: float = Field(ge=1000)
    max_freq_hz: float = Field(ge=1000)
    min_duration_ms: float = Field(ge=0)
    max_duration_ms: float = Field(gt=0, le=60_000)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.min_freq_hz >= self.max_freq_hz or self.min_duration_ms >= self.max_duration_ms:
            raise ValueError("min_freq_hz and min_duration_ms must lie under max_freq_hz and max_duration_ms")
        return self


class NetSettings(_LimitedSettings):
    """The learned detector. Without a `checkpoint` it uses the shipped one; without a `threshold`, the checkpoint's."""

    method: Literal["net"] = "net"
    checkpoint: Path | None = None
    threshold: float | None = Field(default=None, gt=0, lt=1)
    exact: bool = False


class UsvsegSettings(_LimitedSettings):
    """The multitaper method of USVSEG, whose `threshold` counts standard deviations of the noise."""

    method: Literal["usvseg"] = "usvseg"
    threshold: float = Field(gt=1, le=100)


class LmtSettings(CommonSettings):
    """The filter pipeline of the LMT USV Toolbox, whose thresholds are absolute levels."""

    method: Literal["lmt"] = "lmt"
    mode: LmtMode
    gain_db: float = Field(default=0, ge=-120, le=120)
    merge_gap_ms: float = Field(default=40, ge=0, le=_LONGEST_GAP_MS)
    cancel_tones: bool = True


class LabelSettings(BaseModel):
    """How annotation files are read. docs/annotations.md explains each setting."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    label_column: str | None = None
    recording_column: str | None = None
    channel_column: str | None = None
    noise_labels: _Labels = ()
    call_labels: _Labels = ()


class EvaluationSettings(LabelSettings):
    """Which stretch of each recording was labelled. By default its labels tell."""

    from_s: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    to_s: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    whole: bool = False


class ImportSettings(CommonSettings, LabelSettings):
    """Calls marked by a person or another tool, whose contours the network traces."""

    method: Literal["import"] = "import"
    checkpoint: Path | None = None


DetectionSettings = NetSettings | LmtSettings | UsvsegSettings
Settings = DetectionSettings | ImportSettings
DETECTION_METHODS: dict[str, type[CommonSettings]] = {"net": NetSettings, "lmt": LmtSettings, "usvseg": UsvsegSettings}


def packaged_config(name: str) -> Path:
    return Path(str(files("usvnet.configs") / name))


def read_config(path: Path) -> dict[str, Any]:
    try:
        content = read_yaml(path)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    if content is not None and not isinstance(content, dict):
        raise UsageError(f"{path}: expected lines of the form `name: value`.")
    return {str(name): value for name, value in (content or {}).items()}


def layered(*layers: dict[str, Any]) -> dict[str, Any]:
    """Later layers override earlier ones, name by name and at any depth. None overrides nothing."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for name, value in layer.items():
            if isinstance(value, dict) and isinstance(merged.get(name), dict):
                merged[name] = layered(merged[name], value)
            elif value is not None:
                merged[name] = value
    return merged


def not_a_setting(name: str, purpose: str, known: Collection[str]) -> str:
    if name in MeasureSettings.model_fields:
        return f"{name} belongs under `measure:`"
    return f"{name} is not a setting of {purpose}" + (f" (it has {', '.join(known)})" if known else "")


def validated(model: type[SettingsModel], values: dict[str, Any], purpose: str) -> SettingsModel:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = []
        for fault in error.errors()[:_MOST_FAULTS_NAMED]:
            name = ".".join(map(str, fault["loc"]))
            if fault["type"] == "extra_forbidden":
                faults.append(not_a_setting(name, purpose, model.model_fields if len(fault["loc"]) == 1 else ()))
            else:
                faults.append(f"{name} is {fault['input']!r:.200}: {fault['msg'].lower()}" if name else fault["msg"])
        raise UsageError("; ".join(faults) + ".") from None


def _chosen_values(config: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    from_file = read_config(config) if config else {}
    if config and isinstance(from_file.get("checkpoint"), str):
        from_file["checkpoint"] = config.parent / from_file["checkpoint"]
    return layered(from_file, flags)


def detection_settings(config: Path | None = None, **flags: Any) -> DetectionSettings:
    """The preset's values, overridden by the config file's, overridden by the flags that are not None."""
    values = layered({"method": DEFAULT_METHOD, "preset": DEFAULT_PRESET}, _chosen_values(config, flags))
    for name, options in (("method", tuple(DETECTION_METHODS)), ("preset", get_args(Preset))):
        if values[name] not in options:
            raise UsageError(f"There is no {name} {values[name]!r}. Choose from {', '.join(options)}.")
    preset = read_config(packaged_config("presets.yaml"))[values["method"]][values["preset"]]
    settings = validated(DETECTION_METHODS[values["method"]], layered(preset, values), f"the {values['method']} method")
    assert isinstance(settings, DetectionSettings)
    return settings


def import_settings(config: Path | None = None, **flags: Any) -> ImportSettings:
    """A config file written for detection serves too: its detector's settings are passed over."""
    detectors_own = {name for kind in DETECTION_METHODS.values() for name in kind.model_fields} - {
        *ImportSettings.model_fields
    }
    values = {
        name: value for name, value in _chosen_values(config, {}).items() if name not in {*detectors_own, "method"}
    }
    return validated(ImportSettings, layered(values, flags), "an import")
