"""The user's cache folder, which by default holds the scratch files."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def _cache_folders() -> Iterator[tuple[Path, bool]]:
    """The candidates, the best first, each with whether others may write to the folder that it lies in."""
    import platformdirs

    with suppress(RuntimeError):  # the user has no home
        if (own := platformdirs.user_cache_path("mmrank", appauthor=False, opinion=False)).is_absolute():
            yield own, False
    import tempfile

    # /var/tmp comes first because the temporary folder is often RAM. On Windows only the latter is the user's own.
    name = f"mmrank-{os.geteuid() if hasattr(os, 'geteuid') else 'cache'}"
    for shared in (None,) if sys.platform == "win32" else ("/var/tmp", None):
        with suppress(OSError):
            yield Path(shared or tempfile.gettempdir(), name), True


def cache_folder() -> Path | None:
    """The best writable folder that belongs to this user."""
    for folder, is_among_others in _cache_folders():
        with suppress(OSError):
            folder.mkdir(0o700, parents=not is_among_others, exist_ok=True)
            if os.access(folder, os.W_OK) and _is_private(folder.lstat() if is_among_others else folder.stat()):
                return folder
    return None


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can put things in a folder, or take them out."""
    return sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & stat.S_IWOTH)
