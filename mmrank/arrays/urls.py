"""The page, the folder and the host of many URLs at once."""

from functools import partial
from typing import Any

import pyarrow.compute as pc

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings
from mmrank.options.reading import UrlPart

# As in RFC 3986. A user's name and password before the host are left out.
_URL = (
    r"^(?P<scheme>[A-Za-z][A-Za-z0-9+.-]*://)(?:[^/?#]*@)?(?P<host>\[[^\]/?#]+\]|[^:/?#@]+)(?P<port>:[0-9]*)?"
    r"(?:(?P<folder>/[^/?#]+)/(?P<rest>[^?#]*)|/(?P<file>[^?#]*))?(?:[?#]|$)"
)


def _joined(*parts: Any) -> Any:
    return pc.binary_join_element_wise(*parts, arrow.text_scalar(""))


def parts_of(ids: Strings, part: UrlPart) -> tuple[Strings, int]:
    """Returns that part of each id, or the whole id if it is no URL, and how many ids were URLs."""
    given = arrow.to_arrow(ids)
    found = pc.extract_regex(given, _URL)
    piece = partial(pc.struct_field, found)
    names = pc.utf8_lower(piece("host"))
    if part == "folder":
        names = _joined(names, piece("folder"))
    elif part == "page":
        path = piece("folder"), arrow.text_scalar("/"), piece("rest"), piece("file")
        names = _joined(pc.ascii_lower(piece("scheme")), names, piece("port"), *path)
    return arrow.to_strings(pc.coalesce(names, given)), len(ids) - found.null_count
