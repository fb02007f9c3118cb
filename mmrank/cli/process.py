"""The process around a command: its messages, its signals and its exit code."""

import atexit
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

import click

from mmrank.cli.commands import commands
from mmrank.cli.summary import Summary
from mmrank.errors import Error, UsageError, system_failures
from mmrank.messages import log, printable
from mmrank.runtime.addresses import as_path
from mmrank.runtime.scratch import remove_lingering
from mmrank.spelling import for_the_command

_CLOSED_PIPE = 128 + 13
_COMPLETION = "_MMRANK_COMPLETE"


class _Stopped(BaseException):
    """Unwinds the stack, which cleans up. Click would turn a KeyboardInterrupt into an exit code of its own."""

    def __init__(self, exit_code: int) -> None:
        self.exit_code = exit_code


class _Messages(logging.Handler):
    """Shows each message, and keeps the warnings for the summary."""

    def __init__(self, kept: list[str]) -> None:
        super().__init__()
        self._warnings = kept

    def emit(self, record: logging.LogRecord) -> None:
        message = for_the_command(vars(record)["with_options"])
        if record.levelno == logging.WARNING:
            self._warnings.append(message)
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        text = f"{prefix}{printable(message)}"
        with suppress(OSError, ValueError, AttributeError):  # a closed standard error must not cost the result
            if "tqdm" in sys.modules:
                sys.modules["tqdm"].tqdm.write(text, sys.stderr)
            else:
                sys.stderr.write(text + "\n")


def _as_a_sentence(text: str) -> str:
    return text if text.endswith((".", "?", "?)")) else f"{text}."


def _without_secrets(text: str, arguments: Sequence[str]) -> str:
    """Take logins out of a complaint by Click, which quotes the words that it cannot place."""
    for word in arguments:
        value = word.partition("=")[2] if word.startswith("--") else word
        text = text.replace(value, str(as_path(value))) if value else text
    return text


def _attempt(arguments: Sequence[str], summary: Summary) -> tuple[int, str]:
    """The exit code, and what went wrong if anything did."""
    try:
        with (
            system_failures("mmrank"),
            warnings.catch_warnings(),
            commands.make_context("mmrank", list(arguments) or ["--help"], obj=summary) as context,
        ):
            warnings.simplefilter("ignore", UserWarning)  # the log has shown them
            commands.invoke(context)
        return 0, ""
    except click.exceptions.Exit as done:
        summary.path = None  # showing the help is no run
        return done.exit_code if arguments else UsageError.exit_code, ""
    except click.UsageError as mistake:
        command = mistake.ctx.command_path if mistake.ctx else "mmrank"
        complaint = _without_secrets(mistake.format_message(), arguments)
        code, message = UsageError.exit_code, f"{_as_a_sentence(complaint)} See '{command} --help'."
    except Error as failure:
        code, message = failure.exit_code, for_the_command(failure.with_options)
    except BrokenPipeError:
        return _CLOSED_PIPE, "the output's pipe was closed"
    except _Stopped as stopped:
        return stopped.exit_code, f"the run was stopped by {signal.Signals(stopped.exit_code - 128).name}"
    except Exception as bug:
        with suppress(Error):
            summary.finish(Error.exit_code, f"an unforeseen error: {bug!r}")
        raise
    log.error(message)
    return code, message


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    summary = Summary(arguments)
    handler, code = _Messages(summary.warnings), 0
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        code, message = _attempt(arguments, summary)
        summary.finish(code, message)
        return code
    except Error as failure:
        log.error(failure.with_options)
        return code or failure.exit_code
    except BrokenPipeError:
        return code or _CLOSED_PIPE
    finally:
        remove_lingering()
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _stop(number: int, _: object) -> None:
    for again in (signal.SIGINT, signal.SIGTERM):
        signal.signal(again, signal.SIG_DFL)  # a second signal ends the process at once
    raise _Stopped(128 + number)


def _die_of_a_lost_signal(lost: "sys.UnraisableHookArgs") -> None:
    """Python ignores what a finaliser raises, so a signal that arrives during one must end the process itself."""
    if isinstance(lost.exc_value, _Stopped):
        os._exit(lost.exc_value.exit_code)
    sys.__unraisablehook__(lost)


def _exit_at_once(code: int) -> NoReturn:
    """Run the exit handlers, but do not take every module apart, which would add a twentieth to a short run."""
    atexit._run_exitfuncs()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):  # results were flushed as they were written, and any failure reported
            stream.flush()
    os._exit(code)


def main() -> NoReturn:
    if instruction := os.environ.get(_COMPLETION):
        from click.shell_completion import shell_complete

        sys.exit(shell_complete(commands, {}, "mmrank", _COMPLETION, instruction))
    # mmrank has no use for BLAS threads, and Arrow's own allocator keeps memory that the budget needs back.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    logging.getLogger().addHandler(logging.NullHandler())
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    sys.unraisablehook = _die_of_a_lost_signal
    try:
        code = run(sys.argv[1:])
    except _Stopped as stopped:
        code = stopped.exit_code
    _exit_at_once(code)
