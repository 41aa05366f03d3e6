"""Calling pypowsybl, without anything that it prints reaching the terminal."""

import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from logging.handlers import BufferingHandler
from typing import Any, NamedTuple

from ots_framework.common.errors import InputError, require

NO_IMPORTER = "it is not valid"
_log = logging.getLogger(__name__)
# Its logger and the standard error are shared by all threads.
_one_caller = threading.RLock()


class Session(NamedTuple):
    """The pypowsybl `module`, and the warnings and errors that it has logged so far."""

    module: Any
    records: list[logging.LogRecord]

    @property
    def messages(self) -> list[str]:
        """Without Java's stack traces."""
        return [record.getMessage().partition("\n")[0] for record in self.records]


@contextmanager
def powsybl(failure: str) -> Iterator[Session]:
    """PowSyBl's own error becomes an `InputError` that starts with `failure`."""
    with _one_caller, _collected_log() as records, _muted_stderr(), warnings.catch_warnings(action="ignore"):
        session = Session(require("pypowsybl", "powsybl"), records)
        try:
            yield session
        except session.module.PyPowsyblError as error:
            raise InputError(f"{failure}: {_cause(error, session)}") from None


def _cause(error: Exception, session: Session) -> str:
    """For a file that no importer takes, only the log has the reason."""
    cause = str(error).strip().partition("\n")[0] or "it gives no reason"
    if not cause.startswith("Unsupported file format"):
        return cause
    logged = zip(session.records, session.messages, strict=True)
    errors = [message for record, message in logged if record.levelno >= logging.ERROR]
    return next((message for message in errors if not message.startswith(cause)), NO_IMPORTER)


@contextmanager
def _collected_log() -> Iterator[list[logging.LogRecord]]:
    """Afterwards it goes to our own logger, at the debug level."""
    logger, collector = logging.getLogger("powsybl"), BufferingHandler(sys.maxsize)
    handlers, level, propagate = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    logger.setLevel(logging.WARNING)
    try:
        yield collector.buffer
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)
        for record in collector.buffer:
            _log.debug("PowSyBl: %s", record.getMessage())


@contextmanager
def _muted_stderr() -> Iterator[None]:
    """Java writes to the file descriptor, past Python's own stream."""
    with ExitStack() as undo:
        with suppress(OSError, AttributeError, ValueError):  # A process may have no standard error.
            sys.stderr.flush()
            kept = os.dup(2)
            undo.callback(os.close, kept)
            undo.callback(os.dup2, kept, 2)
            with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), 2)
        yield
