"""The conditions of `--where`, as they are written. `read/rows/predicates.py` applies them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mmrank.errors import UsageError
from mmrank.messages import quoted
from mmrank.spelling import option

ORDERINGS = ("<", "<=", ">", ">=")
SEARCHES = ("~", "!~")
# The column takes the first character whatever it is, since Gremlin's names begin with a tilde.
_CONDITION = re.compile(r"(.+?)(!=|!~|<=|>=|=|<|>|~)(.*)", re.DOTALL)


class Condition(NamedTuple):
    """One test of a column. Only `=` may have several `values`, which are alternatives. `text` is what was typed."""

    column: str
    operator: str
    values: tuple[str, ...]
    text: str = ""

    def __str__(self) -> str:
        return self.text or f"{self.column}{self.operator}{'|'.join(self.values)}"

    def as_meant(self, locate: Callable[[str], object]) -> "Condition":
        """`a>b=c` asks for `c` in the column `a>b`, if there is one. `locate` gives None for a name that is none."""
        name, sign, value = self.text.partition("=")
        if self.operator == "=" or not sign or locate(name.strip()) in (None, locate(self.column)):
            return self
        return Condition(name.strip(), "=", (value.strip(),))


def unreadable(condition: object, cause: str) -> UsageError:
    return UsageError(
        f"{option('where')} {quoted(condition)}: {cause}. Write a condition such as 'kind=cites', 'count>=5', "
        "'day<2026-01-31' or 'url~^https:', in quotes."
    )


def _parsed(given: object) -> Condition:
    if isinstance(given, Condition):
        return given
    if not (parts := _CONDITION.fullmatch(str(given))):
        raise unreadable(given, "this is no COLUMN=VALUE, and it has none of !=, <, <=, >, >=, ~ and !~")
    column, operator, value = parts.groups()
    if not column.strip(" !<>~="):
        raise unreadable(given, "it names no column")
    return Condition(column.strip(), operator, (value.strip(),), str(given))


def _alternatives(values: Any) -> tuple[str, ...]:
    is_one = isinstance(values, str | bytes) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    return tuple(sorted(map(str, [values] if is_one else values)))


def conditions_in(where: Any) -> tuple[Condition, ...]:
    if isinstance(where, Mapping):
        return tuple(Condition(str(column), "=", _alternatives(values)) for column, values in where.items())
    is_one = isinstance(where, str) or not isinstance(where, Iterable)
    # An update drops its store's conditions with an empty one.
    return tuple(_parsed(one) for one in ([where] if is_one else where) if one != "")


def as_json(conditions: Sequence[Condition]) -> dict[str, list[str]] | list[str]:
    """What a manifest keeps, and `conditions_in` reads again."""
    if any(condition.operator != "=" for condition in conditions):
        return list(map(str, conditions))
    allowed: dict[str, list[str]] = {}
    for condition in conditions:
        allowed.setdefault(condition.column, []).extend(condition.values)
    return allowed
