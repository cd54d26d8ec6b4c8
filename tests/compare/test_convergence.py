import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sqda.compare import compare_solvers, load_workload
from sqda.compare.race import comparison, stopwatch, tracing
from sqda.compare.race.comparison import Entry, Journal
from sqda.compare.race.contenders import line_up
from sqda.compare.race.stopwatch import Stopwatch
from sqda.figures.convergence import distance_curves, residual_curves
from sqda.solvers import ADMM, DualGradient, FusedNorm, Iterate, Problem, solve
from sqda.solvers.methods import admm
from sqda.solvers.methods.starts import diagonal_start

IRIS = load_workload("iris")


def traced(solver, workload=IRIS):
    """Return the points of a trace that is taken in this process."""
    problem, points = workload.problem(), []
    best = solve(problem, workload.alpha * problem.lam_scale, tol=1e-10)
    watch = Stopwatch(problem, best.lam, best.objective, lambda *point: points.append(point))
    (contender,) = line_up([solver]).values()
    contender.run(workload, watch, traced=True)
    return pd.DataFrame(points, columns=["seconds", "excess", "iteration", "primal", "dual"])


@pytest.mark.parametrize(
    ("solver", "changes"),
    [
        *((name, {}) for name in ("auto", "cd", "gradient", "newton", "admm")),
        ("gradient", {"norm": FusedNorm()}),
        ("admm", {"norm": FusedNorm()}),
        ("auto", {"latent": 0.01}),
        ("admm", {"latent": 0.01}),
    ],
)
def test_a_trace_has_every_iterate_down_to_the_target(solver, changes, monkeypatch):
    monkeypatch.setattr(tracing, "_PATIENT_SECONDS", np.inf)
    points = traced(solver, replace(IRIS, **changes))
    assert points["iteration"].tolist() == list(range(1, len(points) + 1))
    assert (points["excess"].iloc[:-1] > 1e-6).all()
    assert points["excess"].iloc[-1] == pytest.approx(0, abs=1e-6)


def test_slow_reruns_double_and_show_the_same_iterates(monkeypatch):
    monkeypatch.setattr(tracing, "_PATIENT_SECONDS", np.inf)
    every = traced("gradient").set_index("iteration")["excess"]
    monkeypatch.setattr(tracing, "_PATIENT_SECONDS", 0)
    some = traced("gradient").set_index("iteration")["excess"].iloc[:3]
    assert some.index.tolist() == [1, 2, 4]
    assert some.tolist() == pytest.approx(every[[1, 2, 4]].tolist())


def test_reruns_keep_to_the_solvers_own_limit():
    assert traced(DualGradient(max_iter=2))["iteration"].tolist() == [1, 2]


def test_watching_admm_does_not_change_it():
    problem = IRIS.problem()
    lam = IRIS.alpha * problem.lam_max
    fifth = next(ADMM().iterates(problem, lam, 1e-6, diagonal_start(problem, lam)))
    excess = problem.objective(fifth.precisions, lam) - solve(problem, lam, tol=1e-10).objective
    assert traced("admm")["excess"][4] == pytest.approx(excess / problem.size)


def test_the_residuals_are_those_of_the_textbooks_admm(monkeypatch):
    rho = 7.0

    class Plain:
        def __init__(self, *_):
            self.rho = np.full((3, 4, 4), rho)

        def improve(self, theta, Z, u):
            return theta, u, self.rho

    problem, expected = IRIS.problem(), []
    S, n, lam = problem.covariances, 50, IRIS.alpha * problem.lam_max

    def shrink(v):
        kept = np.maximum(1 - lam / rho / np.linalg.norm(v, axis=0), 0)
        return v * np.where(np.eye(4), 1, kept)

    start = diagonal_start(problem, lam)
    v = start.precisions + n * (start.covariances - S) / rho
    Z, u = shrink(v), v - shrink(v)
    for _ in range(6):
        d, Q = np.linalg.eigh(rho * (Z - u) - n * S)
        roots = (d + np.sqrt(d**2 + 4 * rho * n)) / (2 * rho)
        theta = np.einsum("kij,kj,klj->kil", Q, roots, Q)
        earlier, Z = Z, shrink(theta + u)
        u = u + theta - Z
        primal = np.linalg.norm(theta - Z) / np.linalg.norm(theta)
        expected.append([primal, np.linalg.norm(Z - earlier) / np.linalg.norm(u)])
    monkeypatch.setattr(admm, "Tuner", Plain)
    np.testing.assert_allclose(traced(ADMM(max_iter=6))[["primal", "dual"]], expected, rtol=1e-6)


