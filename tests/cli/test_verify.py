import pytest
from sklearn.datasets import load_iris

from sqda.theory_checks import graphs

COMMAND = ["verify", "theorem1", "--data", "t.csv", "--target", "target", "--jobs", "1"]


@pytest.fixture(autouse=True)
def table(tmp_path):
    load_iris(as_frame=True).frame.to_csv(tmp_path / "t.csv", index=False)


def test_a_users_table_passes(sqda, tmp_path):
    assert sqda(*COMMAND)[0] == 0
    assert (tmp_path / "sqda-verify" / "theorem1-components.png").exists()


def test_a_failure_sets_the_status_and_says_how_to_reproduce_it(sqda, monkeypatch):
    right = graphs.screening_matrix
    monkeypatch.setattr(graphs, "screening_matrix", lambda problem: 1.5 * right(problem))
    status, out, _ = sqda(*COMMAND)
    assert status == 1
    assert "theorem1-components fails with --seed 0 at {'solver': 'cd', 'alpha'" in out
