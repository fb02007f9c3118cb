"""Links object files into a shared library, with the system's linker or else with Zig's, which pip can install."""

import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from mmrank.errors import ResourceError
from mmrank.runtime.system.platforms import Platform, this_platform

_ZIG = (sys.executable, "-m", "ziglang")


def system_can_link(platform: Platform) -> bool:
    """A Mac has a `cc` even without the developer tools, but that one fails."""
    if platform == this_platform() and platform.system != "windows":
        with suppress(OSError):
            return subprocess.run(["cc", "--version"], capture_output=True).returncode == 0
    return False


def _command(platform: Platform, library: Path) -> list[str]:
    if system_can_link(platform):
        alone = ["-nostdlib", "-Wl,--no-undefined"] if platform.system == "linux" else ["-mmacosx-version-min=11"]
        return ["cc", "-shared", *alone, "-o", str(library)]
    if find_spec("ziglang") is None:
        raise ResourceError("there is no linker for the kernels. Install one: pip install ziglang")
    if platform.system == "linux":
        return [*_ZIG, "ld.lld", "-shared", "--no-undefined", "-o", str(library)]
    if platform.system == "windows":  # `zig cc` would first build a C runtime, which takes minutes
        return [*_ZIG, "lld-link", "-lldmingw", "-dll", "-noentry", "-export-all-symbols", f"-out:{library}"]
    processor = platform.triple.partition("-")[0].replace("arm64", "aarch64")
    return [*_ZIG, "cc", "-shared", "-target", f"{processor}-macos.11.0", "-o", str(library)]


def link(objects: Sequence[Path], platform: Platform, library: Path) -> None:
    """The objects lie in one folder, and are named from there to keep the command short enough for Windows."""
    command = [*_command(platform, library), *(path.name for path in objects)]
    done = subprocess.run(command, cwd=objects[0].parent, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise ResourceError(f"cannot link the kernels: {done.stderr.strip()}")
