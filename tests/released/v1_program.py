"""A user's program, written against fa2544d, that calls every name in its `__all__` lists.

Never adapt it to a later release. `python v1_program.py FILE`, run under fa2544d, wrote its
answers to v1-answers.json.
"""

import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_iris, load_wine

from sqda import (
    DRDA,
    DRDACV,
    SQDA,
    SQDACV,
    CommunityBayes,
    CommunityBayesCV,
    classifiers,
    load,
    save,
)
from sqda.classifiers import (
    FeatureTree,
    GridEdgeWarning,
    SmallClassWarning,
    feature_similarity,
    find_communities,
    rank_correlation,
)
from sqda.compare import Workload, compare_scaling, compare_solvers, load_workload
from sqda.data import ReadOptions, nonparanormal, read_for_model, read_training, tables
from sqda.explain import communities, export_graph, interactions, predict_table, write_report
from sqda.explain.plots import (
    plot_communities,
    plot_confusion,
    plot_cv,
    plot_heat_map,
    plot_network,
)
from sqda.figures import dendrogram
from sqda.paper import Settings, reproduce, run_demo
from sqda.solvers import BlockTooLargeError, Certificate, Problem, Result, solve, solve_path
from sqda.theory_checks.theorem1 import check_table, check_theorem1
from sqda.theory_checks.theorem2 import check_theorem2

X, y = load_wine(return_X_y=True, as_frame=True)


def solving():
    rows, labels = load_iris(return_X_y=True)
    plain = Problem.from_samples(rows, labels)
    weights = np.add.outer(np.arange(1, 5), np.arange(1, 5)) / 4
    problem = Problem(plain.covariances, plain.counts, l1=0.5, weights=weights)
    lam = 0.2 * problem.lam_max
    result = solve(problem, lam, "cd", 1e-12, False, max_iter=1000, n_jobs=1)
    certificate = problem.certify(result.precisions, lam)
    naive = solve(problem, problem.lam_max).precisions
    os.environ["SQDA_MAX_MEMORY"] = "1kB"
    try:
        solve(plain, 0.1)
    except BlockTooLargeError as error:
        fitting = error.lam
    finally:
        del os.environ["SQDA_MAX_MEMORY"]
    return {
        "types": [isinstance(result, Result), isinstance(certificate, Certificate)],
        "shape": [problem.n_classes, problem.n_features],
        "lam_max": [plain.lam_max, problem.lam_max, fitting],
        "penalty": [problem.penalty.l1, problem.penalty.weights[0, 1]],
        "block": problem.block([0, 2]),
        "components": [problem.components(4 * lam), result.components],
        "precisions": result.precisions,
        "sparse": result.sparse_precisions[0].toarray(),
        "edges": result.edges,
        "objective": [result.objective, certificate.objective, problem.objective(naive, lam)],
        "bound": problem.dual_bound(problem.covariances, lam),
        "kkt": [problem.kkt_residual(naive, lam), problem.kkt_residual(result.precisions, 2 * lam)],
        "paths": [
            [r.objective for r in solve_path(plain, [1, 0, 5], name, screen=True)]
            for name in ("cd", "admm", "cvxpy")
        ],
    }


def classifying():
    answers = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GridEdgeWarning)
        warnings.simplefilter("ignore", SmallClassWarning)
        for kind in (SQDA, SQDACV, DRDA, DRDACV, CommunityBayes, CommunityBayesCV):
            save(getattr(classifiers, kind.__name__)().fit(X, y), "model.sqda")
            model = load("model.sqda")
            answers[kind.__name__] = model.predict_proba(X[::20])
            for name in ("alpha_", "ridge_", "pooling_", "lam_", "s_", "n_communities_"):
                if hasattr(model, name):
                    answers[f"{kind.__name__}.{name}"] = getattr(model, name)
    fits = SQDA(l1=0.05, pooling=0.5, solver="admm", tol=1e-10).path(X, y, [0.3, 0.6])
    return answers | {"path": [fit.precisions_[0, 0] for fit in fits], "means": fits[0].means_}


def clustering():
    tree = FeatureTree.from_similarity(feature_similarity(X, y), "single")
    rows, labels = nonparanormal(np.zeros((2, 3)), np.eye(3), [4, 2], ["power", "cdf"], seed=0)
    return {
        "kendall": rank_correlation(X, "kendall")[0],
        "levels": tree.levels,
        "communities": np.concatenate(find_communities(X, y, 3)),
        "drawn": len(dendrogram(tree.merges, tree.top, 3).figure.axes),
        "simulated": np.column_stack([rows, labels]),
    }


def explaining():
    X.assign(kind=y).to_csv("wine.csv", sep=";", index=False)
    table = read_training("wine.csv", "kind", options=ReadOptions(sep=";"))
    again = tables.read_training("wine.csv", "kind", options=tables.ReadOptions())
    model = SQDACV([0.5], [0.03], [0]).fit(table.X, table.y)
    export_graph(model, "edges.csv")
    write_report(model, "report.html", table.X, table.y)
    axes = [plot(model) for plot in (plot_communities, plot_cv, plot_network)]
    axes += [plot_confusion(model, table.X, table.y), plot_heat_map(model, "0")]
    return {
        "tables": [isinstance(again, tables.Table), tables.read_for_model is read_for_model],
        "communities": [len(names) for names in communities(model)],
        "strengths": [interactions(model)["strength"], pd.read_csv("edges.csv")["strength"]],
        "predicted": predict_table(model, read_for_model("wine.csv", list(X)))["p(1)"][::20],
        "drawn": [Path("report.html").exists(), *(ax.has_data() for ax in axes)],
    }


def comparing():
    iris = load_workload("iris")
    workload = Workload("mine", iris.X, iris.y, 0.2, 0.01)
    comparison = compare_solvers([workload], "race", ["cd", "untuned cd"], 60.0)
    compare_scaling("race", quick=True, seed=0)
    table = comparison.table
    return {
        "objective": table["objective"],
        "finished": [table["status"] == "ok", table["s to 1e-06"] > 0],
        "disagreements": len(comparison.disagreements),
        "files": [Path("race", f"{name}.csv").exists() for name in ("solvers", "size")],
    }


def reproducing():
    done = reproduce("paper", ["table2"], Settings(quick=True, seed=0))
    run_demo("demo", seed=0)
    return {"rows": len(done.tables["table2"]), "demo": any(Path("demo").glob("*.png"))}


def verifying():
    verdicts = check_theorem1(True, 0, 1) + check_theorem2(True, 0, 1)
    verdicts += check_table(X.iloc[:, :4], y, quick=True, n_jobs=1)
    return {"passed": all(verdict.passed for verdict in verdicts)}


PARTS = [solving, classifying, clustering, explaining, comparing, reproducing, verifying]

if __name__ == "__main__":
    answers = {
        part.__name__: {name: np.asarray(value, float).tolist() for name, value in part().items()}
        for part in PARTS
    }
    Path(sys.argv[1]).write_text(json.dumps(answers) + "\n")
