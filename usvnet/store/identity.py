"""What must be equal for two results to belong in one run."""

import json
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from usvnet._util.weights import DETECTOR
from usvnet.audio import fingerprint
from usvnet.settings import ImportSettings, NetSettings, Settings

# Raise this when a change to the code changes the numbers, so that old and new ones never mix in a resumed run.
# Runs of UNSCREENED_VERSION can then no longer be continued, nor compared with new ones.
ANALYSIS_VERSION = 4
# This one differs only in that the default detector skipped nothing, as with `exact`. So such a run can be continued.
UNSCREENED_VERSION = 3
# They say how a file is read, not how a call is found or measured.
_READING_SETTINGS = ("channel", "time_expansion", "label_column", "recording_column", "channel_column")


def _flattened(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


@dataclass(frozen=True)
class Identity:
    """What decides the numbers in a run: settings, weights and the version of the analysis.

    These fields are also keys of run.json.
    """

    settings: dict[str, Any]
    checkpoint_sha256: str | None
    analysis_version: int

    @property
    def _compared(self) -> dict[str, Any]:
        # A checkpoint is known by its content, wherever it lies.
        checkpoint = self.checkpoint_sha256 and self.checkpoint_sha256[:16]
        return _flattened(self.settings) | {"checkpoint": checkpoint, "analysis_version": self.analysis_version}

    @property
    def digest(self) -> str:
        return sha256(json.dumps(self._compared, sort_keys=True).encode()).hexdigest()[:16]

    def changes_since(self, earlier: "Identity") -> list[str]:
        """Phrases such as `threshold was 0.5, now 0.7`, each beginning with the setting's name."""
        before, now = earlier._compared, self._compared
        names = ["method"] if before["method"] != now["method"] else sorted(before.keys() | now.keys())
        return [
            f"{name} was {before.get(name)}, now {now.get(name)}" for name in names if before.get(name) != now.get(name)
        ]


def comparable_version(manifest: dict[str, Any]) -> int:
    """Skipping quiet stretches changes far fewer calls than a delay of half a millisecond, and favours no count."""
    return ANALYSIS_VERSION if manifest["analysis_version"] == UNSCREENED_VERSION else int(manifest["analysis_version"])


def setting_differences(manifest: dict[str, Any], reference: dict[str, Any]) -> list[str]:
    """How one run found or measured its calls unlike another, which alone could set their animals apart."""
    one, other = (
        Identity(run["settings"] | dict.fromkeys(_READING_SETTINGS), run["checkpoint_sha256"], comparable_version(run))
        for run in (manifest, reference)
    )
    return one.changes_since(other)


def analysis_identity(settings: Settings) -> Identity:
    checkpoint_sha256 = None
    if isinstance(settings, NetSettings | ImportSettings):
        checkpoint_sha256 = fingerprint(DETECTOR.path(settings.checkpoint))
    # Through validation again, which turns a default of 0 into the 0.0 that a flag would give.
    values = type(settings).model_validate(settings.model_dump()).model_dump(mode="json")
    return Identity(values, checkpoint_sha256, ANALYSIS_VERSION)
