"""Packed and large blocks, held to the plain certificate and to ADMM."""

import os
import subprocess
import sys

import joblib
import numpy as np
import pytest
from scipy.sparse import csr_array

from sqda import SQDA, JointGraphicalLasso, load, save
from sqda.compare.race.workloads import chain, load_workload
from sqda.compare.robustness import draw_case, try_case
from sqda.runtime.tasks import Team
from sqda.solvers import BlockTooLargeError, Problem, Start, solve, solve_path, sparse_driver
from sqda.solvers.blocks import SparseBlock
from sqda.solvers.certificates.sparse import grade_sparse
from sqda.solvers.kernels.certificates import grade_block
from sqda.solvers.kernels.compiling import as_kernel
from sqda.solvers.linalg import sparse_log_det
from sqda.solvers.methods import auto
from sqda.solvers.methods.cd import edge_share
from sqda.solvers.methods.starts import starting_point

grade_small = as_kernel(grade_block)


def genes(p, seed=0, sizes=(60, 40)):
    """Chains with hubs, in mixed units, and in no order."""
    rng, n = np.random.default_rng(seed), sum(sizes)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] += rng.uniform(0.2, 0.9) * X[:, j - 1 if j % 3 else j // 40] / X[:, j - 1].std()
    X = X[:, rng.permutation(p)]
    return X / X.std(axis=0) * rng.uniform(0.9, 1.1, p), np.repeat(range(len(sizes)), sizes)


def options(kind, p):
    weights = np.add.outer(*[np.random.default_rng(0).uniform(0.4, 0.6, p)] * 2)
    weights[:9, :9] = np.inf
    return {"plain": {}, "l1": {"l1": 5.0}, "weights": {"weights": weights}}[kind]


@pytest.fixture
def plainly(monkeypatch):
    """Call a function with the two ways switched off."""

    def call(function, *arguments, **keywords):
        with monkeypatch.context() as patch:
            patch.setattr(sparse_driver, "applies", lambda *_: False)
            return function(*arguments, **keywords)

    return call


@pytest.fixture
def only_sparsely(monkeypatch):
    monkeypatch.setattr("sqda.solvers.driver._solve_block", None)


@pytest.mark.usefixtures("only_sparsely")
@pytest.mark.parametrize("kind", ["plain", "l1", "weights"])
@pytest.mark.parametrize("stored", ["rows", "matrices"])
@pytest.mark.parametrize("p", [150, 700])
def test_the_gap_along_a_path_is_never_below_the_plain_one(p, stored, kind):
    problem = Problem.from_samples(*genes(p), **options(kind, p))
    if stored == "matrices":
        problem = Problem(problem.covariances, problem.counts, **options(kind, p))
    shares = (0.9, 0.7, 0.55) + (0.35,) * (p > 512)
    for result in solve_path(problem, [share * problem.lam_max for share in shares]):
        plain = problem.certify(result.precisions, result.lam, result.covariances)
        assert result.objective == pytest.approx(plain.objective, rel=1e-11)
        assert plain.gap - 1e-8 <= result.gap <= 1e-6
        assert not np.ptp(problem.components(result.lam)[result.edges], axis=1).any()
    assert isinstance(result.blocks.blocks[0], SparseBlock) == (p > 512)


def test_packed_blocks_agree_with_admm():
    problem = Problem.from_samples(*genes(120))
    ours, theirs = (solve(problem, 0.6 * problem.lam_max, s, 1e-9) for s in ("auto", "admm"))
    np.testing.assert_allclose(ours.precisions, theirs.precisions, atol=1e-3)
    assert ours.objective == pytest.approx(theirs.objective, abs=2e-9 * problem.size)


def test_the_number_of_threads_does_not_change_a_large_answer():
    problem = Problem.from_samples(*genes(700))
    one, two = (solve(problem, 0.4 * problem.lam_max, n_jobs=n) for n in (1, 2))
    np.testing.assert_array_equal(one.precisions, two.precisions)
    assert one.gap == two.gap


@pytest.fixture(scope="module")
def answer():
    problem = Problem.from_samples(*genes(40, sizes=(200, 300)))
    return problem, solve(problem, 0.2 * problem.lam_max, tol=1e-13)


def bounds(problem, lam, theta, W):
    """Return F and the gap by both graders of sparse answers, and their plain certificates."""
    p, pairs = problem.n_features, np.argwhere(np.triu(theta.any(axis=0), 1))
    block = SparseBlock(np.arange(p), theta.diagonal(0, 1, 2), pairs, theta[:, *pairs.T])
    single, double = W.astype(np.float32), W.copy()
    with Team(1) as team:
        large = grade_sparse(problem, lam, block, single, team)
    small = grade_small((problem.kernel_arguments(lam), double, theta.copy()))
    return [
        (objective, excess / problem.size, problem.certify(theta, lam, feasible))
        for (objective, excess), feasible in ((large, single), (small, double))
    ]


@pytest.mark.parametrize("seed", range(12))
def test_a_spoilt_answer_is_never_flattered(answer, seed):
    (problem, result), rng = answer, np.random.default_rng(seed)
    size, noise = 10 ** rng.uniform(-5, -2), rng.normal(size=(2, 2, 40, 40))
    theta = result.precisions * (1 + size * (noise[0] + noise[0].swapaxes(1, 2)))
    # W is infeasible, and not even symmetric.
    for objective, gap, plain in bounds(
        problem, result.lam, theta, result.covariances + size * noise[1]
    ):
        assert gap == np.inf or objective == pytest.approx(plain.objective, rel=1e-12)
        assert gap >= max(plain.gap - 1e-8, (plain.objective - result.objective) / problem.size)
        assert size > 3e-3 or gap < 10 * plain.gap


def test_an_indefinite_pair_of_inverses_gets_no_certificate(answer):
    problem, result = answer
    # So large a λ makes any W feasible.
    W = problem.covariances.copy()
    W[:, 0, 1] = W[:, 1, 0] = 3
    for theta, candidate in ((np.linalg.inv(W), W), (result.precisions, W * np.nan)):
        assert [gap for _, gap, _ in bounds(problem, 1e6, theta, candidate)] == [np.inf] * 2


@pytest.mark.parametrize("p", [1, 50, 900])
def test_the_sparse_log_det_is_numpys(p):
    rng = np.random.default_rng(0)
    links = np.triu(rng.normal(size=(p, p)) * (rng.random((p, p)) < 3 / p), 1)
    lowest = np.linalg.eigvalsh(links + links.T)[0]
    definite, indefinite = (links + links.T + (d - lowest) * np.eye(p) for d in (0.01, -0.01))
    assert sparse_log_det(csr_array(definite)) == pytest.approx(np.linalg.slogdet(definite)[1])
    assert sparse_log_det(csr_array(indefinite)) == -np.inf


def test_a_dense_or_indefinite_block_is_handed_back(plainly):
    rng = np.random.default_rng(0)
    S = np.zeros((1, 100, 100))
    S[0, :60, :60] = np.corrcoef(rng.normal(size=(60, 70)) + rng.normal(size=70))
    S[0, 60:, 60:] = np.eye(40)
    S[0, 60:63, 60:63] = [[1, 0.6, 0.6], [0.6, 1, -0.35], [0.6, -0.35, 1]]
    problem = Problem(S, [70])
    result = solve(problem, 2.0)
    assert result.converged
    assert not problem.semidefinite
    assert result.objective == pytest.approx(plainly(solve, problem, 2.0).objective, rel=1e-5)
    with pytest.raises(ValueError, match="indefinite"):
        solve(problem, 0.1)


def test_a_large_block_needs_little_memory_only_while_it_is_sparse(monkeypatch):
    problem = chain(600).problem()
    monkeypatch.setenv("SQDA_MAX_MEMORY", "8MB")
    assert solve(problem, 0.2 * problem.lam_max).converged
    for solver, share, size in (
        ("auto", 0.01, "121.0"),
        ("gradient", 0.1, "121.0"),
        ("admm", 0.1, "345.6"),
    ):
        with pytest.raises(BlockTooLargeError, match=f"600 features needs about {size} MB"):
            solve(problem, share * problem.lam_max, solver)
    monkeypatch.setenv("SQDA_MAX_MEMORY", "5MB")
    with pytest.raises(BlockTooLargeError, match=r"needs about 5\.4 MB") as refusal:
        solve(problem, 0.2 * problem.lam_max)
    assert solve(problem, refusal.value.lam).converged


def test_a_model_with_a_large_block_is_the_dense_one_and_can_be_stored(plainly, tmp_path):
    X, y = genes(700)
    model, dense = SQDA(0.4, tol=1e-9).fit(X, y), plainly(SQDA(0.4, tol=1e-9).fit, X, y)
    assert isinstance(model._model.precisions.blocks[0], SparseBlock)
    np.testing.assert_allclose(model.precisions_, dense.precisions_, atol=2e-3)
    np.testing.assert_allclose(model.decision_function(X), dense.decision_function(X), atol=0.02)
    save(model, tmp_path / "m")
    joblib.dump(model, tmp_path / "d")
    assert (tmp_path / "m").stat().st_size < 300_000
    for stored in (load(tmp_path / "m"), joblib.load(tmp_path / "d")):
        np.testing.assert_allclose(stored.decision_function(X), model.decision_function(X))


def test_ebic_scores_a_large_block_as_it_does_a_dense_one(plainly):
    workload = chain(600)
    model = JointGraphicalLasso(alphas=[1, 0.3, 0.2], gamma=0.5, tol=1e-9)
    sparse = model.fit(workload.X, workload.y).path_
    dense = plainly(model.fit, workload.X, workload.y).path_
    np.testing.assert_allclose(sparse["score"], dense["score"], rtol=1e-4)


@pytest.mark.parametrize("number", range(6))
def test_larger_hard_problems_are_certified(number):
    cases = (draw_case(2, 10 * number + at, large=True) for at in range(10))
    assert try_case(min(cases, key=lambda case: abs(len(case.weights) - 90)), "auto")["certified"]


def test_the_first_fit_says_that_it_compiles_and_gives_the_answer_of_later_ones(tmp_path):
    program = (
        "from sklearn.datasets import load_wine; from sqda import SQDA\n"
        "print(SQDA().fit(*load_wine(return_X_y=True)).precisions_.tobytes().hex())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (
        subprocess.run(
            [sys.executable, "-c", program], env=environment, capture_output=True, check=True
        )
        for _ in range(2)
    )
    assert cold.stderr.count(b"is compiling") == 1
    assert not warm.stderr
    assert cold.stdout == warm.stdout


def test_a_warm_start_does_not_make_a_sparse_answer_look_dense(data_dir):
    problem = load_workload("phoneme:60", data_dir).problem()
    earlier, lam = solve(problem, 0.12 * problem.lam_max), 0.1 * problem.lam_max

    def warm():
        start = Start(earlier.precisions.copy(), earlier.covariances.copy())
        return starting_point(problem, lam, auto.Auto(), start, earlier.lam)

    assert edge_share(problem, lam, warm()) > auto._DENSE
    assert not auto._is_dense(problem, lam, 1e-6, warm())
    lam = 1e-3 * problem.lam_max
    assert auto._is_dense(problem, lam, 1e-6, warm())
