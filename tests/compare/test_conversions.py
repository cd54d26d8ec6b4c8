"""The table of docs/elsewhere.md: its calls of ours, as written, against the other libraries."""

import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.covariance import GraphicalLasso
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

from sqda import JointGraphicalLasso
from sqda.solvers import FusedNorm, Problem, solve

PAGE = (Path(__file__).parents[2] / "docs/elsewhere.md").read_text("utf-8")
X, y = load_wine(return_X_y=True)
X, y = scale(X)[y < 2, :6], y[y < 2]
S = np.stack([np.cov(X[y == k].T, bias=True) for k in (0, 1)])
a, l1, l2 = 0.05, 0.03, 0.08


def ours(theirs):
    call = re.search(rf"^\| {theirs}.*\| `(.*)` \|$", PAGE, re.M)[1]
    names = {thing.__name__: thing for thing in (JointGraphicalLasso, FusedNorm, Problem, solve)}
    fitted = eval(call, globals() | names | {"N": len(X), "ones": np.ones(2)})
    return fitted.precisions_ if hasattr(fitted, "precisions_") else fitted.precisions


def test_scikit_learn():
    expected = GraphicalLasso(a, tol=1e-8, enet_tol=1e-10).fit(X).precision_
    np.testing.assert_allclose(ours("scikit-learn")[0], expected, atol=0.01)


@pytest.mark.filterwarnings("ignore:Input signals do not all have unit variance")
def test_nilearn():
    connectome = pytest.importorskip("nilearn.connectome")
    _, expected = connectome.group_sparse_covariance([X[y == 0], X[y == 1]], a, 500, 1e-9)
    np.testing.assert_allclose(ours("nilearn"), np.moveaxis(expected, 2, 0), atol=0.02)


@pytest.mark.parametrize("penalty", ["GGL", "FGL"])
def test_gglasso(penalty, uncompiled_gglasso):
    admm = pytest.importorskip("gglasso.solver.admm_solver")
    start = np.stack([np.eye(6)] * 2)
    expected, _ = admm.ADMM_MGL(S.copy(), l1, l2, penalty, start, tol=1e-9, rtol=1e-9)
    np.testing.assert_allclose(ours(f'GGLasso.*"{penalty}"'), expected["Theta"], atol=0.02)
