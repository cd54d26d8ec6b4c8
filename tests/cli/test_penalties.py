import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sqda import load
from sqda.solvers import DifferenceNorm

MINE = """
import cvxpy as cp
from sqda.solvers import ADMM, EdgePenalty, MatrixPenalty

class Rows(MatrixPenalty):
    def expression(self, thetas):
        return cp.norm(thetas[0] - thetas[1], 2, axis=1) @ [1, 1, 2, 2]

class Unsummed(MatrixPenalty):
    def expression(self, thetas):
        return cp.abs(thetas[0])

class Ridge(EdgePenalty):
    def value(self, v):
        return (v**2).sum(axis=0)
    def prox(self, v, t):
        return v / (1 + 2 * t)
    def expression(self, v):
        return cp.sum(cp.square(v), axis=0)

class MySolver:
    def iterates(self, problem, lam, tol, start):
        assert type(problem.penalty.norm).__name__ == "Ridge"
        yield from ADMM().iterates(problem, lam, tol, start)

class Needy:
    def __init__(self, step): ...
"""


@pytest.fixture
def table(sqda):
    """One hidden factor in twelve columns, and one pair that is linked in one class alone."""
    rng, kind = np.random.default_rng(0), np.arange(600) % 2
    X = rng.normal(size=(600, 12))
    X[:, 1] += 1.2 * kind * X[:, 0]
    X += rng.normal(size=(600, 1)) + 0.5 * kind[:, None] * (-1) ** np.arange(12)
    pd.DataFrame(X).add_prefix("x").assign(kind=kind).to_csv("t.csv", index=False)


@pytest.mark.usefixtures("table")
def test_differences_from_the_fit_to_the_report(sqda):
    commands = [
        "fit t.csv --target kind --norm differences -o m --jobs 1",
        "select m --max-edges 1 -o small",
        "explain small --data t.csv --report r.html --jobs 1",
    ]
    for command in commands:
        status, out, err = sqda(*command.split())
        assert status == 0, err
        assert "differs between the classes" in out
    assert "p_classes_differ" in out
    assert "differs between the classes" in Path("r.html").read_text("utf-8")
    assert load("m").norm == DifferenceNorm()
    assert list(load("small").graph().edges) == [("x0", "x1")]
    assert "x0 × x1" in sqda("predict", "small", "t.csv", "--why")[1]


@pytest.mark.usefixtures("table")
def test_latent_is_suggested_and_takes_the_factor_out(sqda):
    command = ["graph", "t.csv", "--target", "kind", "--jobs", "1"]
    assert "--latent auto" in sqda(*command)[2]
    status, out, err = sqda(*command, "--latent", "auto", "--json", "--report", "r.html")
    result = json.loads(out)
    assert status == 0, err
    assert result["ranks"] == [1, 1]
    assert result["edges"] == 1
    assert "hidden factors" in result["edge_meaning"]
    assert "q_value" not in result["interactions"][0]
    assert "--latent" not in err


def test_compare_takes_a_penalty_and_a_solver_from_a_file(sqda):
    Path("mine.py").write_text(MINE)
    flags = "--norm mine.py:Ridge --solver mine.py:MySolver --solver cd --alpha 0.1 --json"
    status, out, err = sqda("compare", "iris", *flags.split())
    assert status == 0, err
    mine, cd = json.loads(out)["runs"]
    assert (mine["solver"], mine["status"]) == ("MySolver", "ok")
    assert mine["iterations"] > 0
    assert cd["status"].startswith("not applicable")


def test_compare_takes_a_matrix_penalty_that_is_written_for_its_own_features(sqda):
    Path("mine.py").write_text(MINE)
    flags = "--norm mine.py:Rows --solver admm --solver cvxpy --solver gradient --alpha 0.1 --json"
    status, out, err = sqda("compare", "iris", *flags.split())
    assert status == 0, err
    runs = {run["solver"]: run for run in json.loads(out)["runs"]}
    assert runs["admm"]["objective"] == pytest.approx(runs["cvxpy"]["objective"], abs=1e-6)
    assert runs["gradient"]["status"] == "not applicable: penalties on edges only"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare iris --norm ridge", "choose from group, fused, differences"),
        ("compare iris --norm mine.py", "give FILE.py:NAME"),
        ("compare iris --norm other.py:Ridge", "Cannot find other.py"),
        ("compare iris --norm mine.py:Rige", "defines no Rige"),
        ("compare iris --norm mine.py:MySolver", "give an instance of an EdgeNorm"),
        ("compare iris --norm mine.py:Unsummed", "not a scalar"),
        ("compare iris --solver mine.py:Ridge", "`iterates` method"),
        ("compare iris --solver mine.py:Needy", "needs arguments"),
        ("compare iris --solver broken.py:Any", "SyntaxError"),
        ("fit t.csv --target kind --model drda --norm fused", "takes no --norm"),
        ("graph t.csv --target kind --norm differences", "Give --alpha cv"),
        ("graph t.csv --latent 0", "latent is 0"),
    ],
)
@pytest.mark.usefixtures("table")
def test_mistakes_get_a_sentence(command, message, sqda):
    Path("mine.py").write_text(MINE)
    Path("broken.py").write_text("def (")
    status, out, err = sqda(*command.split())
    assert (status, out) == (2, "")
    assert message in err
