"""Missing values, codes, matrices and covariates, from the command line."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sqda import load
from sqda.compare.graph_designs import chain
from sqda.compare.tables import with_missing_values

ONE = ("--jobs", "1")


def rng():
    return np.random.default_rng(0)


def table(counts, p=8):
    X, y, *_ = chain(rng(), counts, p)
    return pd.DataFrame(X).add_prefix("v").assign(kind=y)


def pasted(err):
    return shlex.split(err.splitlines()[-1])[1:]


@pytest.mark.parametrize("rule", ["model", "median"])
def test_missing_values_in_one_class_make_no_difference(sqda, rule):
    rows = rng().normal(size=(2000, 12)).cumsum(axis=1)
    rows[::2] = with_missing_values(rows[::2], rng())
    pd.DataFrame(rows).add_prefix("v").assign(kind=np.arange(2000) % 2).to_csv("t.csv", index=False)
    status, out, _ = sqda(
        "graph", "t.csv", "--target", "kind", "--missing", rule, "--evidence", *ONE
    )
    assert status == 0
    assert "None of the 66 pairs is shown to differ" in out


@pytest.mark.parametrize("model", ["auto", "sqda", "drda", "community"])
def test_the_suggested_command_fits_every_row_and_the_model_predicts_them(sqda, model):
    rows = table([60, 60], 4)
    rows.iloc[:, :4] = with_missing_values(rows.iloc[:, :4].to_numpy(), rng())
    rows.iloc[0, :4] = np.nan
    rows.to_csv("t.csv", index=False)
    err = sqda(
        "fit", "t.csv", "--target", "kind", "--model", model, "--test", "t.csv", "-o", "m", *ONE
    )[2]
    status, out, _ = sqda(*pasted(err))
    assert status == 0
    assert out.startswith("120 rows")
    answers = pd.DataFrame(json.loads(sqda("predict", "m", "t.csv", "--why", "--json")[1]))
    assert answers["p(0)"].notna().all()
    assert answers["p(0)"][0] == pytest.approx(0.5)


def test_a_model_of_complete_rows_predicts_incomplete_ones_when_told_to(sqda):
    table([60, 60]).to_csv("t.csv", index=False)
    table([60, 60]).assign(v3=np.nan).to_csv("new.csv", index=False)
    sqda("fit", "t.csv", "--target", "kind", "-o", "m", *ONE)
    out = sqda(*pasted(sqda("predict", "m", "new.csv", "--json")[2]))[1]
    rows = pd.read_csv("new.csv").drop(columns="kind")
    expected = load("m").set_params(missing="model").predict_proba(rows)[:, 0]
    np.testing.assert_allclose([row["p(0)"] for row in json.loads(out)], expected)


def test_the_solvers_can_be_checked_on_a_table_with_missing_values(sqda):
    table([40, 40], 4).assign(v3=lambda t: t.v3[::2]).to_csv("t.csv", index=False)
    err = sqda("verify", "theorem1", "--data", "t.csv", "--target", "kind", "--quick", *ONE)[2]
    status, _, err = sqda(*pasted(err))
    assert status == 0
    assert "conditional mean" in err


@pytest.mark.filterwarnings("default")
def test_codes_are_named_and_the_advice_removes_their_edges(sqda):
    answers = pd.DataFrame(rng().integers(1, 6, (300, 10))).add_prefix("q")
    answers.iloc[0, :4], answers.iloc[1, 4:7] = 99, -9
    answers.to_csv("t.csv", index=False)
    command = "graph", "t.csv", "--gamma", "0.5", "--json", *ONE
    _, out, err = sqda(*command)
    assert "7 cells" in err
    assert json.loads(out)["edges"] > 3
    advice = (
        err.split("if they are missing, give ".capitalize())[1]
        .split(".")[0]
        .replace(" with", "")
        .split()
    )
    assert advice == ["--na", "-9", "--na", "99", "--missing", "model"]
    _, out, err = sqda(*command, *advice)
    assert json.loads(out)["edges"] == 0
    assert "Warning" not in err


def test_a_matrix_is_refused_as_rows_and_fitted_as_a_matrix(sqda):
    table([2000]).drop(columns="kind").corr().round(2).to_csv("r.csv")
    status, _, err = sqda("graph", "r.csv")
    assert (status, err.splitlines()[-1].strip()) == (2, "sqda graph r.csv --rows N")
    status, out, err = sqda(
        "graph", "r.csv", "--rows", "2000", "-o", "m", "--report", "r.html", *ONE
    )
    assert status == 0
    assert "edges: 7 " in out
    assert "intervals are Gaussian" in out
    assert list(load("m").graph().edges) == [(f"v{j}", f"v{j + 1}") for j in range(7)]
    assert "edges: 0 " in sqda("graph", "r.csv", "--rows", "12", *ONE)[1]
    for flags in (["--evidence"], ["--normal-scores"], ["--alpha", "cv"], ["--adjust", "v1"]):
        status, _, err = sqda("graph", "r.csv", "--rows", "2000", *flags)
        assert status == 2
        assert "rows, and a matrix has none" in err


def test_adjusting_removes_the_edges_of_a_batch_and_is_remembered(sqda):
    rows, batch = table([1500]).drop(columns="kind"), rng().integers(4, size=1500)
    (rows + 2 * rng().normal(size=(4, 8))[batch]).assign(batch=batch).to_csv("t.csv", index=False)

    def edges(*flags):
        return json.loads(sqda("graph", "t.csv", "--json", *ONE, *flags)[1])["edges"]

    assert min(edges("--drop", "batch"), edges("--adjust", "batch")) > 14
    assert edges("--adjust", "batch", "--encode", "batch", "-o", "m") == 7
    status, out, _ = sqda("explain", "m", "--data", "t.csv", *ONE)
    assert status == 0
    assert "About 0.0 of the 7 edges" in out


@pytest.mark.filterwarnings("default")
def test_constant_columns_and_a_class_of_one_row_end_with_a_command_that_works(sqda):
    table([500]).assign(a=0, b=1.5).to_csv("flat.csv", index=False)
    table([500, 1]).to_csv("lone.csv", index=False)
    cases = {
        "'kind' is constant, so the objective is unbounded. In all, 3 features": ["flat.csv"],
        "Class '1' has only one row": ["lone.csv", "--target", "kind"],
    }
    for cause, arguments in cases.items():
        status, _, err = sqda("graph", *arguments, *ONE)
        assert status == 2
        assert cause in err
        status, out, _ = sqda(*pasted(err))
        assert status == 0
        assert "of the 7 edges" in out


def test_an_arff_weight_counts_as_so_many_rows(sqda, tmp_path):
    head = "@relation r\n@attribute a real\n@attribute b real\n@attribute kind {0,1}\n@data\n"
    lines = (f"{a},{b},{k},{{{1 + 2 * k}}}\n" for a, b, k in table([30, 30], 2).itertuples(False))
    (tmp_path / "t.arff").write_text(head + "".join(lines))
    for command in ("fit", "graph"):
        assert sqda(command, "t.arff", "--target", "kind", "-o", command, *ONE)[0] == 0
        np.testing.assert_allclose(load(command).priors_, [0.25, 0.75])


def test_a_matrix_gets_unshrunk_sizes_and_the_textbook_intervals(sqda):
    theta = np.eye(8) - 0.4 * (np.eye(8, k=1) + np.eye(8, k=-1))
    pd.DataFrame(np.linalg.inv(theta)).add_prefix("v").to_csv("r.csv", index=False)
    for n, others in ((500, 6), (79, 2)):  # with few rows, only a pair's neighbours are held fixed
        result = json.loads(sqda("graph", "r.csv", "--rows", str(n), "--json", *ONE)[1])
        edge = pd.DataFrame(result["interactions"]).set_index(["source", "target"]).loc["v3", "v4"]
        reach = stats.t.isf(0.025, n - 3 - others) / np.sqrt(n - 3 - others)
        assert edge["partial_correlation"] == pytest.approx(0.4, abs=1e-6)
        assert edge["lower"] == pytest.approx(np.tanh(np.arctanh(0.4) - reach), abs=1e-6)
        assert result["penalised"] is False


def test_survey_weights_count_as_their_effective_rows_and_are_remembered(sqda):
    g, rows = rng(), table([1000], 4).drop(columns="kind")
    rows[:500] = g.normal(size=(500, 1)) + 0.1 * g.normal(size=(500, 4))  # which hardly count
    weights = np.where(np.arange(1000) < 500, 0.5, g.uniform(1000, 9000, 1000))
    rows.assign(w=weights).sample(frac=1, random_state=0).to_csv("t.csv", index=False)
    _, out, err = sqda("graph", "t.csv", "--weights", "w", "--json", "-o", "m", *ONE)
    assert f"1,000 rows are worth {weights.sum() ** 2 / (weights**2).sum():.0f} of" in err
    assert list(load("m").graph().edges) == [("v0", "v1"), ("v1", "v2"), ("v2", "v3")]
    again = json.loads(sqda("explain", "m", "--data", "t.csv", "--json", *ONE)[1])
    sizes = [{e["lower"] for e in own["interactions"]} for own in (json.loads(out), again)]
    assert sizes[0] == sizes[1]
    assert json.loads(sqda("graph", "t.csv", "--drop", "w", "--json", *ONE)[1])["edges"] > 3


@pytest.mark.parametrize(
    ("cell", "said"), [(-1, "is no weight"), ("x", "is no weight"), ("", "'w'")]
)
def test_a_weight_that_cannot_be_used_is_named(sqda, cell, said):
    table([50]).drop(columns="kind").assign(w=[1] * 49 + [cell]).to_csv("t.csv", index=False)
    status, _, err = sqda("graph", "t.csv", "--weights", "w")
    assert status == 2
    assert said in err


@pytest.mark.filterwarnings("default")
def test_a_total_score_is_named_once_with_the_flag_that_mends_it(sqda):
    items = table([1500], 6).drop(columns="kind")
    items.assign(total=items.sum(axis=1)).to_csv("t.csv", index=False)
    _, out, err = sqda("graph", "t.csv")
    assert err.count("Warning") == 1
    assert err.strip().endswith("or give --drop total.")
    _, mended, err = sqda("graph", "t.csv", "--drop", "total")
    assert "Warning" not in err
    assert (
        out.split("Interactions")[1].split("comm")[0]
        == mended.split("Interactions")[1].split("comm")[0]
    )


def edges_of(sqda, *command):
    status, out, err = sqda(*command, "--json", *ONE)
    assert status == 0, err
    return {(edge["source"], edge["target"]) for edge in json.loads(out)["interactions"]}


def test_labelled_refusals_make_no_edge(sqda):
    answers = pd.DataFrame(rng().integers(1, 8, (600, 5))).add_prefix("q")
    answers.iloc[::10, :2] = -2
    labels = {name: {-2: "Refused"} for name in answers}
    answers.to_stata("t.dta", write_index=False, value_labels=labels)
    status, _, err = sqda("graph", "t.dta")
    assert status == 2
    assert "labels 'Refused' is no answer" in err
    assert edges_of(sqda, *pasted(err)) == set()


def test_the_suggested_command_keeps_a_column_that_most_rows_lack(sqda):
    rows = table([1200], 4).drop(columns="kind")
    rows.iloc[400:, 3] = np.nan
    rows.to_csv("t.csv", index=False)
    command = pasted(sqda("graph", "t.csv")[2])
    assert command == ["graph", "t.csv", "--missing", "model"]
    assert ("v2", "v3") in edges_of(sqda, *command)


def test_every_command_takes_only_the_kept_columns(sqda):
    table([60, 60], 3).assign(remark="text", v10=0).to_csv("t.csv", index=False)
    flags = "--target", "kind", "--keep", "V?", *ONE
    assert sqda("graph", "t.csv", *flags)[1].startswith("120 rows, 3 features")
    out = sqda("fit", "t.csv", "--test", "t.csv", "-o", "m", *flags)[1]
    assert out.startswith("120 rows, 3 features")
    assert (
        "Kept 3 of 6 columns" in sqda("verify", "theorem1", "--data", "t.csv", "--quick", *flags)[2]
    )
    for command in (["predict", "m", "t.csv"], ["explain", "m", "--data", "t.csv"]):
        assert "not kept: 'v1', 'v2'" in sqda(*command, "--keep", "v0")[2]
    assert "no column 'w*' to keep" in sqda("compare", "t.csv", *flags[:2], "--keep", "w*")[2]


@pytest.mark.parametrize(
    ("body", "flags"),
    [
        ("a,1,0,.5\nb,.5,1,0\nc,.25,.5,1", ["--triangle", "lower"]),
        ("a,1,.5,.25\nb,0,1,.5\nc,.5,0,1", ["--triangle", "upper"]),
        ("a,0,.5,.25\nb,.5,0,.5\nc,.25,.5,0", ["--diagonal", "ones"]),
    ],
)
def test_a_faulty_matrix_names_the_flag_that_reads_it(sqda, tmp_path, body, flags):
    (tmp_path / "r.csv").write_text(",a,b,c\n" + body)
    status, _, err = sqda("graph", "r.csv", "--rows", "500", *ONE)
    assert status == 2
    assert " ".join(flags) in err
    assert edges_of(sqda, "graph", "r.csv", "--rows", "500", *flags) == {("a", "b"), ("b", "c")}
