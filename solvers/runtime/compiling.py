"""What the kernels share: numba's settings, and LAPACK under a name that numba can cache.

numba's cache watches one file at a time, so kernels that call each other share a file. Import such
a file where it is used, since numba is slow to import.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding
import numba
from numba.extending import get_cython_function_address

F = TypeVar("F", bound=Callable[..., Any])
_numba: Any = numba

# Unsigned indices spare the hot loops a test for negative ones, which lets them vectorise.
uintp = _numba.uintp

llvmlite.binding.add_symbol(
    "sqda_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)
# Cholesky, from pointers to (uplo, n, a, lda, info). Fortran's lower triangle is C's upper one.
dpotrf = _numba.types.ExternalFunction("sqda_dpotrf", _numba.void(*[_numba.types.voidptr] * 5))
LOWER = ord("L")


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return _compiled(function, cache=True, nogil=True)


def helper(function: F) -> F:
    """Compile a function that only kernels call. A way in from Python is slow to compile."""
    return _compiled(function, no_cpython_wrapper=True)


def leaf(function: F) -> F:
    """Compile a helper that allocates nothing, and so need not count its references to arrays."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def finite_leaf(function: F) -> F:
    """Compile a leaf that may also assume that it meets no NaN and no infinity."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False, fastmath=True)


def _compiled(function: F, **options: Any) -> F:
    # Sums may be reordered, but NaN and infinity keep their meaning.
    math = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
    compiled: F = _numba.njit(function, no_cfunc_wrapper=True, **(math | options))
    return compiled
