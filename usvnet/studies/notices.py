"""What a study tells its user: each thing once, as soon as it is known, and again in the report."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("usvnet")


class Notices(logging.Filter):
    def __init__(self, is_silent: bool = False) -> None:
        super().__init__()
        self._is_silent = is_silent
        self._warnings: dict[str, None] = {}
        self._thread = threading.get_ident()

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def tell(self, text: str) -> None:
        if not self._is_silent:
            log.info(text)

    def warn(self, *texts: str) -> None:
        for text in texts:
            if text not in self._warnings and not self._is_silent:
                log.warning(text)
            # Also if the program that called has silenced the logger.
            self._warnings[text] = None

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or threading.get_ident() != self._thread:
            return True
        is_new = record.getMessage() not in self._warnings
        self._warnings[record.getMessage()] = None
        return is_new

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the warnings of the steps that the study runs, too."""
        log.addFilter(self)
        try:
            yield
        finally:
            log.removeFilter(self)
