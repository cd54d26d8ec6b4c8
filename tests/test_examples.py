import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from sqda.solvers import check_solver

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield lambda name: runpy.run_path(EXAMPLES / name, run_name="__main__")
    plt.close("all")


def test_first_model(run):
    done = run("first_model.py")
    assert done["model"].gap_ <= 1e-6
    assert done["errors"][40] <= done["errors"][0]
    assert done["errors"][40] < 0.07
    assert 0 < len(done["edges"]) <= 40
    assert done["edges"]["stability"].head().min() >= 0.8


def test_two_solvers(run):
    done = run("two_solvers.py")
    reference, admm = done["sizes"].values()
    np.testing.assert_allclose(reference, admm, atol=2e-3)
    assert (admm > 0).tolist() == (reference > 0).tolist()
    assert 0 < done["distance"] <= done["certificate"].gap <= 1e-2


def test_communities(run):
    done = run("communities.py")
    half, whole = done["recovered"].values()
    assert half < 0.7 < 0.88 < whole  # three standard errors below 0.95
    assert [group.tolist() for group in done["model"].communities_] == done["truth"]
    assert done["errors"][0] < done["errors"][1]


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


def test_own_penalty(run):
    done = run("own_penalty.py")
    for reference, admm in done["answers"].values():
        assert admm.objective == pytest.approx(reference.objective, abs=1e-4)
        np.testing.assert_allclose(admm.precisions, reference.precisions, atol=5e-3)
    assert (np.diff(np.ptp(done["entries"], axis=1)) < 0).all()
    assert done["model"].partial_correlations()[1].min() >= 0
    assert [verdict.passed for verdict in done["verdicts"]] == [True] * 5


def test_hubs(run):
    done = run("hubs.py")
    assert done["admm"].objective == pytest.approx(
        done["reference"].objective, abs=1e-6 * done["problem"].size
    )
    truth, lasso, hubs = done["graphs"].values()
    assert set(hubs.sum(axis=0).argsort()[-2:]) == {4, 13}
    assert (hubs & truth).sum() > (lasso & truth).sum()


def test_scad(run):
    done = run("scad.py")
    assert (np.diff(done["objectives"]) < 0).all()
    first, *_, last = (np.abs(theta - done["truth"]).sum() for theta in done["rounds"])
    assert last < first / 2


def test_own_solver(run):
    table = run("own_solver.py")["race"].table
    assert table["solver"].tolist() == ["auto", "ProximalGradient"]
    assert table["status"].tolist() == ["ok", "ok"]
    assert table["objective"][1] == pytest.approx(table["objective"][0], abs=1e-6)
