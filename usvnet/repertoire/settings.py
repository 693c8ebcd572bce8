"""Every setting that changes a clustering."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from usvnet.errors import UsageError
from usvnet.settings import layered, validated

GROUPS = ("low non-step", "low step", "high non-step", "high step", "22 kHz")
MOST_CLUSTERS = 200

_Count = Annotated[int, Field(ge=1, le=MOST_CLUSTERS)]


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(default=0, ge=0, lt=2**32)


class EmbeddingSettings(_Settings):
    """UMAP, then HDBSCAN or, given `k`, k-means. The smallest cluster is by default a share of the calls."""

    method: Literal["embedding"] = "embedding"
    k: int | None = Field(default=None, ge=2, le=MOST_CLUSTERS)
    min_cluster_size: int | None = Field(default=None, ge=2)


class ArburSettings(_Settings):
    """`counts` are the clusters in each of GROUPS, or the way to choose them."""

    method: Literal["arbur"] = "arbur"
    counts: tuple[_Count, _Count, _Count, _Count, _Count] | Literal["elbow", "progressive"] = (10, 25, 10, 15, 5)
    inner_share: float = Field(default=0.98, gt=0, lt=1)


ClusterSettings = EmbeddingSettings | ArburSettings
_METHODS: dict[str, type[EmbeddingSettings] | type[ArburSettings]] = {
    "embedding": EmbeddingSettings,
    "arbur": ArburSettings,
}


def _parsed_counts(counts: Any) -> Any:
    if counts in ("elbow", "progressive"):
        return counts
    parts = [str(part).strip() for part in (counts if isinstance(counts, list | tuple) else str(counts).split(","))]
    if len(parts) != len(GROUPS) or not all(part.isdecimal() and 1 <= int(part) <= MOST_CLUSTERS for part in parts):
        raise UsageError(
            f"counts is {counts!r}. Give elbow, progressive, or five numbers from 1 to {MOST_CLUSTERS} such as "
            f"10,25,10,15,5, for the groups {', '.join(GROUPS)}."
        )
    return tuple(map(int, parts))


def cluster_settings(**flags: Any) -> ClusterSettings:
    """The defaults, overridden by the flags that are not None."""
    values = layered({"method": "embedding"}, flags)
    if values["method"] not in _METHODS:
        raise UsageError(f"There is no method {values['method']!r}. Choose from {', '.join(_METHODS)}.")
    if "counts" in values:
        values["counts"] = _parsed_counts(values["counts"])
    settings = validated(_METHODS[values["method"]], values, f"the {values['method']} method")
    assert isinstance(settings, ClusterSettings)
    if "k" in values and "min_cluster_size" in values:
        raise UsageError("k chooses k-means, and min_cluster_size belongs to HDBSCAN. Give one of them.")
    if "inner_share" in values and values.get("counts") != "progressive":
        raise UsageError("inner_share is the threshold of the progressive method. Add --counts progressive.")
    return settings
