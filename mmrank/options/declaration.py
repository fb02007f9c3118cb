"""How an option is declared. Its field gives the keyword, and from that the command makes a flag."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import Field, FrozenInstanceError, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar, get_args, get_origin

from mmrank.errors import UsageError
from mmrank.spelling import option

PathName = str | os.PathLike[str]
NodeId = int | str
# A wrong value that is longer than this, such as a data frame, would bury the message.
_LONGEST_SHOWN = 80
_Options = TypeVar("_Options")


class Check(NamedTuple):
    """A test of an option's value. `wanted` completes the sentence "It must be ..."."""

    wanted: str
    holds: Callable[[Any], object]


def whole_number(least: int) -> Check:
    def holds(value: Any) -> bool:
        return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least

    return Check(f"a whole number from {least}", holds)


def one_of(choices: tuple[object, ...]) -> Check:
    return Check("one of " + ", ".join(map(repr, choices)), choices.__contains__)


def text(wanted: str) -> Check:
    return Check(wanted, lambda value: isinstance(value, str))


NUMBER_FROM_0 = Check("a number from 0", lambda value: isinstance(value, Real) and 0 <= float(value) < math.inf)
SHARE = Check("from 0 to 1", lambda value: isinstance(value, Real) and 0 <= float(value) <= 1)


class Setting(NamedTuple):
    """What the command needs to know of an option besides its name and its type."""

    help: str
    # The value's name in the help. With "..." after it, the flag takes several words.
    metavar: str = ""
    # Its section of the help, if not that of its class.
    heading: str = ""
    # The default in words, or True to show the value itself.
    default: str | bool = False
    # What the command line gives, if not the field's own type.
    kind: Any = None
    repeats: bool = False
    # Whether many runs use it, so that `--help` lists it. `--help-all` lists them all.
    common: bool = False
    check: Check | None = None


def setting(value: Any, help: str, metavar: str = "", **more: Any) -> Any:
    """A field whose default is `value`. The other arguments are those of `Setting`."""
    return field(default=value, metadata={"setting": Setting(help, metavar, **more)})


def choices_of(kind: Any) -> tuple[object, ...]:
    """The values that a `Literal` type allows, also if it is optional. Any other type has none."""
    kinds = [kind] if get_origin(kind) is Literal else [one for one in get_args(kind) if one is not type(None)]
    return get_args(kinds[0]) if len(kinds) == 1 and get_origin(kinds[0]) is Literal else ()


def settings_of(kind: type) -> Iterator[tuple["Field[Any]", Setting]]:
    """The settings of a class of options: its own first, and then those that it inherits."""
    by_name = {one.name: one for one in fields(kind)}
    for name in dict.fromkeys(name for owner in kind.__mro__ for name in getattr(owner, "__annotations__", ())):
        if name in by_name and "setting" in by_name[name].metadata:
            yield by_name[name], by_name[name].metadata["setting"]


def require(holds: object, keyword: str, wanted: str, value: object) -> None:
    if not holds:
        shown = repr(value)
        if len(shown) > _LONGEST_SHOWN or "\n" in shown:
            shown = f"this {type(value).__name__}"
        raise UsageError(f"{option(keyword)} must be {wanted}, not {shown}.")


def require_valid(keyword: str, value: object, check: Check) -> None:
    require(check.holds(value), keyword, check.wanted, value)


def require_choice(keyword: str, value: object, kind: Any) -> None:
    require_valid(keyword, value, one_of(choices_of(kind)))


class Options:
    """A frozen dataclass that checks each setting that was given. A subclass adds the rules between them in `check`.

    Subclasses share these methods, since generating a set for each would add a tenth to a short run.
    """

    __dataclass_fields__: ClassVar[dict[str, "Field[Any]"]]
    # The section of the command's help that lists these options.
    heading = ""

    def __init_subclass__(cls) -> None:
        dataclass(cls, init=False, eq=False, repr=False)

    def __init__(self, **given: Any) -> None:
        vars(self).update({one.name: given.pop(one.name, one.default) for one in fields(self)})
        assert not given, given
        self.check()

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(name)

    def check(self) -> None:
        for one, declared in settings_of(type(self)):
            value, choices = getattr(self, one.name), choices_of(one.type)
            check = declared.check or (one_of(choices) if choices else None)
            if check is not None and value is not one.default:
                require_valid(one.name, value, check)


def given_for(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of `values` that are options of this kind. None stands for one that was not given."""
    return {field.name: values[field.name] for field in fields(kind) if values.get(field.name) is not None}


def pick(kind: type[_Options], given: Mapping[str, Any]) -> _Options:
    return kind(**given_for(kind, given))
