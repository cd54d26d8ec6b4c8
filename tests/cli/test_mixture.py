import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sqda import load

FIT = "fit line.csv --target kind --model mixture --alpha 0.3 --ridge 0.1 --pooling 0.5 --cv 4"


@pytest.fixture
def run(sqda):
    rng = np.random.default_rng(0)
    cluster, noise = rng.integers(4, size=200), rng.normal(size=(3, 200))
    columns = {"x": 8 * cluster + noise[0], "u": noise[1], "v": noise[1] + noise[2]}
    pd.DataFrame(columns | {"kind": np.array(["a", "b"])[cluster % 2]}).to_csv(
        "line.csv", index=False
    )
    return lambda command: sqda(*command.split())


def test_a_mixture_is_fitted_explained_and_used(run):
    status, out, _ = run(f"{FIT} -o m --report fit.html")
    assert status == 0
    assert "parts of each class: a: 2, b: 2" in out
    assert "within those parts" in out
    assert "within those parts" in Path("fit.html").read_text(encoding="utf-8")
    status, out, err = run("explain m --data line.csv --json --export edges.graphml")
    assert status == 0
    assert [(row["source"], row["target"]) for row in json.loads(out)["interactions"]] == [
        ("u", "v")
    ]
    assert "A mixture has no tests, stability or importance" in err
    assert run("predict m line.csv -o answers.csv")[0] == 0
    answers, rows = pd.read_csv("answers.csv"), pd.read_csv("line.csv")
    assert answers["prediction"].equals(rows["kind"])
    assert rows.groupby(answers["part"])["x"].mean().round().sort_values().tolist() == [
        0,
        8,
        16,
        24,
    ]
    for command in ("predict m line.csv --why", "select m"):
        status, _, err = run(command)
        assert status == 2
        assert "--model auto" in " ".join(err.split())


def test_parts_and_seed(run):
    for seed in (1, 2):
        status, out, _ = run(f"{FIT} --parts 5 --seed {seed} -o m{seed} --json")
        assert (status, max(json.loads(out)["parts"])) == (0, 5)
    assert not np.allclose(load("m1").means_[0], load("m2").means_[0])
    status, _, err = run("fit line.csv --target kind --parts 2")
    assert status == 2
    assert "takes no --parts. Leave that out, or use --model mixture" in " ".join(err.split())
