"""Hearing or silencing what one thread logs, while other threads, such as a server's, go on logging."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def filtering_this_thread(keep: Callable[[logging.LogRecord], bool], *places: logging.Filterer) -> Iterator[None]:
    """At these loggers or handlers, `keep` sees each of this thread's records, and says whether it passes."""
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread or keep(record)

    with ExitStack() as stack:
        for place in places:
            place.addFilter(passes)
            stack.callback(place.removeFilter, passes)
        yield
