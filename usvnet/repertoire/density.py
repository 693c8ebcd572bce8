"""Clusters of embeddings: UMAP, then HDBSCAN or k-means, on a sample. Other calls follow their nearest in it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.spatial.distance import cdist

from usvnet._util.arrays import Floats, Integers
from usvnet.repertoire.kmeans import kmeans_centres, sample_rows
from usvnet.repertoire.settings import EmbeddingSettings
from usvnet.repertoire.strength import FEWEST_CALLS, RESAMPLES, UNASSIGNED, cluster_strengths

_MOST_REFERENCES = 20_000
_MOST_NEIGHBOURS, _FEWEST_NEIGHBOURS, _EPOCHS, _MIN_DISTANCE = 30, 8, 200, 0.05
_SMALLEST_CLUSTER_SHARE, _SMALLEST_CLUSTER_CALLS, _MOST_CORE_NEIGHBOURS = 0.02, 8, 25
_VOTERS = 5
# A new call may lie this much further from a cluster's calls than all but its loneliest do from one another.
_REACH, _LONELIEST_QUANTILE = 1.5, 0.95


def _nearest(references: Floats, points: Floats, count: int) -> tuple[Floats, Integers]:
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(n_neighbors=min(count, len(references)), algorithm="brute").fit(references)
    distances, indices = search.kneighbors(points)
    return distances, indices


@dataclass(frozen=True)
class NeighbourModel:
    """One row per reference call. `reaches` is how far from it a call may lie and still be of its kind."""

    references: Floats
    labels: Integers
    positions: Floats
    reaches: Floats

    def assign(self, embeddings: Floats) -> pd.DataFrame:
        n_calls = len(embeddings)
        cluster, position = np.full(n_calls, UNASSIGNED), np.zeros((n_calls, 2))
        distance, is_novel = np.full(n_calls, np.nan), np.zeros(n_calls, bool)
        if n_calls and len(self.references):
            gaps, voters = _nearest(self.references, embeddings, _VOTERS)
            # A reference call outvotes all others at its own place, so it keeps its cluster.
            weights, votes = 1 / (gaps.astype(float) + 1e-6) ** 2, self.labels[voters]
            support = ((votes[:, :, None] == votes[:, None, :]) * weights[:, None, :]).sum(axis=2)
            winner = (np.arange(n_calls), support.argmax(axis=1))
            # Only those who won place the call: a mean over two islands of the map would lie in neither.
            weights *= votes == votes[winner][:, None]
            position = np.einsum("cv,cvx->cx", weights / weights.sum(axis=1, keepdims=True), self.positions[voters])
            is_novel = gaps[winner] > self.reaches[voters[winner]]
            cluster = np.where(is_novel, UNASSIGNED, votes[winner])
        for label in np.unique(cluster[cluster != UNASSIGNED]):
            centre = self.references[self.labels == label].mean(axis=0)
            distance[cluster == label] = np.linalg.norm(embeddings[cluster == label] - centre, axis=1)
        why_none = "between clusters" if (self.labels != UNASSIGNED).any() else "no clusters"
        reason = np.select([is_novel, cluster == UNASSIGNED], ["unlike any cluster", why_none], "")
        return pd.DataFrame(
            {"cluster": cluster, "x": position[:, 0], "y": position[:, 1], "distance": distance, "reason": reason}
        )


def _umap(points: Floats, seed: int) -> Floats:
    from usvnet._util.kernels import explain_compiling

    explain_compiling()
    from umap import UMAP

    count = int(np.clip(len(points) // 20, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
    # Exact neighbours take less time at this size than compiling UMAP's own search.
    distances, indices = _nearest(points, points, count)
    distances[:, 0] = 0
    reducer = UMAP(
        n_neighbors=count,
        min_dist=_MIN_DISTANCE,
        n_epochs=_EPOCHS,
        init="pca",
        random_state=seed,
        n_jobs=1,
        precomputed_knn=(indices, distances.astype(np.float32)),
        compatibility_layout=True,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "precomputed_knn")
        return np.asarray(reducer.fit_transform(points))


def _clusters_on_map(positions: Floats, settings: EmbeddingSettings, n_calls: int, rng: Generator) -> Integers:
    """`positions` are a sample that stands for `n_calls` calls."""
    if settings.k:
        return cdist(positions, kmeans_centres(positions, settings.k, rng)).argmin(axis=1)
    from hdbscan import HDBSCAN

    if settings.min_cluster_size:
        smallest = int(np.clip(round(settings.min_cluster_size * len(positions) / n_calls), 2, len(positions)))
    else:
        smallest = max(round(_SMALLEST_CLUSTER_SHARE * len(positions)), _SMALLEST_CLUSTER_CALLS)
    clusterer = HDBSCAN(smallest, min(smallest, _MOST_CORE_NEIGHBOURS, len(positions) - 1), core_dist_n_jobs=1)
    return np.asarray(clusterer.fit_predict(positions.astype(float)), np.int64)


def _numbered_by_size(labels: Integers) -> Integers:
    by_size = pd.Series(labels[labels != UNASSIGNED]).value_counts().index
    return np.where(labels == UNASSIGNED, UNASSIGNED, by_size.get_indexer(labels) + 1)


def _reaches(references: Floats, labels: Integers) -> Floats:
    if len(references) < 2:
        return np.full(len(references), np.inf)
    gaps = pd.Series(_nearest(references, references, 2)[0][:, 1])
    return _REACH * gaps.groupby(labels).transform("quantile", _LONELIEST_QUANTILE).to_numpy(float) + 1e-4


def fit_neighbour_model(
    embeddings: Floats, settings: EmbeddingSettings, advance: Callable[[float], None]
) -> tuple[NeighbourModel, pd.DataFrame]:
    """The model, with clusters numbered from 1 by size, and the measures of each. Too few calls give only a map."""
    rng = np.random.default_rng(settings.seed)
    # Copies would make a cluster of any call. Sorting also makes the order of the runs irrelevant.
    distinct = np.unique(np.asarray(embeddings, np.float32), axis=0)
    references = distinct[sample_rows(rng, len(distinct), _MOST_REFERENCES)]
    share_of_a_fit = 1 / (RESAMPLES + 1)

    def map_and_cluster(points: Floats) -> tuple[Floats, Integers]:
        positions = _umap(points, int(rng.integers(2**31)))
        advance(share_of_a_fit)
        return positions, _numbered_by_size(_clusters_on_map(positions, settings, len(distinct), rng))

    if len(references) >= FEWEST_CALLS:
        positions, labels = map_and_cluster(references)
    else:
        from sklearn.decomposition import PCA

        positions = PCA(2).fit_transform(references) if len(references) > 2 else np.eye(len(references), 2)
        labels = np.full(len(references), UNASSIGNED)
    model = NeighbourModel(references, labels, positions.astype(np.float32), _reaches(references, labels))
    return model, cluster_strengths(references, labels, lambda points: map_and_cluster(points)[1], rng)
