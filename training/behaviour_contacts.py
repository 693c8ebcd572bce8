"""Learning kinds of contact from one folder of masked frames per class."""

import logging
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.svm import SVC

from usvnet._util.progress import progress_bar
from usvnet._util.text import natural_order
from usvnet.behaviour.images.blobs import measure_blobs
from usvnet.behaviour.images.contacts import ContactModel, cubic_kernel, hog_features, is_silhouette, winners
from usvnet.behaviour.images.masks import is_image, numbers_in, read_mask
from usvnet.behaviour.poses.classifier import NO_CLASS
from usvnet.behaviour.roles import BEHAVIOURS, CONTACT, KINDS_OF_CONTACT
from usvnet.behaviour.settings import ImageSettings
from usvnet.errors import InputError, UsageError
from usvnet.training.behaviour_scores import MODEL, ScoredModel

log = logging.getLogger("usvnet")

_N_FOLDS, _N_INNER_FOLDS = 5, 3
_FEWEST_PER_CLASS, _MOST_IMAGES, _MOST_CLASSES = 10, 10_000, 12
_NEIGHBOURING_FRAMES = 100
_PENALTIES = (0.03, 0.3, 3)
_DEFAULTS = ImageSettings()


def _listed(folder: Path) -> dict[str, list[Path]]:
    if not folder.is_dir():
        raise UsageError(f"{folder}: no such folder. Give one that holds a folder of images for each class.")
    inner = sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith((".", "__")))
    images = {path.name: sorted(filter(is_image, path.rglob("*")), key=natural_order) for path in inner}
    if not 2 <= len(images) <= _MOST_CLASSES:
        raise UsageError(
            f"{folder}: needs 2 to {_MOST_CLASSES} folders of images, named like pinning, pouncing and nose_contact."
        )
    for name, paths in images.items():
        if name in BEHAVIOURS and name not in (CONTACT, *KINDS_OF_CONTACT):
            raise UsageError(f"{folder / name}: the rules give this label. Train on kinds of contact only.")
        if len(paths) < _FEWEST_PER_CLASS:
            raise InputError(f"{folder / name}: has {len(paths)} image(s). Give {_FEWEST_PER_CLASS}, or better 200.")
    if sum(map(len, images.values())) > _MOST_IMAGES:
        raise InputError(f"{folder}: holds over {_MOST_IMAGES:,} images. Keep a few from each bout.")
    return images


def related_images(names: list[Path]) -> NDArray:
    """A group for each image, named from within its class: its folder, or else its stretch of neighbouring frames."""
    groups = np.zeros(len(names), int)
    last_frames: dict[object, int] = {}
    known: dict[object, int] = {}
    for at in sorted(range(len(names)), key=lambda at: numbers_in(names[at])):
        *recording, frame = numbers_in(names[at]) or (0,)
        # Letters are passed over, as they tell apart the two views of one moment.
        key = names[at].parts[0] if names[at].parts[1:] else tuple(recording)
        if key not in known or (not names[at].parts[1:] and frame - last_frames[key] > _NEIGHBOURING_FRAMES):
            known[key] = at
        groups[at], last_frames[key] = known[key], frame
    return groups


def _folds(labels: NDArray, groups: NDArray, count: int) -> NDArray:
    """Whole groups, the largest first, each to the fold that most lacks its classes."""
    table = pd.crosstab(groups, labels)
    shares, filled, fold_of = (table / table.sum()).to_numpy(), np.zeros((count, table.shape[1])), {}
    for at in np.argsort(-shares.sum(axis=1), kind="stable"):
        fold_of[table.index[at]] = fold = (filled @ shares[at]).argmin()
        filled[fold] += shares[at]
    return np.array([fold_of[group] for group in groups])


