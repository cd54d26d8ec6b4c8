import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import block_diag
from scipy.spatial.distance import squareform

from sqda.theory_checks import plot_recovery, simulate_recovery


def equal(size, rho):
    return np.full((size, size), rho) + (1 - rho) * np.eye(size)


# Communities of three, two and one, interleaved. The pair is correlated in one class only.
ORDER = np.array([0, 3, 5, 1, 4, 2])
TRUTH = np.array([0, 0, 0, 1, 1, 2])[ORDER]
BLOCKS = [block_diag(equal(3, 0.4), np.eye(3)), block_diag(equal(3, 0.3), equal(2, -0.4), 1)]
MATRICES = np.array([matrix[np.ix_(ORDER, ORDER)] for matrix in BLOCKS])
COUNTS = [25, 50]


def recovered_by_scipy(rng):
    parts = []
    for matrix, n in zip(MATRICES, COUNTS, strict=True):
        rho = stats.spearmanr(rng.multivariate_normal(np.zeros(6), matrix, n)).statistic
        parts.append(n * 2 * np.sin(np.pi / 6 * rho))
    similarity = squareform(np.hypot(*parts), checks=False)
    found = fcluster(linkage(similarity.max() - similarity, "average"), 3, "maxclust")
    return np.array_equal(found == found[:, None], TRUTH[:, None] == TRUTH)


def test_the_share_is_that_of_an_experiment_in_scipy():
    table = simulate_recovery(MATRICES, COUNTS, multiples=[1], replications=400, n_jobs=1)
    ours = table.set_index("linkage").loc["average"]
    rng = np.random.default_rng(1)
    theirs = np.mean([recovered_by_scipy(rng) for _ in range(400)])
    error = np.sqrt(2 * theirs * (1 - theirs) / 400)
    assert ours["recovered"] == pytest.approx(theirs, abs=4 * error)
    interval = stats.binomtest(int(ours["count"]), 400).proportion_ci()
    assert [ours["low"], ours["high"]] == pytest.approx(interval)


def test_more_rows_recover_more_and_the_saved_table_is_drawn(tmp_path):
    table = simulate_recovery(MATRICES, COUNTS, multiples=[20, 0.2], replications=20, n_jobs=1)
    assert table["n"].tolist() == [5] * 3 + [500] * 3
    assert table["high"][:3].max() < table["low"][3:].min()
    table.to_csv(tmp_path / "table.csv")
    single = plot_recovery(pd.read_csv(tmp_path / "table.csv")).axes[0].lines[0]
    expected = table.query("linkage == 'single'")[["n", "recovered"]]
    np.testing.assert_allclose(single.get_xydata(), expected)


def test_the_seed_and_the_estimator_decide_the_result():
    def run(**options):
        return simulate_recovery(MATRICES, [10, 15], replications=15, n_jobs=1, **options)

    first = run()
    assert first.equals(run())
    assert not first.equals(run(seed=1))
    assert not first.equals(run(correlation="kendall"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlations": 2 * MATRICES}, "ones on its diagonal"),
        ({"correlations": np.triu(MATRICES)}, "not symmetric"),
        ({"correlations": np.nan * MATRICES}, "NaN"),
        ({"correlations": block_diag(equal(3, -0.6), 1)}, "not positive definite"),
        ({"correlations": MATRICES[:, :3]}, "has shape"),
        ({"correlations": [np.eye(2), np.eye(3)]}, "no array of numbers"),
        ({"correlations": equal(4, 0.1)}, "one community"),
        ({"correlations": np.eye(4)}, "No two features"),
        ({"counts": [20, 20, 20]}, "counts has 3 classes, and correlations 2"),
        ({"counts": 20}, "list of positive numbers"),
        ({"counts": [20, 20.5]}, "whole number"),
        ({"multiples": []}, "list of positive numbers"),
        ({"multiples": [1, 0.05]}, "At 0.05 times"),
        ({"replications": 0}, "from 1 up"),
        ({"correlation": "pearson"}, "spearman, kendall"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        simulate_recovery(**{"correlations": MATRICES, "counts": COUNTS} | change)


def test_another_table_is_not_drawn():
    with pytest.raises(ValueError, match="simulate_recovery"):
        plot_recovery(pd.DataFrame({"n": [1]}))
