"""The system's own library of C functions."""

import ctypes
from functools import cache


@cache
def libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


@cache
def kernel32() -> ctypes.CDLL:
    return ctypes.CDLL("kernel32")
