"""Compiled kernels: Python functions that become machine code when the package is built, and run without the GIL.

Inside a kernel an array offers only `len` and indexing, with no negative indices. Every element reads as
an int64 or a float64, whatever its stored width. Nothing allocates and nothing raises. A `helper` is inlined
into the kernels that call it. A parameter may be a `NamedTuple` of several arrays and numbers.
"""

from mmrank.native.kernel import Bytes, Floats, Ints, Longs, Singles, helper, kernel, summing_helper

__all__ = ["Bytes", "Floats", "Ints", "Longs", "Singles", "helper", "kernel", "summing_helper"]