def _groups(names: list[Path], labels: NDArray) -> tuple[NDArray, str]:
    groups = related_images(names)
    if pd.Series(groups).groupby(labels).nunique().min() >= _N_FOLDS:
        return groups, f"{len(np.unique(groups))} groups of images (a folder, or neighbouring frames)"
    log.warning(
        f"The names do not show {_N_FOLDS} separate bouts of each class, so each class is cut into blocks in the order "
        "of its names. If frames of one bout fall in several blocks, the scores are too high. Put each recording's "
        "images in a folder of its own within the class."
    )
    within = pd.Series(labels).groupby(labels)
    blocks = (within.cumcount() * _N_FOLDS // within.transform("size")).to_numpy()
    return labels * _N_FOLDS + blocks, "blocks of images with neighbouring names"


def _svm(kernel: NDArray, is_second: NDArray, penalty: float) -> tuple[NDArray, float]:
    """A weight for each example, and the bias."""
    machine = SVC(C=penalty, kernel="precomputed", class_weight="balanced").fit(kernel, is_second)
    weights = np.zeros(len(kernel))
    weights[machine.support_] = machine.dual_coef_[0]
    return weights, machine.intercept_[0]


def _pair(kernel: NDArray, is_second: NDArray, groups: NDArray) -> tuple[NDArray, float]:
    """An SVM scaled to give log odds. Its penalty and that scale (Platt's) come from groups left out."""
    folds, tried = _folds(is_second, groups, _N_INNER_FOLDS), []
    for penalty in _PENALTIES:
        margins = np.zeros((len(kernel), 1))
        for held in (folds == fold for fold in np.unique(folds)):
            if len(np.unique(is_second[~held])) == 2:
                weights, bias = _svm(kernel[np.ix_(~held, ~held)], is_second[~held], penalty)
                margins[held, 0] = kernel[np.ix_(held, ~held)] @ weights + bias
        odds = LogisticRegression(C=10, class_weight="balanced").fit(margins, is_second)
        # Margins that point the wrong way when held out mean that nothing was learned.
        slope, offset = (odds.coef_[0, 0], odds.intercept_[0]) if odds.coef_[0, 0] > 0 else (0, 0)
        tried.append((log_loss(is_second, expit(slope * margins[:, 0] + offset)), penalty, slope, offset))
    _, penalty, slope, offset = min(tried)
    weights, bias = _svm(kernel, is_second, penalty)
    return slope * weights, slope * bias + offset


def _fit(kernel: NDArray, labels: NDArray, groups: NDArray, used: NDArray) -> tuple[NDArray, NDArray]:
    pairs = list(combinations(range(labels.max() + 1), 2))
    weights, biases = np.zeros((len(kernel), len(pairs))), np.zeros(len(pairs))
    for at, pair in enumerate(pairs):
        rows = np.flatnonzero(used & np.isin(labels, pair))
        weights[rows, at], biases[at] = _pair(kernel[np.ix_(rows, rows)], labels[rows] == pair[1], groups[rows])
    return weights, biases


def _animals(path: Path) -> tuple[NDArray, NDArray]:
    grey, mask = read_mask(path)
    _, mask = measure_blobs(mask, grey, _DEFAULTS.smallest_blob)
    if not mask.any():
        raise InputError(f"{path}: shows no animal. Take it out of the folder.")
    return grey, mask


def train_contacts(folder: Path, silhouettes: bool) -> ScoredModel:
    listed = _listed(folder)
    paths = [path for images in listed.values() for path in images]
    labels = np.repeat(np.arange(len(listed)), list(map(len, listed.values())))
    groups, held_out = _groups([Path(*path.relative_to(folder).parts[1:]) for path in paths], labels)
    # If only some were plain masks, a class could be told by that.
    silhouettes = silhouettes or any(is_silhouette(*_animals(path)) for path in paths)
    rows = []
    with progress_bar("Images", len(paths)) as advance:
        for path in paths:
            rows.append(hog_features(*_animals(path), silhouettes))
            advance(1)
    features = np.array(rows)
    kernel, folds = cubic_kernel(features, features), _folds(labels, groups, _N_FOLDS)
    predicted = np.full(len(labels), NO_CLASS)
    for held in (folds == fold for fold in np.unique(folds)):
        weights, biases = _fit(kernel, labels, groups, ~held)
        winner, likelihood = winners(expit(kernel[held] @ weights + biases), len(listed))
        predicted[held] = np.where(likelihood >= _DEFAULTS.min_likelihood, winner, NO_CLASS)
    weights, biases = _fit(kernel, labels, groups, np.ones(len(labels), bool))
    supports = (weights != 0).any(axis=1)
    model = ContactModel(list(listed), silhouettes, features[supports], weights[supports], biases)
    validation = (
        f"{len(paths):,} {'silhouettes' if silhouettes else 'images'} in {_N_FOLDS} folds of {held_out}. "
        f"A likelihood under {_DEFAULTS.min_likelihood} counts as no class."
    )
    return ScoredModel(model, validation, labels, {MODEL: predicted}, {"images": str(folder.resolve())})
