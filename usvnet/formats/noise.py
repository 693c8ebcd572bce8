"""Which labels say that a sound is no call. Imports, scores and the review app share this rule."""

import re
from functools import lru_cache

from usvnet.formats.cells import clean
from usvnet.settings import LabelSettings

_NOISE_WORDS = {"noise", "noises"}
_REJECTION_WORDS = {"reject", "rejected"}
# `noise+call` and `noise-like` describe calls.
_CALL_WORDS = {"call", "calls", "usv", "usvs", "syllable", "vocalization", "vocalisation", "like", "free"}
# Before `noise`, other words may as well describe a call: `flat noise`, `no noise`.
_SOURCE_WORDS = {
    *("background", "bg", "ambient", "cage", "bedding", "movement", "scratch", "scratching"),
    *("mechanical", "electrical", "broadband", "white", "other"),
}


def is_noise(label: str, settings: LabelSettings | None = None) -> bool:
    """Whether a label begins with the word `noise` or `reject`, names a kind of noise, or is among the user's own."""
    if settings and _is_among(label, settings.call_labels):
        return False
    return bool(settings and _is_among(label, settings.noise_labels)) or _reads_as_noise(label)


def mentions_noise(label: str, settings: LabelSettings) -> bool:
    """Whether a label that the user has not settled might mean noise."""
    return not _is_among(label, settings.call_labels) and bool(re.search("noise|art[ei]fact", label.casefold()))


def _is_among(label: str, labels: tuple[str, ...]) -> bool:
    return any(clean(label).casefold() == clean(other).casefold() for other in labels)


@lru_cache(maxsize=1024)
def _reads_as_noise(label: str) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold())
    if not words:
        return False
    if words[0] in _NOISE_WORDS:
        return not _CALL_WORDS.intersection(words)
    return words[0] in _REJECTION_WORDS or (words[-1] in _NOISE_WORDS and _SOURCE_WORDS.issuperset(words[:-1]))
