"""Builds the kernels as a step in building a wheel, or in installing a checkout.

MMRANK_PLATFORM names another platform than this one to build for, such as windows-x86_64.
"""

import os
import sys
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, os.path.dirname(__file__))

from mmrank.native import library
from mmrank.native.compiler.linker import system_can_link
from mmrank.native.compiler.make import make
from mmrank.runtime.system.platforms import Platform, platform_named, this_platform


def _platform() -> Platform:
    name = os.environ.get("MMRANK_PLATFORM")
    return platform_named(name) if name else this_platform()


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Zig takes 440 MB, so it is asked for only if there is no other linker."""
        return [] if system_can_link(_platform()) else ["ziglang>=0.15,<0.18"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        platform = _platform()
        make(platform)
        if version != "editable":
            path = library.path_for(platform)
            build_data["force_include"][str(path)] = f"mmrank/native/built/{path.name}"
            # ctypes loads the library, so it fits every Python.
            build_data.update(tag=f"py3-none-{platform.wheel_tag}", pure_python=False)
