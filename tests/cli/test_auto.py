import json
import re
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


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--priors 2=0.5,0=.2,1=3/10", [0.2, 0.3, 0.5]),
        ("--priors 1.0=0.3 --priors 0=0.2 --priors 2=0.5 --model drda", [0.2, 0.3, 0.5]),
        ("--priors equal", [1 / 3] * 3),
    ],
)
def test_priors_are_read_by_label(flags, expected, run):
    run(f"{FIT} {flags} -o m")
    np.testing.assert_allclose(load("m").priors_, expected)


def test_priors_of_labels_with_commas_and_equals_signs(run):
    X.assign(kind=np.where(y > 0, "<=50", "a,b")).to_csv("wine.csv", index=False)
    run(f"{FIT} --priors a,b=0.9,<=50=0.1 -o m")
    np.testing.assert_allclose(load("m").priors_, [0.1, 0.9])


def test_a_dense_choice_says_what_a_sparse_one_would_cost(run, sqda):
    rng, labels = np.random.default_rng(0), np.arange(2000) % 2
    rows = rng.normal(size=(2000, 8)) + labels[:, None] * rng.normal(size=(2000, 1))
    pd.DataFrame(rows).add_prefix("x").assign(kind=labels).to_csv("wine.csv", index=False)
    line = re.search(
        r"No sparse model is as good. (--max-edges \d+) .* error from \S+ to (\S+)\.\n",
        sqda(*FIT.split())[1],
    )
    assert run(f"{FIT} {line[1]}")["cv_error"] == pytest.approx(float(line[2]), abs=6e-4)
    assert "No sparse model" not in sqda(*FIT.split(), *line[1].split())[1]


@pytest.mark.filterwarnings("default::sqda.classifiers.NoSignalWarning")
def test_a_model_of_noise_says_so(run, sqda):
    assert run(FIT)["beats_base_rates"]
    X.assign(kind=np.random.default_rng(0).permutation(y)).to_csv("wine.csv", index=False)
    status, out, err = sqda(*FIT.split(), "--json", "--report", "r.html")
    assert status == 0
    assert json.loads(out)["beats_base_rates"] is False
    assert "better than the base rates" in err
    assert "better than the base rates" in Path("r.html").read_text("utf-8")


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
        (f"{FIT} --model community --priors equal", "takes no --priors"),
        (f"{FIT} --priors 0.2,0.3,0.5", "as in --priors 0=1/3,1=1/3,2=1/3"),
        (f"{FIT} --priors 0=1/0,1=0,2=0", "Cannot read --priors"),
        (f"{FIT} --priors 0=0.5,0=0.5,1=0.5,2=0", "each class once"),
        (f"{FIT} --priors 0=0.5,1=0.5", "no class '2'"),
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
