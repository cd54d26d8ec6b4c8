"""What the kernels share: numba's settings, and LAPACK under a name that numba can cache.

numba's cache watches one file at a time, so kernels that call each other share a file. Import such
a file where it is used, since numba is slow to import.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numba.core.caching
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


class _OptionalCache(_numba.core.caching.FunctionCache):  # type: ignore[misc]
    """numba's cache, which may be full or damaged at no cost but the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()

    def _forget(self) -> None:
        # The index is written first, and could be left naming the file of an older source.
        with suppress(OSError):
            self.flush()


def cached(compiled: F) -> F:
    """Give a compiled function a cache, if there is a folder for that."""
    with suppress(RuntimeError):
        vars(compiled)["_cache"] = _OptionalCache(vars(compiled)["py_func"])
    return compiled


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return cached(_compiled(function, nogil=True))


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
