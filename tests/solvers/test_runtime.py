import errno
import os
import runpy
import subprocess
import sys
import threading
import warnings
from importlib.util import find_spec

import numba.core.caching
import pytest

from sqda.runtime.warning_filters import held_back
from sqda.solvers.kernels.compiling import kernel


def doubled(x):
    return 2 * x


def test_warnings_are_held_back_in_one_thread_and_by_message():
    filters = list(warnings.filters)
    with warnings.catch_warnings(record=True, action="always") as shown:
        with held_back() as held:
            warnings.warn("mine", RuntimeWarning, stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=("theirs",))
            other.start()
            other.join()
        with held_back("quiet"):
            warnings.warn("quiet one", stacklevel=1)
            warnings.warn("loud one", stacklevel=1)
    assert held == [RuntimeWarning]
    assert [str(warning.message) for warning in shown] == ["theirs", "loud one"]
    assert warnings.filters == filters


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return tmp_path


def test_kernels_are_cached_and_a_damaged_cache_is_replaced(cache):
    def hits():
        compiled = kernel(doubled)
        assert compiled(2) == 4
        return sum(compiled.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    for file in cache.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:20])
    assert [hits(), hits()] == [0, 1]


@pytest.mark.parametrize(
    ("owner", "method", "code"),
    [
        ("_CacheLocator", "ensure_cache_path", errno.EROFS),
        ("IndexDataCacheFile", "_save_data", errno.ENOSPC),
    ],
)
def test_kernels_run_where_no_cache_can_be_written(owner, method, code, cache, monkeypatch):
    def fail(*_):
        raise OSError(code, "cannot write")

    monkeypatch.setattr(getattr(numba.core.caching, owner), method, fail)
    assert kernel(doubled)(2) == 4
    assert not list(cache.rglob("*.nbc"))


def test_the_race_imports_where_no_cache_can_be_written(monkeypatch):
    def fail(*_):
        raise OSError(errno.EROFS, "cannot write")

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", fail)
    assert "Untuned" in runpy.run_path(find_spec("sqda.compare.race.untuned").origin)


CHANGES = {
    "a class is gone": "del numba.core.codegen.JITCodeLibrary",
    "the cache is gone": "del numba.core.caching.FunctionCache",
    "a class works another way": "numba.core.codegen.JITCodeLibrary = type('Other', (), {})",
}


@pytest.mark.parametrize("change", CHANGES)
def test_kernels_survive_a_change_in_numbas_private_classes(change, tmp_path):
    program = (
        f"import numba.core.ccallback; {CHANGES[change]}\n"
        "import numpy as np; from sqda.solvers import FusedNorm, Problem\n"
        "print(Problem([[[1, 0.6], [0.6, 2]]], [10]).lam_max)\n"
        "print(FusedNorm().prox(np.array([[3.0], [4.0]]), 1.0).tolist())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.splitlines() == ["6.0", "[[2.5], [2.5]]"]
