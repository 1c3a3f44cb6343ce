"""How Numba kernels are compiled.

There is no fast math, so the compiler may neither reorder a sum nor fuse a multiplication with an addition,
and every CPU gives the same result. Division by zero gives infinity, as in NumPy, rather than an exception.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Releases the GIL, and is cached on disk where there is a place to write."""
    try:
        return cast(_F, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # a read-only install and no home: it is compiled at every start
        return cast(_F, numba.njit(nogil=True, error_model="numpy")(function))


def kernel_part(function: _F) -> _F:
    """Called only from kernels, so it needs no way in from Python, which is slow to compile."""
    return register_jitable(error_model="numpy")(function)


def kernel_loop(function: _F) -> _F:
    """A part that makes no array. It counts no references, which would cost more than its arithmetic."""
    return register_jitable(error_model="numpy", _nrt=False)(function)
