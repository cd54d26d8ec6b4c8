import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from sqda.cli import app
from sqda.compare import compare_solvers, load_workload
from sqda.compare.race.comparison import Comparison
from sqda.compare.race.contenders import CONTENDERS
from sqda.compare.race.stopwatch import Stopwatch
from sqda.compare.race.workloads import Workload, chain, pooled
from sqda.solvers import ADMM, FusedNorm, Problem, solve


@pytest.mark.usefixtures("uncompiled_gglasso")
@pytest.mark.parametrize("name", CONTENDERS)
def test_every_contender_is_given_our_problem(name):
    workload, points = chain(5), []
    workload = pooled(workload, 5) if CONTENDERS[name].one_class else workload
    if reason := CONTENDERS[name].obstacle(workload):
        pytest.skip(reason)
    problem = workload.problem()
    best = solve(problem, 0.2 * problem.lam_max, tol=1e-12)
    watch = Stopwatch(problem, best.lam, best.objective, lambda *p: points.append(p))
    CONTENDERS[name].run(workload, watch)
    assert -1e-11 < points[-1][1] <= 1e-6


def test_a_problem_is_raced_as_it_was_posed(tmp_path):
    S = load_workload("iris").problem().covariances
    problem = Problem(S, [5.5, 20, 20], l1=0.1, weights=1 + np.add.outer(range(4), range(4)))
    table = compare_solvers([problem], tmp_path, ["admm", "nilearn", "gglasso"]).table
    assert table["status"].str[:14].tolist() == ["ok", "not applicable", "not applicable"]
    optimum = solve(problem, 0.1 * problem.lam_max, tol=1e-10).objective / problem.size
    assert table["objective"][0] == pytest.approx(optimum, abs=1e-6)


def test_a_run_is_measured_or_said_not_to_apply(tmp_path):
    iris = load_workload("iris")
    unequal = Workload("unequal", iris.X[10:], iris.y[10:])
    cd, peer = compare_solvers([unequal], tmp_path, ["cd", "gglasso"]).table.to_dict("records")
    assert cd["status"] == "ok"
    assert cd["edges differing"] == 0
    assert cd["gap"] <= 1e-6
    assert peer["status"].startswith("not ")
    assert (tmp_path / "convergence.png").exists()


def test_a_run_past_the_limit_is_shown_as_such(tmp_path):
    (row,) = compare_solvers([chain(60)], tmp_path, ["cvxpy"], 0.01).table.to_dict("records")
    assert row["status"] == "over 0.01 s"
    assert np.isnan(row["s to 1e-06"])


@pytest.mark.parametrize(("gap", "expected"), [(0.2, []), (0.01, ["w"])])
def test_disagreement_is_judged_by_the_certificates(gap, expected):
    rows = {
        "workload": "w",
        "alpha": 0.1,
        "solver": ["cd", "admm"],
        "objective": [1, 1.1],
        "gap": [0, gap],
    }
    assert Comparison(pd.DataFrame(rows), pd.DataFrame()).disagreements == expected


def test_instances_race_under_a_norm_and_an_error_is_shown(tmp_path):
    class Broken:
        def iterates(self, *_):
            raise ZeroDivisionError("my mistake")

    iris, solvers = load_workload("iris"), [ADMM(), Broken(), "newton", ADMM(max_iter=1)]
    table = compare_solvers([iris], tmp_path, solvers, norm=FusedNorm()).table.set_index("solver")
    assert table["status"].to_dict() == {
        "ADMM #4": f"gave up at gap {table['gap']['ADMM #4']:.1e}",
        "ADMM": "ok",
        "Broken": "failed: ZeroDivisionError: my mistake",
        "newton": "not applicable: group norm only",
    }
    assert CONTENDERS["cd"].obstacle(Workload("", iris.X, iris.y, norm=FusedNorm())) is None
    fused = Workload("", iris.X, iris.y, norm=FusedNorm()).problem()
    optimum = solve(fused, 0.1 * fused.lam_max, "cvxpy").objective / 600
    assert table["objective"]["ADMM"] == pytest.approx(optimum, abs=2e-6)


def test_the_command_races_at_each_alpha(tmp_path):
    arguments = ["compare", "iris", "--solver", "auto", "--alpha", "0.3", "--alpha", "0.02"]
    assert CliRunner().invoke(app, [*arguments, "--out", str(tmp_path)]).exit_code == 0
    table, problem = pd.read_csv(tmp_path / "solvers.csv"), load_workload("iris").problem()
    optima = [solve(problem, a * problem.lam_max, "admm").objective / 600 for a in (0.3, 0.02)]
    assert table["alpha"].tolist() == [0.3, 0.02]
    assert table["objective"].tolist() == pytest.approx(optima, abs=2e-6)
    assert (tmp_path / "times.png").exists()


def test_a_call_gets_credit_only_for_its_own_tolerance():
    problem, points = load_workload("iris").problem(), []
    exact = solve(problem, 1.0, tol=1e-12)
    Stopwatch(problem, 1.0, exact.objective, lambda *p: points.append(p)).grade_call(exact, 1e-4)
    assert points[0][1] == 1e-4


def test_an_interrupted_race_keeps_its_rows_and_goes_on(tmp_path):
    def race(stop_after=None, time_limit=30):
        rows = []

        def keep(row):
            rows.append(row)
            if len(rows) == stop_after:
                raise KeyboardInterrupt

        compare_solvers(
            [load_workload("iris")], tmp_path, ["gradient"], time_limit, alphas=[0.5], on_row=keep
        )
        return [row["s to 1e-06"] for row in rows]

    with pytest.raises(KeyboardInterrupt):
        race(stop_after=1)
    assert pd.read_csv(tmp_path / "solvers.csv")["alpha"].tolist() == [0.5]
    journal = tmp_path / "unfinished.json"
    ((key, (row, points)),) = json.loads(journal.read_text()).items()
    marked = json.dumps({key: [row | {"s to 1e-06": -1.0}, points]})
    for time_limit, is_kept in ((30, True), (20, False)):
        journal.write_text(marked)
        first, second = race(time_limit=time_limit)
        assert (first == -1) == is_kept
        assert second > 0
        assert not journal.exists()
