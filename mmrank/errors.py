"""The exceptions that mmrank raises, one for each exit code of the command, and its one warning."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mmrank.spelling import for_python


class Error(Exception):
    """The base of every exception that mmrank raises."""

    exit_code = 1

    def __init__(self, message: str = "") -> None:
        super().__init__(for_python(message))
        # The message with each option in both spellings, for the command to show or a longer message to quote.
        self.with_options = message


class ResourceError(Error):
    """The system failed: a full disk, no permission, too small a budget, an unreachable cluster."""

    # Set when a budget is too small for the graph, so that a job which needs more can name a greater one.
    _limit_and_nodes: tuple[int, int] | None = None


class UsageError(Error, ValueError):
    """An option has a wrong value, or contradicts another."""

    exit_code = 2


class InputError(Error, ValueError):
    """The input is not what it has to be."""

    exit_code = 3


class UnknownNodeError(InputError, KeyError):
    """An id names no node of the graph."""

    __str__ = Exception.__str__  # KeyError would put the whole message in quotes


class StoreError(InputError):
    """A store is damaged, or was written by a newer mmrank."""


class ConvergenceError(Error):
    """A solver stopped short of its tolerance, after `iterations` sweeps and at this `error`."""

    exit_code = 4

    def __init__(self, message: str, iterations: int = 0, error: float = float("inf")) -> None:
        super().__init__(message)
        self.iterations = iterations
        self.error = error


class BusyError(Error):
    """Another process is writing this store."""

    exit_code = 5


class GuardError(Error):
    """A guard such as `max_shrink` stopped the run, and the old store or ranking stands."""

    exit_code = 6


class InputWarning(UserWarning):
    """Part of the input was left out, as an option such as `on_bad_row="skip"` allowed."""


SCRATCH_PREFIX = ".mmrank-work-"
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def system_failures(where: object, space_needed: Callable[[], str] | None = None) -> Iterator[None]:
    """Turn a refusal by the operating system into a ResourceError that names the file, or else `where`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except MemoryError as failure:
        raise ResourceError(f"{where}: the system ran out of memory. Give a smaller memory budget.") from failure
    except OSError as failure:
        cause = os.strerror(failure.errno) if failure.errno else str(failure)
        if isinstance(failure.filename, str | os.PathLike):
            # A scratch folder is gone by the time the message is read, so the folder that held it is named.
            where = os.fspath(failure.filename).partition(SCRATCH_PREFIX)[0] or where
        if failure.errno in _OUT_OF_SPACE:
            need = f"; this needs about {space_needed()}" if space_needed else ""
            raise ResourceError(f"{where}: {cause}{need}. Free some space, or write to another disk.") from failure
        raise ResourceError(f"{where}: {cause}. Check the path and its permissions.") from failure
