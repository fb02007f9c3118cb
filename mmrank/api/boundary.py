"""What every public function does on the way in and out."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from mmrank.errors import Error
from mmrank.messages import in_python
from mmrank.options import InputOptions
from mmrank.runtime.scratch import remove_lingering

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
READING = [field.name for field in fields(InputOptions)]


def public(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Has errors name keywords, where the command's would name options."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        try:
            result = function(*arguments, **keywords)
        except Error as failure:
            failure.args = (in_python(str(failure)),)
            remove_lingering(failure)
            raise
        remove_lingering()
        return result

    return call


def none_unless_given(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Passes None for each input keyword that was left out, so that `skip_rows=0` can be told from saying nothing."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for keyword in READING:
            keywords.setdefault(keyword, None)
        return function(*arguments, **keywords)

    return call


def refuse_unknown(keywords: Mapping[str, Any], known: list[str], function: str) -> None:
    for keyword in keywords:
        if keyword not in known:
            raise TypeError(f"{function}() got an unexpected keyword argument {keyword!r}")
