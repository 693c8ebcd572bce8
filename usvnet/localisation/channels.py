"""Whether a recording's channels are the array's microphones, and which of them work.

Channels are judged on a recording's nine loudest calls. One that is silent, copies another, or holds only noise while
the others hear calls well is left out.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from usvnet.errors import InputError, UsageError
from usvnet.localisation.array import FEWEST_MICROPHONES, MicrophoneArray
from usvnet.localisation.masking import MaskedSound, Sound

# A channel is dead if calls stand out of its noise by less than the first while the others hear them by the second.
_DEAF_DB, _WELL_HEARD_DB = 2, 10


def check_channel_count(channels: int, array: MicrophoneArray) -> None:
    if channels != len(array.microphones_m):
        raise InputError(
            f"has {channels} channel(s), but the array file lists {len(array.microphones_m)} microphones. "
            "It needs one microphone for each channel, in the channels' order."
        )


def is_silent(sound: Sound) -> np.ndarray:
    """Which channels never change their value."""
    return np.ptp(sound.samples, axis=1) == 0


def _faults(probes: Sequence[Sound], array: MicrophoneArray) -> dict[int, str]:
    silent = np.all([is_silent(probe) for probe in probes], axis=0)
    contrast_db = np.median([MaskedSound(probe, array.longest_delay_s).contrast_db() for probe in probes], axis=0)
    faults = {}
    for channel, own_db in enumerate(contrast_db):
        if silent[channel]:
            faults[channel] = "is dead (digital silence)"
        elif own_db < _DEAF_DB and np.median(np.delete(contrast_db, channel)) > _WELL_HEARD_DB:
            faults[channel] = "is dead (it holds noise, but not the calls that the others hear)"
    for one, other in combinations(range(len(silent)), 2):
        if other not in faults and all(np.array_equal(*probe.samples[[one, other]]) for probe in probes):
            # Nothing says which of the two microphones the sound came from.
            faults[one], faults[other] = f"is a copy of channel {other + 1}", f"is a copy of channel {one + 1}"
    return faults


def working_microphones(probes: Sequence[Sound], array: MicrophoneArray) -> tuple[tuple[int, ...], str]:
    """The indices of the channels that hear a recording's clearest calls, and a warning if any does not.

    Raises:
        InputError: Too few work, or those that do cannot locate a call.
    """
    faults = _faults(probes, array)
    working = tuple(channel for channel in range(len(array.microphones_m)) if channel not in faults)
    found = ", and ".join(f"channel {channel + 1} {fault}" for channel, fault in sorted(faults.items()))
    if len(working) < FEWEST_MICROPHONES:
        raise InputError(f"{found}. Locating takes {FEWEST_MICROPHONES} working microphones; check cables and power.")
    try:
        array.with_only(working)
    except UsageError:
        raise InputError(f"{found}, and the other microphones lie on one line. Check cables and power.") from None
    return working, found and f"{found}. The calls were located with the other {len(working)} microphones."
