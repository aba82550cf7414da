"""The decorators that compile functions with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from qscan_cli.kernels.cache import Kernel

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# What only kernels call needs no wrapper for Python, and what makes no array need not count references to them.
INNER_OPTIONS = OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}

# An unsigned index spares numba its test for a negative one, which keeps loops from being vectorised.
# A signed constant spares a second compilation of the kernels that it is passed to.
signed: Any = np.int64
unsigned: Any = np.uint64


def kernel(function: F) -> F:
    """Compile on first use. Kernels are serial and release the GIL; base/threads.py supplies the threads."""
    return cast(F, Kernel(function, OPTIONS | {"nogil": True}))


def helper(function: F) -> F:
    """A small piece of a kernel, which is copied into it. It is not called from Python, and makes no array."""
    return cast(F, numba.njit(function, forceinline=True, **INNER_OPTIONS))


def subroutine(function: F) -> F:
    """The same for a large piece, which is called."""
    return cast(F, numba.njit(function, **INNER_OPTIONS))
