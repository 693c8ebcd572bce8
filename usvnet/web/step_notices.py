"""What the page of a run says about the later steps."""

from contextlib import suppress

import usvnet
from usvnet.errors import InputError

_STEPS = ("check", "cluster", "sequences", "locate", "link", "classify")


def usable_step(run: usvnet.Run, name: str) -> usvnet.Step | None:
    """None also if it is damaged, which must not stop a review. `step_notices` tells of that."""
    with suppress(InputError):
        return run.step(name)
    return None


def step_version(run: usvnet.Run, name: str) -> str:
    return step.version if (step := usable_step(run, name)) else ""


def steps_version(run: usvnet.Run) -> str:
    return " ".join([run.version, *(step_version(run, name) for name in _STEPS)])


def step_notices(run: usvnet.Run, is_typing: bool) -> list[str]:
    """`is_typing` says that edited calls are about to get their types."""
    sentences: list[str | None] = []
    with suppress(InputError):
        if (check := run.check_result) and check.is_doubtful and not check.outdated:
            sentences.append(f"{check.headline} The Summary tab says why.")
    for name in _STEPS:
        try:
            if not (is_typing and name == "classify") and (step := run.step(name)):
                sentences.append(step.outdated)
        except InputError as error:
            sentences.append(str(error))
    return [sentence for sentence in sentences if sentence]
