import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_predict

import sqda as package
from sqda import DRDA, SQDA, load

X, y = load_wine(return_X_y=True, as_frame=True)
FIT = "fit wine.csv --target kind --jobs 1"


@pytest.fixture
def run(sqda):
    X.assign(kind=y).to_csv("wine.csv", index=False)

    def result(command):
        status, out, err = sqda(*command.split(), "--json")
        assert status == 0, err
        return json.loads(out)

    return result


def test_the_default_prints_a_model_that_can_be_pasted(run, sqda):
    status, out, err = sqda(*FIT.split(), "-o", "m")
    assert (status, err) == (0, "Saved m\n")
    assert all(text in out for text in ("naive Bayes", "largest class", "optimistic", "% of the"))
    pasted = eval(out.splitlines()[1].removeprefix("chosen: "), {"SQDA": SQDA}).fit(X, y)
    assert type(load("m")) is package.AutoSQDA
    np.testing.assert_allclose(pasted.predict_proba(X), load("m").predict_proba(X), atol=5e-3)


@pytest.mark.parametrize("kind", ["auto", "sqda", "drda"])
def test_the_grids_the_folds_and_the_errors(kind, run):
    result = run(f"{FIT} --model {kind} --alpha 0.4 --ridge 0.2 --pooling 0.7 --cv 2")
    chosen = result["parameters"]
    assert (chosen["alpha"], chosen["ridge"], chosen["pooling"]) == (0.4, 0.2, 0.7)
    same = (DRDA if kind == "drda" else SQDA)(**chosen)
    for key, model in {"cv_error": same, "naive_bayes_error": DRDA(1)}.items():
        assert result[key] == pytest.approx(np.mean(cross_val_predict(model, X, y, cv=2) != y))
    assert result["largest_class_error"] == pytest.approx(1 - 71 / 178)
    assert result["edge_share"] == result["edges"] / 78
    released = "classes parameters cv_brier_score training_error test_error edges components gap"
    assert set(released.split()) <= set(result)


def test_select_takes_another_model_from_the_file(run):
    frontier = run(f"{FIT} -o m")["frontier"]
    assert run("select m")["frontier"] == frontier
    counts = [row["edges"] for row in frontier]
    run(f"select m --max-edges {counts[2] - 1} -o small")
    run("select small --best -o best")
    assert [load(name).graph().size() for name in ("small", "best")] == [counts[1], counts[-1]]
    assert run(f"{FIT} --max-edges 0")["edges"] == 0


def test_wide_data_says_what_it_kept(sqda):
    rng, labels = np.random.default_rng(0), np.arange(30) % 2
    table = pd.DataFrame(rng.normal(size=(30, 400))).add_prefix("g").assign(kind=labels)
    table["g399"] += 4 * labels
    table.to_csv("wide.csv", index=False)
    out = sqda("fit", "wide.csv", "--target", "kind", "-o", "m", "--report", "r.html")[1]
    kept = load("m").kept_features_
    assert kept[-1] == 399
    assert f"kept the {len(kept)} features" in out
    assert f"{len(kept)} of 400 features" in Path("r.html").read_text("utf-8")
    groups = json.loads(sqda("explain", "m", "--json")[1])["communities"]
    assert sorted(int(name[1:]) for group in groups for name in group) == kept.tolist()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{FIT} --model community --ridge 1", "takes no --ridge"),
        (f"{FIT} --model sqda --max-edges 0", "takes no --max-edges"),
        (f"{FIT} --alpha 2", "from 0 to 1"),
        ("select plain --best", "keeps no alternatives"),
        ("select auto -o other", "add --best or --max-edges"),
        ("select auto --best -o auto", "auto"),
    ],
)
def test_mistakes_get_a_sentence(command, message, run, sqda):
    package.save(SQDA().fit(X, y), "plain")
    package.save(package.AutoSQDA([1], [1], [1]).fit(X, y), "auto")
    status, out, err = sqda(*command.split())
    assert (status, out) == (2, "")
    assert message in err
