import numpy as np
import pytest
from scipy import stats

from sqda.theory_checks import recovery_probability, rows_needed
from sqda.theory_checks.prediction import _strongest_false_link
from sqda.theory_checks.recovery import Harness, Setting, cluster_singly


@pytest.mark.parametrize("chain", [False, True])
def test_the_integrals_against_drawing_from_the_formula(chain):
    n, p, m, rho, K, rng = 150 if chain else 90, 32, 4, 0.3, 3, np.random.default_rng(0)
    T = stats.chi(K).ppf(rng.random(4000) ** (2 / (p * (p - m))))
    mu = np.sqrt((n - 3) * K * np.arctanh(rho) ** 2 / (np.pi / 3) ** 2 + K - 1)
    gamma, u = rho * (2 + 3 * rho) / (2 * (1 + rho) ** 2), stats.norm.ppf(np.arange(0.5, 999) / 999)
    alone = stats.norm.cdf((T[:, None] - mu - np.sqrt(gamma) * u) / np.sqrt(1 - gamma)) ** (m - 1)
    drawn = stats.norm.cdf(mu - T) ** (p - p / m) if chain else (1 - alone.mean(axis=1)) ** p
    ours = recovery_probability(n, p=p, size=m, rho=rho, n_classes=K, chain=chain)
    assert ours == pytest.approx(drawn.mean(), abs=4 * stats.sem(drawn) + 2e-3)
    assert 0.1 < ours < 0.9


def test_the_strongest_false_link_of_unequal_classes():
    w, rng = np.array([0.2, 0.8, 2.0]), np.random.default_rng(0)
    T, masses = _strongest_false_link(w, 200)
    drawn = np.sqrt((rng.normal(size=(4000, 200, 3)) ** 2 @ w).max(axis=1))
    assert T @ masses == pytest.approx(drawn.mean(), abs=4 * stats.sem(drawn))
    assert masses.sum() == pytest.approx(1)


def test_it_predicts_a_simulation_of_unequal_classes():
    setting = Setting(45, 16, 0.3, K=3, imbalance=3)
    simulated = Harness(0, 1).run("", [setting], 300, cluster_singly)["recovered"].mean()
    low, high = (
        recovery_probability(factor * setting.counts, p=16, size=4, rho=setting.strengths)
        for factor in (1 / 1.25, 1.25)
    )
    assert 0.2 < low < simulated < high


@pytest.mark.parametrize("ratios", [1, [3, 1.5]])
def test_rows_needed_is_the_first_n_that_suffices(ratios):
    design = {"p": 64, "size": 8, "rho": [0.2, -0.4]}
    n, sizes = rows_needed(probability=0.9, ratios=ratios, **design), ratios / np.min(ratios)
    before, at = (recovery_probability(rows * sizes, **design) for rows in (n - 1, n))
    assert before < 0.9 <= at


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 0}, "not all 0"),
        ({"rho": 1}, "between −1 and 1"),
        ({"rho": 1e-12}, "too weak"),
        ({"size": 1}, "from 2 up"),
        ({"size": 32}, "two communities"),
        ({"probability": 1}, "up to 0.9999"),
        ({"ratios": [1, 2], "n_classes": 3}, "one for each class"),
        ({"ratios": [1, 0]}, "positive size"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        rows_needed(**{"p": 32, "size": 4, "rho": 0.3} | change)
