"""How Numba kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Releases the GIL, and is cached on disk where there is a place to write."""
    try:
        return cast(_F, numba.njit(nogil=True, cache=True)(function))
    except RuntimeError:  # a read-only install and no home: it is compiled at every start
        return cast(_F, numba.njit(nogil=True)(function))


def kernel_part(function: _F) -> _F:
    """Called only from kernels, so it needs no way in from Python, which is slow to compile."""
    return register_jitable(function)
