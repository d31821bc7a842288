"""The package's warnings as a list, to be stored, or passed on from another process."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

PACKAGE_LOG = logging.getLogger(__name__.removesuffix(".pipeline.messages"))


@contextmanager
def collected_warnings(messages: list[str], alone: bool = False) -> Iterator[None]:
    """Add this thread's new warnings to `messages`; with `alone`, they go nowhere else."""
    thread = threading.get_ident()

    def foreign(record: logging.LogRecord) -> bool:
        return record.thread != thread

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if not foreign(record) and record.getMessage() not in messages:
                messages.append(record.getMessage())

    added: list[logging.Handler] = [Collector(logging.WARNING)]
    others = _handlers(PACKAGE_LOG)
    if not others and logging.lastResort:  # Python prints with it only while there is no other
        others = [logging.lastResort]
        added += others
    for handler in others if alone else ():
        handler.addFilter(foreign)
    for handler in added:
        PACKAGE_LOG.addHandler(handler)
    try:
        yield
    finally:
        for handler in added:
            PACKAGE_LOG.removeHandler(handler)
        for handler in others:
            handler.removeFilter(foreign)


def _handlers(logger: logging.Logger | None) -> list[logging.Handler]:
    if logger is None:
        return []
    return [*logger.handlers, *_handlers(logger.parent if logger.propagate else None)]
