import runpy
from pathlib import Path

import pytest

from sqda.solvers import check_solver

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(EXAMPLES / name, run_name="__main__")


def test_own_norm(run):
    done = run("own_norm.py")
    assert done["reference"].objective / 600 == pytest.approx(
        done["admm"].objective / 600, abs=1e-6
    )
    assert done["reference"].precisions == pytest.approx(
        done["admm"].precisions, rel=0.02, abs=0.02
    )
    assert [verdict.passed for verdict in done["verdicts"]] == [True] * 5
    assert done["model"].converged_
    check_solver("auto", done["MaxNorm"]())


def test_own_solver(run):
    table = run("own_solver.py")["race"].table
    assert table["solver"].tolist() == ["auto", "ProximalGradient"]
    assert table["status"].tolist() == ["ok", "ok"]
    assert table["objective"][1] == pytest.approx(table["objective"][0], abs=1e-6)
