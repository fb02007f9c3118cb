"""Names an option in a message that may end up on a terminal, or in a Python program.

A message holds each option in both spellings, between characters that Unicode reserves for a program's own use.
Whoever shows the message picks one.
"""

import re
import shlex

_BEGIN, _BETWEEN, _END = "\ufdd0", "\ufdd1", "\ufdd2"
_BOTH = re.compile(f"{_BEGIN}([^{_BETWEEN}]*){_BETWEEN}([^{_END}]*){_END}")


def flag_of(keyword: str) -> str:
    return "--from" if keyword == "format" else "--" + keyword.replace("_", "-")


def option(keyword: str, value: str | float | None = None) -> str:
    """`option("ids", "text")` is `--ids text` or `ids='text'`. A switch has the value True or False."""
    flag = flag_of(f"no_{keyword}" if value is False else keyword)
    if value is not None and not isinstance(value, bool):
        flag += f" {shlex.quote(value)}" if isinstance(value, str) else f" {value}"
    return f"{_BEGIN}{flag}{_BETWEEN}{keyword if value is None else f'{keyword}={value!r}'}{_END}"


def for_the_command(message: str) -> str:
    return _BOTH.sub(r"\1", message)


def for_python(message: str) -> str:
    return _BOTH.sub(r"\2", message)
