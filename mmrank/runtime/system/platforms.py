"""The systems and processors that the kernels can be built for."""

import os
import sys
from typing import NamedTuple

from mmrank.errors import ResourceError

BASELINE = "baseline"


class Level(NamedTuple):
    """A set of instructions. `processor` is LLVM's name for it, and NumPy reports one of the `signs` if it is there."""

    name: str
    processor: str
    signs: frozenset[str] = frozenset()


class Platform(NamedTuple):
    """`triple` is LLVM's name for it, and `wheel_tag` is pip's. The fastest of the `levels` comes first."""

    name: str
    triple: str
    wheel_tag: str
    levels: tuple[Level, ...]

    @property
    def usual_level(self) -> Level:
        """Loops are vectorised for this level. That fixes the order of their sums, so another would change scores."""
        return next(level for level in self.levels if level.name in ("v3", BASELINE))

    @property
    def system(self) -> str:
        return self.name.partition("-")[0]

    @property
    def library_suffix(self) -> str:
        return {"linux": ".so", "macos": ".dylib", "windows": ".dll"}[self.system]


# Nearly every x86 processor since 2015 has v3, which brings AVX2. With v4's AVX-512, text is parsed a fifth faster.
_X86 = (
    Level("v4", "x86-64-v4", frozenset({"X86_V4", "AVX512_SKX"})),
    Level("v3", "x86-64-v3", frozenset({"X86_V3", "AVX2"})),
    Level(BASELINE, "x86-64"),
)
_ARM = (Level(BASELINE, "generic"),)
# The library calls no other, so one wheel serves both glibc and musl.
_ALL = (
    Platform("linux-x86_64", "x86_64-unknown-linux-gnu", "manylinux_2_17_x86_64.musllinux_1_2_x86_64", _X86),
    Platform("linux-arm64", "aarch64-unknown-linux-gnu", "manylinux_2_17_aarch64.musllinux_1_2_aarch64", _ARM),
    Platform("macos-x86_64", "x86_64-apple-macos11", "macosx_11_0_x86_64", _X86),
    Platform("macos-arm64", "arm64-apple-macos11", "macosx_11_0_arm64", _ARM),
    Platform("windows-x86_64", "x86_64-pc-windows-gnu", "win_amd64", _X86),
)
PLATFORMS = {platform.name: platform for platform in _ALL}
_SYSTEMS = {"darwin": "macos", "win32": "windows"}
_PROCESSORS = {"aarch64": "arm64", "amd64": "x86_64"}


def platform_named(name: str) -> Platform:
    if name not in PLATFORMS:
        raise ResourceError(f"mmrank has no kernels for {name}. It runs on {', '.join(PLATFORMS)}.")
    return PLATFORMS[name]


def this_platform() -> Platform:
    """That of this Python, which on Windows or a Mac may be emulated on another processor."""
    if sys.platform == "win32":
        import sysconfig

        processor = sysconfig.get_platform().rpartition("-")[2]
    else:
        processor = os.uname().machine
    return platform_named(f"{_SYSTEMS.get(sys.platform, sys.platform)}-{_PROCESSORS.get(processor, processor)}")
