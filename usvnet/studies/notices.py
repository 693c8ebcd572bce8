"""What a study tells its user: each thing once, as soon as it is known, and again in the report."""

import logging
from contextlib import AbstractContextManager

from usvnet._util.logs import filtering_this_thread

log = logging.getLogger("usvnet")


class Notices:
    def __init__(self, is_silent: bool = False) -> None:
        self._is_silent = is_silent
        self._warnings: dict[str, None] = {}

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

    def _collect(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        is_new = record.getMessage() not in self._warnings
        self._warnings[record.getMessage()] = None
        return is_new

    def collecting(self) -> AbstractContextManager[None]:
        """Keep the warnings of the steps that the study runs, too."""
        return filtering_this_thread(self._collect, log)
