"""The checks pass on the truth, and each fails on a planted fault."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binomtest
from sklearn.datasets import load_wine

from sqda.classifiers import FeatureTree, communities
from sqda.solvers import ADMM, FusedNorm, solve
from sqda.theory_checks import agreement, graphs, rates, recovery, theorem1, theorem2
from sqda.theory_checks.recovery import Harness, Setting
from sqda.theory_checks.verdicts import guarded


def simulate(settings, count, trial=recovery.cluster):
    return Harness(0, 1).run("", settings, count, trial)


def failed():
    return {v.name for v in theorem1.check_theorem1(quick=True, n_jobs=1) if not v.passed}


@pytest.fixture
def cd_alone(monkeypatch):
    monkeypatch.setattr(theorem1, "_SIMULATED_SIZE", {"cd": 10})


def test_theorem1_holds():
    assert failed() == set()


def test_a_threshold_without_class_sizes_is_caught(cd_alone, monkeypatch):
    def unweighted(problem):
        norms = np.linalg.norm(problem.covariances, axis=0) * problem.counts.mean()
        return norms * (1 - np.eye(problem.n_features))

    monkeypatch.setattr(graphs, "screening_matrix", unweighted)
    assert {"theorem1-components", "theorem1-linkage"} <= failed()


def test_a_solver_stopped_early_is_caught(monkeypatch):
    monkeypatch.setattr(theorem1, "_SIMULATED_SIZE", {"admm": 10})
    monkeypatch.setitem(graphs.ACCURACY, "admm", (1e-12, 1))
    assert {"theorem1-components", "theorem1-blocks"} <= failed()


def test_wrong_blocks_are_caught(cd_alone, monkeypatch):
    monkeypatch.setattr(
        "sqda.solvers.screening.splitting.Screening.components",
        lambda self, _: np.arange(self.variances.shape[1]) % 2,
    )
    assert failed() == {f"theorem1-{name}" for name in ("blocks", "screening", "wide", "gap")}


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8])
def test_the_cut_off_brackets_the_true_edges(tol, random_problem):
    problem = random_problem(0)
    lam = 0.3 * problem.lam_max
    true = solve(problem, lam, tol=1e-13).precisions.any(axis=0) & ~np.eye(7, dtype=bool)
    certain, possible = graphs.edge_bounds(problem, solve(problem, lam, "admm", tol))
    assert (certain <= true).all()
    assert (true <= possible).all()


def test_a_table_with_constant_features_keeps_its_levels_and_is_checked():
    X, y = np.random.default_rng(0).normal(size=(40, 12)), np.repeat([0, 1], 20)
    X[:20, 1], X[:, 2] = 5, 7
    expected = np.hypot(*(20 * np.cov(X[y == k].T, bias=True) for k in (0, 1))) * (1 - np.eye(12))
    levels = graphs.screening_matrix(theorem1.table_problem(X, y))
    np.testing.assert_allclose(levels, expected, atol=1e-12)
    assert all(verdict.passed for verdict in theorem1.check_table(X, y, quick=True, n_jobs=1))


def test_a_shuffled_partition_is_caught(monkeypatch):
    def verdicts():
        runs = simulate([Setting(300, 8, 0.9, contrast=0)], 128)
        return theorem2.check_bound(runs).passed, theorem2.check_deterministic(runs).passed

    assert verdicts() == (True, True)
    cut, order = FeatureTree.cut, np.random.default_rng(0).permutation(8)
    monkeypatch.setattr(FeatureTree, "cut", lambda *a: [np.sort(order[c]) for c in cut(*a)])
    assert verdicts() == (False, False)


@pytest.mark.parametrize(
    ("check", "target", "wrong"),
    [
        (agreement.check_gap, "sqda.solvers.Problem.size", 1e6),
        (
            agreement.check_wide_screening,
            "sqda.solvers.screening.forest.combinations_with_replacement",
            lambda starts, _: zip(starts, starts, strict=True),
        ),
        (agreement.check_ties, "sqda.classifiers.communities.mid_ranks", lambda rows, _: rows),
        (
            agreement.check_combination,
            "sqda.classifiers.community_bayes.combine",
            lambda factors, _: sum(factors),
        ),
    ],
)
def test_each_definition_holds_and_can_fail(check, target, wrong, monkeypatch):
    assert all(check(seed).passed for seed in range(5))
    monkeypatch.setattr(target, wrong)
    assert not check(0).passed


def test_too_few_replications_do_not_confirm_the_bound():
    assert not theorem2.check_bound(simulate([Setting(300, 8, 0.9, contrast=0)], 20)).passed


def test_wrong_rates_are_caught():
    grid = [(p, rho, x) for p in (16, 32) for rho in (0.15, 0.6) for x in (1, 2, 3, 5, 8)]
    settings = [Setting(round(x * np.log(p) / rho**2), p, rho, L=p // 4) for p, rho, x in grid]
    runs = simulate(settings, 25)
    assert rates.check_rate(runs).passed
    assert not rates.check_rate(runs, lambda p, rho: np.log(p) / rho).passed


def test_an_error_that_is_too_large_or_decays_too_slowly_is_caught():
    settings = [Setting(n, 16, 0.5, K=1) for n in (200, 800, 3200)]
    runs = simulate(settings, 25, rates.entry_error)
    assert rates.judge_decay(runs).passed
    for factor in (1.4, (runs["n"] / 3200) ** 0.1):
        assert not rates.judge_decay(runs.assign(error=runs["error"] * factor)).passed


def test_the_classes_differ_in_the_size_and_sign_of_their_correlations():
    first, second = Setting(9, 8, 0.5, L=2).correlations[:, 0, 1]
    assert 0 < first < -second
    assert np.hypot(first, second) == pytest.approx(0.5 * np.sqrt(2))


def test_an_error_inside_a_check_is_its_failure(monkeypatch):
    monkeypatch.setattr(recovery, "feature_similarity", None)
    (verdict,) = guarded("name", lambda: rates.check_similarity(Harness(0, 1), True))
    assert not verdict.passed
    assert "TypeError" in verdict.evidence


def test_a_wrong_prediction_is_caught():
    runs = runs_that_need(lambda p, rho: 100).assign(family="any")
    curves = runs.groupby(["family", "p", "rho"], as_index=False)[["n", "recovered"]].mean()
    n95 = 100 * 19**0.25
    assert theorem2.judge_prediction(runs, curves.assign(predicted=1.2 * n95)).passed
    assert not theorem2.judge_prediction(runs, curves.assign(predicted=2.5 * n95)).passed


def test_the_standard_error_of_n95_is_its_spread_over_draws():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 6).repeat(100)
    draws = ({"n": np.exp(x), "recovered": rng.random(600) < expit(5 * x)} for _ in range(100))
    fits = pd.DataFrame(recovery.rows_for_95(pd.DataFrame(draw)) for draw in draws)
    assert fits["error"].mean() == pytest.approx(np.log(fits["n95"]).std(), rel=0.25)


def runs_that_need(rows):
    """Recovery that is an exact logistic curve in log n, centred on `rows(p, rho)`."""
    grid = product((16, 32, 64, 128), (0.15, 0.3, 0.6), np.linspace(-1, 1, 7), range(20))
    return pd.DataFrame(
        [
            ("single", p, rho, rows(p, rho) * np.exp(x), (draw + 0.5) / 20 < expit(4 * x))
            for p, rho, x, draw in grid
        ],
        columns=["linkage", "p", "rho", "n", "recovered"],
    )


@pytest.mark.parametrize(
    ("of_log_p", "of_rho", "proportional", "no_faster"),
    [(1, -2, True, True), (0, -2, False, True), (2, -2, False, False), (1, -3, False, False)],
)
def test_each_exponent_is_measured_and_judged(of_log_p, of_rho, proportional, no_faster):
    runs = runs_that_need(lambda p, rho: 3 * np.log(p) ** of_log_p * rho**of_rho)
    verdict = rates.check_rate(runs)
    exponents = verdict.table.loc[0, ["log p exponent", "rho exponent"]].tolist()
    assert exponents == pytest.approx([of_log_p, of_rho], abs=0.02)
    assert verdict.passed == proportional
    assert rates.check_growth(runs).passed == no_faster


def test_the_figure_of_the_rate_shows_its_constant():
    verdict = rates.check_rate(runs_that_need(lambda p, rho: 2 * np.log(p) / rho**2))
    heights = np.concatenate([line.get_ydata() for line in verdict.figure.axes[0].lines])
    assert heights == pytest.approx([2 * 19**0.25] * 12, rel=0.1)


@pytest.mark.parametrize("share", [0, 0.3])
def test_a_rate_that_cannot_be_measured_fails_and_is_drawn(share, tmp_path):
    runs = runs_that_need(lambda p, rho: 100)
    runs["recovered"] = np.random.default_rng(0).random(len(runs)) < share
    with np.errstate(all="ignore"):
        verdict = rates.check_rate(runs)
    verdict.figure.savefig(tmp_path / "rate.png")
    assert not verdict.passed


def test_the_evidence_on_false_merges_has_its_counts_and_intervals(monkeypatch):
    def cut(setting, rng, tied=False):
        return [{"merged": rng.random() < 0.1, "recovered": True}]

    monkeypatch.setattr(theorem2, "_cut", cut)
    (verdict,) = theorem2.check_significance(Harness(0, 1), quick=True)
    for merged, draws in verdict.table[["count", "replications"]].to_numpy():
        low, high = binomtest(merged, draws).proportion_ci()
        share = f"{merged / draws:.1%}, 95% interval {low:.1%} to {high:.1%}"
        assert f"{merged} of {draws} draws ({share})" in verdict.evidence


def test_too_few_rows_fail_the_sweep():
    runs = simulate([Setting(10, 16, 0.4), Setting(600, 16, 0.4)], 10)
    assert theorem2._check_sweep(runs).passed
    assert not theorem2._check_sweep(runs[runs["n"] == 10]).passed


@pytest.mark.parametrize("chain", [True, False])
def test_only_chains_defeat_complete_linkage(chain):
    runs = simulate([Setting(400, 32, 0.45, contrast=0.1, chain=chain)], 10)
    assert theorem2._check_chains(runs).passed == chain


def test_a_correlation_that_the_map_changes_is_caught(monkeypatch):
    variants = product(("identity", "power"), ("spearman", "pearson"))
    settings = [Setting(60, 32, 0.4, map=name, correlation=c) for name, c in variants]
    assert theorem2._check_maps(simulate(settings, 25)).passed
    monkeypatch.setattr(communities, "mid_ranks", lambda rows, _: rows)
    assert not theorem2._check_maps(simulate(settings, 25)).passed


def test_components_that_split_are_caught(cd_alone, monkeypatch):
    right = graphs.solve_path
    monkeypatch.setattr(graphs, "solve_path", lambda *a, **k: right(*a, **k)[::-1])
    assert "theorem1-nested" in failed()


def test_workers_do_not_change_the_result():
    settings = [Setting(30, 8, 0.4), replace(Setting(30, 8, 0.4), K=3)]
    pd.testing.assert_frame_equal(*(Harness(1, n_jobs).run("", settings, 30) for n_jobs in (1, 2)))


def test_theorem1_takes_a_norm_and_a_solver():
    verdicts = theorem1.check_theorem1(True, n_jobs=1, norm=FusedNorm(0.5), solver=ADMM())
    assert all(verdict.passed for verdict in verdicts)
    assert set(verdicts[0].table["solver"]) == {"ADMM"}
    assert not theorem1.check_theorem1(True, n_jobs=1, solver=ADMM(max_iter=1))[0].passed


def test_a_table_is_checked_at_the_levels_of_its_norm(monkeypatch):
    X, y = np.random.default_rng(0).normal(size=(40, 5)), np.repeat([0, 1], 20)

    def passed():
        return theorem1.check_table(X, y, True, 1, norm=FusedNorm(), solver="auto")[0].passed

    assert passed()
    grouped = graphs.screening_matrix(theorem1.table_problem(X, y))
    monkeypatch.setattr(graphs, "screening_matrix", lambda _: grouped)
    assert not passed()


def test_on_a_table_only_the_first_solver_must_converge(monkeypatch):
    X, y = load_wine(return_X_y=True)
    monkeypatch.setitem(graphs.ACCURACY, "admm", (1e-12, 10))  # it needs about 20
    assert all(verdict.passed for verdict in theorem1.check_table(X, y, quick=True, n_jobs=1))
    assert not theorem1.check_table(X, y, quick=True, n_jobs=1, solver="admm")[0].passed
