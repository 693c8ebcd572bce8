"""A review, and what the internal packages take of its run."""

import usvnet
from usvnet.api.run import store_of


def new_review(run, **labels):
    """As another program would open it. `run` is a folder, or anything with a `path`."""
    return usvnet.open_run(getattr(run, "path", run)).review(**labels)


def store_now(review):
    """Read anew from the disk."""
    return store_of(review._store().folder)