def test_grading_is_off_the_clock(monkeypatch):
    now, objective = [0.0], Problem.objective

    class OneSecondEach:
        def iterates(self, problem, lam, tol, start):
            for n_iter in (1, 2, 3):
                now[0] += 1
                yield Iterate(start.precisions, None, n_iter)

    def slow_objective(*arguments):
        now[0] += 100
        return objective(*arguments)

    monkeypatch.setattr(stopwatch, "perf_counter", lambda: now[0])
    monkeypatch.setattr(Problem, "objective", slow_objective)
    assert traced(OneSecondEach())["seconds"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("seen_in", "seconds", "excesses"),
    [("reruns", [1, 2, 2], [0.3, 0.2, 0.1]), ("separate calls", [1, 2, 3], [0.3, 0.1, 0.2])],
)
def test_time_never_runs_backwards(seen_in, seconds, excesses):
    points = [(*point, None, None, None) for point in ((1, 0.3), (3, 0.2), (2, 0.1))]
    table = comparison._tidy_iterates([Entry({"seen in": seen_in}, points)])
    assert table["seconds"].tolist() == seconds
    assert table["suboptimality"].tolist() == excesses


def test_a_users_offers_are_saved_and_drawn_even_if_indefinite_or_cut_short(tmp_path):
    class Mine:
        def iterates(self, problem, lam, tol, start):
            if problem.covariances.all():  # any block but the unscreened one
                yield from ADMM().iterates(problem, lam, tol, start)
            yield Iterate(-start.precisions, None, 3)
            yield Iterate(start.precisions, None, 7)
            raise ZeroDivisionError("my mistake")

    problem = Problem([[[1, 0.6, 0], [0.6, 2, 0], [0, 0, 1]]], [10])
    with pytest.warns(UserWarning, match="trace of Mine on problem 1 ends early.*my mistake"):
        race = compare_solvers([problem], tmp_path, [Mine()])
    saved = pd.read_csv(tmp_path / "iterates.csv")
    # At 0.1 λ_max, W_12 is 0.54. F / N is log det W + p at the optimum, and likewise at a diagonal.
    excess = np.log(2 / (2 - 0.54**2)) / 3
    assert race.table["status"].tolist() == ["ok"]
    assert saved["iteration"].tolist() == [3, 7]
    assert saved["suboptimality"].tolist() == pytest.approx([np.inf, excess], abs=1e-7)
    by_iteration = distance_curves(saved, 1e-6).axes[1]
    assert by_iteration.get_title() == r"problem 1, $\alpha = 0.1$"
    assert by_iteration.lines[-1].get_xdata().tolist() == [3]


def test_a_race_resumes_from_a_journal_that_has_no_traces(tmp_path):
    row = {"workload": "iris", "solver": "admm", "alpha": 0.1, "status": "ok", "s to 1e-06": -1.0}
    key = Journal(tmp_path, 30.0).key(IRIS)
    (tmp_path / "unfinished.json").write_text(json.dumps({f"{key} admm 0.1": [row, [[1, 0.01]]]}))
    race = compare_solvers([IRIS], tmp_path, ["admm"])
    primal, _ = residual_curves(pd.read_csv(tmp_path / "iterates.csv")).axes[0].lines
    assert race.table["s to 1e-06"].tolist() == [-1]
    assert race.traces["suboptimality"].tolist() == [0.01]
    assert primal.get_ydata() == pytest.approx(traced("admm")["primal"].to_numpy())
    assert (tmp_path / "residuals.png").exists()


def test_each_solver_looks_different():
    names = list(line_up([]))
    point = {"seconds": 1.0, "suboptimality": 0.1, "iteration": 1}
    labels = {"workload": "w", "alpha": 0.1, "solver": names, "seen in": "one run"}
    lines = distance_curves(pd.DataFrame(labels | point), 1e-6).axes[0].lines[1:]
    assert len({(line.get_color(), line.get_marker()) for line in lines}) == len(names)
