import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline

from sqda import DRDA, DRDACV, SQDA, SQDACV, AutoSQDA, CommunityBayes, CommunityBayesCV, load
from sqda.explain import class_differences, edge_stability, edge_tests, interactions, write_report
from sqda.explain.plots import plot_confusion, plot_edge_curve, plot_heat_map, plot_network
from sqda.solvers import DifferenceNorm

X, y = load_wine(return_X_y=True, as_frame=True)
AUTO = AutoSQDA([0.1], [0.3], [0.5], normal_scores=False)


@pytest.fixture
def page(tmp_path):
    def text(model, *arguments, **options):
        write_report(model, tmp_path / "r.html", *arguments, **options)
        return re.sub(r'srcset="[^"]*"', "", (tmp_path / "r.html").read_text("utf-8"))

    return text


@pytest.mark.parametrize(
    ("tuned", "fixed"),
    [
        (SQDACV([0.7], [0.3], [0.5]), lambda _: SQDA(0.7, ridge=0.3, pooling=0.5)),
        (DRDACV([0.7], [0.3], [0.5]), lambda _: DRDA(0.7, ridge=0.3, pooling=0.5)),
        (CommunityBayesCV(n_communities=[2]), lambda _: CommunityBayes(None, 2)),
        (AUTO, lambda model: SQDA(**model.best_params_)),
    ],
)
def test_the_confusion_is_of_the_held_out_rows(tuned, fixed, page):
    rows = X.iloc[:, :4]
    predicted = cross_val_predict(fixed(tuned.fit(rows, y)), rows, y)
    np.testing.assert_array_equal(tuned.cv_confusion_, confusion_matrix(y, predicted))
    text = page(tuned, rows, y)
    assert f"Cross-validation: an error of {np.mean(predicted != y):.1%}" in text
    assert text.count("Confusion of") == 1
    assert plot_confusion(tuned).has_data()


def test_other_rows_are_shown_beside_the_folds_and_a_fixed_model_has_only_its_own(page):
    assert "The given rows" in page(AUTO.fit(X[::2], y[::2]), X[1::2], y[1::2])
    assert "The training rows" in page(SQDA().fit(X, y), X, y)
    assert "kept no held-out errors" in page(SQDA().fit(X, y))


def test_classes_are_compared_only_after_the_test(page):
    model = SQDACV([1, 0.3, 0.1, 0], [0.03], [0]).fit(X, y)
    before = page(model, X, y)
    assert "class 0" not in before
    assert re.findall("<h2>(How good|What does|How sure)", before) == [
        "How good",
        "What does",
        "How sure",
    ]
    assert "Error against edges" in before
    assert 'alt="Communities"' not in before  # it would have a single bar
    stability = edge_stability(model, X, y, n_subsamples=3)
    after = page(model, stability=stability, differences=class_differences(model, X, y))
    assert all(text in after for text in ("class 0", "stability", "differ between the classes"))


def test_edges_that_are_differences_take_tests_and_have_no_intervals(page):
    model = SQDA(0.3, norm=DifferenceNorm()).fit(X.iloc[:, :8], y)
    text = page(model, tests=edge_tests(model, X.iloc[:, :8], y))
    assert "penalised difference" in text
    assert 'alt="Sizes and intervals"' not in text
    assert "The clearest edges" not in text


def test_the_curve_follows_the_selection():
    model = AutoSQDA().fit(X, y)
    for fit in (model, model.select(max_edges=0)):
        errors, _, chosen = plot_edge_curve(fit).lines
        assert chosen.get_xdata()[0] == fit.graph().size()
        error = dict(errors.get_xydata())[fit.graph().size()]
        assert error == pytest.approx(1 - np.trace(fit.cv_confusion_) / 178)


def test_only_exact_zeros_are_blank():
    model = SQDA(0.2).fit(X, y)
    (image,) = plot_heat_map(model).images
    darkness = 1 - image.to_rgba(image.get_array())[..., :3].min(axis=2)
    edges = model.precisions_.any(axis=0) & ~np.eye(13, dtype=bool)
    assert darkness[edges].min() > 0.15
    assert not darkness[~edges].any()


def test_the_network_shows_sign_stability_and_community():
    rows = np.random.default_rng(0).normal(size=(400, 4)) @ np.array(
        [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, -1], [0, 0, 0, 1]]
    )
    model = SQDA(0.5).fit(rows, np.arange(400) % 2)
    stability = pd.DataFrame({"source": ["x0", "x2"], "target": ["x1", "x3"], "stability": [1, 0]})
    lines = plot_network(model, stability=stability).lines
    styles = {(line.get_color(), line.get_linestyle()) for line in lines[:2]}
    assert styles == {("#D55E00", "-"), ("#0072B2", "--")}
    assert len({line.get_color() for line in lines[2:]}) == 2


def test_labels_stay_apart_and_inside_the_picture():
    rows, labels = load_breast_cancer(return_X_y=True, as_frame=True)
    ax = plot_network(SQDA(0.1).fit(rows.add_suffix(" of the nucleus, in pixels"), labels))
    FigureCanvasAgg(ax.figure).draw()
    for text in ax.texts:
        assert all(
            ax.figure.bbox.contains(*corner) for corner in text.get_window_extent().corners()
        )
    # Labels point away from the centre, so they are closest where they start.
    starts = ax.transData.transform([text.xy for text in ax.texts])
    height = ax.texts[0].get_fontsize() * ax.figure.dpi / 72
    assert min(np.linalg.norm(a - b) for a, b in combinations(starts, 2)) > height


@pytest.mark.parametrize("name", ["v1-sqda-cv", "v1-community-logistic", "v2-auto"])
def test_stored_models_have_a_report(name, page):
    assert "How sure is that?" in page(load(Path(__file__).parents[1] / f"models/{name}.sqda"))


def test_the_report_takes_rows_and_labels_in_any_form(page):
    model = SQDA(0.5).fit(X, y)
    expected, rows = page(model, X, y), pl.from_pandas(X)
    assert page(model, X, y.to_frame()) == expected
    assert page(model, rows, pl.DataFrame({"kind": y.tolist()})) == expected
    assert plot_confusion(model, rows, y.to_frame()).images[0].get_array().trace() > 2.5
    with pytest.raises(ValueError, match="give y too"):
        plot_confusion(model, X)
    assert page(model).count("<img") < page(model, rows).count("<img") < expected.count("<img")


@pytest.mark.parametrize("model", [make_pipeline(SQDA()), GridSearchCV(SQDA(), {})])
def test_a_model_of_another_library_is_refused_by_name(model, page):
    model.fit(X, y)
    for explain in (interactions, page, plot_network, lambda m: edge_stability(m, X, y)):
        with pytest.raises(ValueError, match=f"A {type(model).__name__} is not one of sqda's"):
            explain(model)
