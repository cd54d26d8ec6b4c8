import importlib
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from sqda.solvers import Problem


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Keep every test away from the network and from the user's cache."""
    monkeypatch.setenv("SQDA_DATA_URL", "")
    monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of the paper's data sets."""
    if not os.environ.get("SQDA_DATA"):
        pytest.skip("set SQDA_DATA to the folder that holds the paper's data sets")
    return Path(os.environ["SQDA_DATA"])


@pytest.fixture(scope="session")
def random_problem():
    """Make a seeded problem with correlated features in mixed units."""

    def make(seed, sizes=(30, 12, 50), p=7, **penalty):
        rng = np.random.default_rng(seed)
        units = rng.uniform(0.5, 2, p)
        mixings = np.eye(p) + 0.4 * rng.normal(size=(len(sizes), p, p))
        rows = [rng.normal(size=(n, p)) @ m * units for n, m in zip(sizes, mixings, strict=True)]
        labels = np.repeat(range(len(sizes)), sizes)
        return Problem.from_samples(np.vstack(rows), labels, **penalty)

    return make


@pytest.fixture
def uncompiled_gglasso(monkeypatch):
    """Import GGLasso as plain Python: compiling it takes minutes, and it keeps no cache."""
    with monkeypatch.context() as patch, suppress(ImportError):
        patch.setattr("numba.config.DISABLE_JIT", True)
        importlib.import_module("gglasso.solver.ppdna_solver")
