"""The user's cache folder, which holds the kernels and by default the scratch files."""

import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import platformdirs


def _cache_folders() -> Iterator[tuple[Path, bool]]:
    """The best first, each with whether others may write to the folder that it lies in."""
    with suppress(RuntimeError):  # the user has no home
        if (own := platformdirs.user_cache_path("mmrank", appauthor=False, opinion=False)).is_absolute():
            yield own, False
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


def folders_with_kernels() -> list[Path]:
    """The cache folder, after any better ones that can only be read, as in an image that root has built."""
    writable, found = cache_folder(), []
    for folder, is_among_others in _cache_folders():
        with suppress(OSError):
            if folder == writable or (not is_among_others and _is_private(folder.stat(), or_roots=True)):
                found.append(folder)
        if folder == writable:
            break
    return found


def _is_private(status: os.stat_result, or_roots: bool = False) -> bool:
    """Whether only this user can have put things in a folder: machine code is loaded from the cache."""
    if sys.platform == "win32":
        return True
    is_trusted = status.st_uid == os.geteuid() or (or_roots and status.st_uid == 0)
    return is_trusted and not status.st_mode & stat.S_IWOTH
