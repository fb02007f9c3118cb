"""What every public function does on the way in and out."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import fields
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar

from mmrank.options.output import DEFAULT_TOP, OutputOptions
from mmrank.options.reading import InputOptions, ShapeOptions
from mmrank.runtime.addresses import as_path
from mmrank.runtime.scratch import remove_lingering

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
INPUT = [field.name for field in fields(InputOptions)]
READING = [*INPUT, *(field.name for field in fields(ShapeOptions))]
# The parameters that may name a file. In a list, a string is a file for the first of these, and an id for the others.
_EDGES = {"edges", "graph", "add", "remove"}
_FILES = {
    *(*_EDGES, "nodes", "remove_nodes", "keep", "group_by", "seed_sets", "start"),
    *("old", "new", "path", "store", "output", "backup"),
}


def _with_addresses(parameter: str, value: Any) -> Any:
    """Turn each URL among the files into an `Address`, which shows no password."""
    if parameter not in _FILES:
        return value
    kinds = (str, os.PathLike) if parameter in _EDGES else os.PathLike
    is_of_files = isinstance(value, list | tuple) and len(value) > 0 and isinstance(value[0], kinds)
    return list(map(as_path, value)) if is_of_files else as_path(value)


class Closable:
    """A public function works on its own copy of such an argument, so another thread may close the original."""

    def _twin(self) -> "Closable":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def close(self) -> None:
        raise NotImplementedError


def public(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Wrap a public function: hide passwords on the way in, and remove leftover scratch folders on the way out."""
    parameters = inspect.unwrap(function).__code__.co_varnames

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> _Result:
        twins = ExitStack()

        def taken(name: str, value: Any) -> Any:
            if isinstance(value, Closable):
                return twins.enter_context(closing(value._twin()))
            return _with_addresses(name, value)

        arguments = (*map(taken, parameters, arguments), *arguments[len(parameters) :])
        keywords = {name: taken(name, value) for name, value in keywords.items()}
        try:
            with twins:
                result = function(*arguments, **keywords)
        except Exception as failure:  # a warning may have been made an error too
            remove_lingering(failure)
            raise
        remove_lingering()
        return result

    return call


def none_unless_given(*names: str) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Passes None for these keywords if they are left out, so that a default that is given can be told from none."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(function)
        def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            for name in names:
                keywords.setdefault(name, None)
            return function(*arguments, **keywords)

        return call

    return decorate


def refuse_unknown(keywords: Mapping[str, Any], known: list[str], function: str) -> None:
    for keyword in keywords:
        if keyword not in known:
            raise TypeError(f"{function}() got an unexpected keyword argument {keyword!r}")


def top_of(top: Any, default: int | Literal["all"] = DEFAULT_TOP) -> int | Literal["all"]:
    """Check the keyword `top`. As for every keyword, None stands for the default."""
    return OutputOptions(top=default if top is None else top).top
