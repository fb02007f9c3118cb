"""The changes of an update, and the guards that keep the old store."""

import math
import os
from typing import Any

from mmrank.errors import UsageError
from mmrank.options.declaration import NUMBER_FROM_0, SHARE, Check, Options, PathName, setting, whole_number
from mmrank.spelling import option

_ONCE, _GUARDS = "Applying changes once", "Guards"
_NAME = Check("a name", lambda name: isinstance(name, str) and name)
_FOLDER = Check("the path of a folder", lambda path: isinstance(path, str | os.PathLike) and os.fspath(path))
_GROWTH = Check(NUMBER_FROM_0.wanted, lambda share: share == math.inf or NUMBER_FROM_0.holds(share))


class UpdateOptions(Options):
    """The options of `update`. `max_shrink` and `overwrite` guard a conversion too."""

    heading = "Changes"

    add: Any = setting(None, "Add these edges, by the store's own rules.", "INPUT...", common=True)
    remove: Any = setting(None, "Remove these edges, whatever their weights.", "INPUT...", common=True)
    remove_nodes: Any = setting(
        None, "Remove the nodes in the first column, with their edges.", "INPUT...", common=True
    )
    drop_isolated: bool = setting(False, "Remove the nodes that are left with no edge.")
    batch: str | None = setting(
        None,
        "Skip these changes if a batch of this name has been applied.",
        "NAME",
        heading=_ONCE,
        check=_NAME,
        common=True,
    )
    only_new: bool = setting(False, "Exit 3 if a file that was read before has changed since.", heading=_ONCE)
    again: bool = setting(False, "Apply the changes even if they are those of an earlier update.", heading=_ONCE)
    dry_run: bool = setting(
        False, "Say what would change, apply the guards, and write no store.", heading=_GUARDS, common=True
    )
    backup: PathName | None = setting(
        None,
        "Keep the store that is replaced here, in place of any earlier backup.",
        "DIR",
        heading=_GUARDS,
        check=_FOLDER,
        common=True,
    )
    min_rows: int = setting(
        0, "Exit 6 and keep the old store if the inputs have fewer rows.", "N", heading=_GUARDS, check=whole_number(0)
    )
    max_growth: float | None = setting(
        None, "Exit 6 and keep the old store if it would grow by more.", "SHARE", heading=_GUARDS, check=_GROWTH
    )
    max_shrink: float | None = setting(
        None, "Exit 6 and keep the old store if more of its edges would be lost.", "SHARE", heading=_GUARDS, check=SHARE
    )
    overwrite: bool = setting(False, "Replace a store even if its updates would be lost.", heading=_GUARDS)

    def check(self) -> None:
        super().check()
        if self.again and (self.batch or self.only_new):
            once = option("batch") if self.batch else option("only_new", True)
            raise UsageError(f"{once} applies changes once, and {option('again', True)} once more. Drop one.")
