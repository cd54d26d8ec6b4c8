"""What the kernels share: numba's settings, and LAPACK under a name that numba can cache.

A kernel is compiled at its first call, and is then cached until any file of this folder changes.

To compile quickly we extend three of numba's private classes, and set three private options. Any
of them that is not as expected is done without: plain `njit` gives the same answers, more slowly.
"""

import gc
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar
from zlib import crc32

import llvmlite.binding
import numba
from numba.extending import get_cython_function_address, register_jitable

F = TypeVar("F", bound=Callable[..., Any])
_numba: Any = numba

if _numba.config.DISABLE_JIT:
    raise ImportError(
        "sqda cannot fit with NUMBA_DISABLE_JIT set: its solvers call LAPACK and vector "
        "instructions in ways that only compiled code can. Unset that variable."
    )

# Unsigned indices spare the hot loops a test for negative ones, which lets them vectorise.
uintp = _numba.uintp
# A helper is compiled anew for each literal that it is given, unless that is wrapped in this.
intp = _numba.intp

llvmlite.binding.add_symbol(
    "sqda_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)
# Cholesky, from pointers to (uplo, n, a, lda, info). Fortran's lower triangle is C's upper one.
dpotrf = _numba.types.ExternalFunction("sqda_dpotrf", _numba.void(*[_numba.types.voidptr] * 5))
LOWER = ord("L")

_SOURCES = crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def _private(module: str, name: str, *members: str) -> Any:
    """Return one of numba's private classes if it has all these members, or else `object`."""
    try:
        found = getattr(import_module(f"numba.core.{module}"), name)
    except (ImportError, AttributeError):
        return object
    return found if all(hasattr(found, member) for member in members) else object


_Cache: Any = _private("caching", "FunctionCache", "load_overload", "_index_key", "flush")
_Library: Any = _private("codegen", "JITCodeLibrary")
_Compiler: Any = _private("compiler", "Compiler", "compile_extra")
_TargetOptions = _private("cpu", "CPUTargetOptions")


class _OptionalCache(_Cache):  # type: ignore[misc]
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

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba watches a kernel's own file, but not those of the helpers that it calls.
        return *super()._index_key(sig, codegen), _SOURCES

    def _forget(self) -> None:
        # The index is written first, and could be left naming the file of an older source.
        with suppress(OSError):
            self.flush()


class _HelperLibrary(_Library):  # type: ignore[misc]
    """A helper's code, which only the kernels that call it optimise and turn into machine code.

    numba would do both for the helper too, and again for each helper that calls it. That takes a
    quarter of the time, and a kernel might then round one way when new and another when cached.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _LeanCompiler(_Compiler):  # type: ignore[misc]
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _HelperCompiler(_LeanCompiler):
    def compile_extra(self, func: Any) -> Any:
        if not _lean_compiler_works():
            return _Compiler.compile_extra(self, func)
        return super().compile_extra(func)


class _KernelCompiler(_Compiler):  # type: ignore[misc]
    """Says that it is compiling, and spares it the garbage collector, which would find nothing."""

    def compile_extra(self, func: Any) -> Any:
        _announce()
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()


@cache
def _lean_compiler_works() -> bool:
    """Try it on a small helper, since a change in numba could break it in any way."""
    try:
        inner: Any = _compiled(
            lambda x: x + 1, no_cpython_wrapper=True, pipeline_class=_LeanCompiler
        )
        return bool(_compiled(lambda x: inner(x))(1) == 2)
    except Exception:
        return False


_HELPER = {"no_cpython_wrapper": True, "pipeline_class": _HelperCompiler}


@cache
def _announce() -> None:
    logging.getLogger("sqda").warning(
        "sqda is compiling its solvers for this machine. That takes some seconds, and the result "
        "is kept for later runs."
    )


def cached(compiled: F) -> F:
    """Give a compiled function a cache, if there is a folder for that."""
    dispatcher: Any = compiled
    with suppress(RuntimeError):
        if _Cache is object:
            dispatcher.enable_caching()
        else:
            vars(compiled)["_cache"] = _OptionalCache(dispatcher.py_func)
    return compiled


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return cached(_compiled(function, nogil=True, pipeline_class=_KernelCompiler))


def as_kernel(compiled_helper: F) -> F:
    """Let Python call a helper too."""
    function: F = vars(compiled_helper)["py_func"]
    return kernel(function)


def helper(function: F) -> F:
    """Compile a function that only kernels call. A way in from Python is slow to compile."""
    return _compiled(function, **_HELPER)


def leaf(function: F) -> F:
    """Compile a helper that allocates nothing, and so need not count its references to arrays."""
    return _compiled(function, _nrt=False, **_HELPER)


def inlined_leaf(function: F) -> F:
    """Compile a leaf whose arguments would take longer to pass than it takes to run."""
    return _compiled(function, _nrt=False, forceinline=True, **_HELPER)


def finite_leaf(function: F) -> F:
    """Compile a leaf that may also assume that it meets no NaN and no infinity."""
    return _compiled(function, _nrt=False, fastmath=True, **_HELPER)


def either(function: F) -> F:
    """Let kernels call a function, which stays plain Python for everyone else."""
    registered: F = register_jitable(**_known(pipeline_class=_HelperCompiler))(function)
    return registered


def _compiled(function: F, **options: Any) -> F:
    # Sums may be reordered, but NaN and infinity keep their meaning.
    options.setdefault("fastmath", {"reassoc", "contract", "nsz", "arcp"})
    compiled: F = _numba.njit(function, **_known(no_cfunc_wrapper=True, **options))
    return compiled


def _known(**options: Any) -> dict[str, Any]:
    """Return these options and NumPy's way with errors, less any private one that numba lacks."""
    for name in ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"):
        if not hasattr(_TargetOptions, name):
            options.pop(name, None)
    if _Compiler is object:
        options.pop("pipeline_class", None)
    return options | {"error_model": "numpy"}
