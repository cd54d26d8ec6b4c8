"""A user's program, written against bf1d31c, that uses what that release added to fa2544d.

Never adapt it to a later release. `python v2_program.py FILE`, run under bf1d31c, wrote its
answers to v2-answers.json. They leave out what `AutoSQDA` and the rules for a graph choose, which
later releases may choose better.
"""

import contextlib
import io
import json
import sys
import warnings
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
from sklearn.datasets import load_iris, load_wine

import sqda
from sqda import SQDA, SQDACV, AutoSQDA, CommunityBayes, JointGraphicalLasso, load, save
from sqda.cli import main
from sqda.compare import Comparison, compare_solvers, load_workload
from sqda.data import ReadOptions, Table, read_for_model, read_training
from sqda.explain import (
    class_differences,
    contributions,
    edge_stability,
    export_graph,
    importance,
    interactions,
    predict_table,
    write_report,
)
from sqda.explain.plots import plot_edge_curve, plot_importance, plot_network
from sqda.paper import Demo, Reproduction, Settings, reproduce
from sqda.solvers import (
    ADMM,
    Auto,
    CoordinateDescent,
    DualGradient,
    EdgeNorm,
    FusedNorm,
    GroupNorm,
    Iterate,
    Newton,
    Problem,
    Reference,
    SingularCovarianceError,
    Solver,
    Start,
    check_solver,
    solve,
)
from sqda.theory_checks import Verdict, recovery_probability, rows_needed
from sqda.theory_checks.theorem1 import check_table

X, y = load_wine(return_X_y=True, as_frame=True)
X, SITES = X.iloc[:, 5:11], np.arange(len(y)) // 3


class Lasso(EdgeNorm):
    def value(self, v):
        return np.abs(v).sum(axis=0)

    def prox(self, v, t):
        return np.sign(v) * np.maximum(np.abs(v) - t, 0)

    def expression(self, v):
        return cp.sum(cp.abs(v), axis=0)


class Relay(Solver):
    def iterates(self, problem, lam, tol, start):
        own = Start(start.precisions.copy(), start.covariances.copy())
        for offer in ADMM(max_iter=5000).iterates(problem, lam, tol, own):
            yield Iterate(offer.precisions, offer.covariances, n_iter=offer.n_iter)


def extending():
    rows, labels = load_iris(return_X_y=True)
    plain = Problem.from_samples(rows, labels, norm=GroupNorm())
    known = np.ones((4, 4))
    known[[0, 1], [1, 0]], known[[2, 3], [3, 2]] = 0, np.inf
    others = [Problem.from_samples(rows, labels, norm=norm) for norm in (Lasso(), FusedNorm(0.5))]
    others.append(Problem(plain.covariances, plain.counts, weights=known, class_names="abc"))
    solvers = Auto(), CoordinateDescent(), DualGradient(), Newton(), Reference(), Relay()
    result = solve(plain, 2.0, "gradient", 1e-10)
    model, thetas = plain.to_cvxpy(2.0)
    check_solver(Relay(), Lasso(), tol=1e-5)
    try:
        solve(Problem([[[1, 1], [1, 1]]], [10]), 0)
    except SingularCovarianceError as error:
        refused = isinstance(error, ValueError)
    return {
        "objectives": [solve(plain, 2.0, solver, 1e-8).objective for solver in solvers],
        "lam_max": [problem.lam_max for problem in others],
        "others": [solve(problem, 1.0, tol=1e-10).objective for problem in others],
        "dual": [
            result.covariances,
            result.dual_blocks.dense(),
            plain.feasible(plain.covariances, 2),
        ],
        "penalty": plain.penalty.value(result.blocks.dense(), 2.0),
        "prox": [plain.penalty.prox(plain.covariances, 0.1, 1.0)[0, 0], plain.variances[0]],
        "project": plain.penalty.project(plain.covariances, 0.1)[0, 0],
        "cvxpy": [model.solve("CLARABEL"), len(thetas)],
        "flags": [refused, plain.semidefinite, plain.certify(result.precisions, 2.0).gap < 1e-6],
    }


def classifying():
    options = {"adaptive": True, "normal_scores": True, "max_features": 4}
    fixed = SQDA(0.01, degrees_of_freedom=5, temperature=2.0, **options).fit(X, y)
    tuned = SQDACV([0.3], [0.1], [0.5], norm=FusedNorm(), solver=Relay()).fit(X, y, groups=SITES)
    auto = AutoSQDA(edge_price=0.4, max_edges=10, max_features=5).fit(X, y, groups=SITES)
    save(auto, "auto.sqda")
    best = load("auto.sqda").select(max_edges=None, edge_price=0.0)
    again = SQDA(**best.best_params_).fit(X, y)
    columns = {"edges", "share", "brier_score", "standard_error", "error", "index", "alpha"}
    cut = CommunityBayes(significance=0.05, linkage="single", random_state=0).fit(X, y)
    return {
        "fixed": fixed.predict_proba(X[::20]),
        "kept": fixed.kept_features_,
        "tuned": [tuned.best_score_, tuned.cv_results_["mean_test_error"][0]],
        "confusion": tuned.cv_confusion_,
        "auto": [
            isinstance(auto, SQDACV),
            auto.graph().size() <= 10,
            columns <= set(auto.frontier_),
            auto.n_held_out_,
            np.allclose(again.predict_proba(X), best.predict_proba(X), atol=0.01),
        ],
        "communities": len(cut.communities_),
    }


def graphing():
    joint = JointGraphicalLasso(0.3, ridge=0.1, l1=0.01, tol=1e-10).fit(X, y)
    alone = JointGraphicalLasso(lam=20.0, standardize=False, tol=1e-10).fit(X)
    rules = [
        JointGraphicalLasso("ebic", gamma=0.5, max_edges=8),
        JointGraphicalLasso("stars", instability=0.2, n_subsamples=4, random_state=1),
        JointGraphicalLasso("cv", cv=3, adaptive=True, n_jobs=1),
    ]
    paths = [rule.fit(X, y, groups=SITES).path_ for rule in rules]
    return {
        "joint": [joint.precisions_, joint.covariances_],
        "scores": [joint.score(X, y), joint.score(X), alone.score(X), joint.lam_, alone.alpha_],
        "alone": [alone.precision_[0], alone.covariance_[0], alone.location_],
        "partial": joint.partial_correlations()[1],
        "paths": [{"alpha", "edges", "score", "chosen"} <= set(path) for path in paths],
    }


def explaining():
    model = SQDA(0.3, tol=1e-10).fit(X, y)
    stability = edge_stability(model, X, y, SITES, n_subsamples=5, random_state=0, n_jobs=1)
    differences = class_differences(model, X, y, SITES, n_permutations=19, random_state=0, n_jobs=1)
    found = {"stability": stability, "differences": differences}
    edges, ranking = interactions(model, by_class=False, **found), importance(model, X, y)
    export_graph(model, "edges.graphml", **found)
    export_graph(model, "edges.csv")
    write_report(model, "report.html", X, y, rows="training", **found)
    axes = [plot_network(model, 5, **found), plot_importance(ranking, n_terms=3)]
    axes.append(plot_edge_curve(JointGraphicalLasso().fit(X, y)))
    tested = {"source", "target", "class 0", "difference", "p_value", "p_adjusted"}
    return {
        "terms": contributions(model, X[:2], label=0, against=1).to_numpy(),
        "support": ranking["support"],
        "edges": interactions(model, by_class=False)[["strength", "partial_correlation"]],
        "exported": pd.read_csv("edges.csv")[["strength", "class 0"]],
        "graphml": nx.read_graphml("edges.graphml").size("strength"),
        "stability": stability["stability"],
        "columns": [tested <= set(differences), {"stability", "p_classes_differ"} <= set(edges)],
        "pairs": len(differences),
        "drawn": [ax.has_data() for ax in axes],
    }


def reading():
    Path("t.csv").write_text("who;port;a;kind\np;S;1,5;x\nq;C;;y\nr;S;3;x\ns;Q;4;y\n")
    Path("genes.csv").write_text("gene,s1,s2,s3\nkind,A,B,A\ng,1,2,3\n")
    Path("t.svm").write_text("+1 1:0.5 3:2\n-1 2:1\n")
    table = read_training(
        "t.csv", "kind", options=ReadOptions(id="who", encode=("port",), missing="median")
    )
    like = {"fill_values": table.fill_values, "like": table.reading}
    new = read_for_model("t.csv", list(table.X), options=ReadOptions(missing=None), **like)
    answers = predict_table(SQDA().fit(table.X, table.y), new, why=1)
    try:
        read_training("t.csv", "kind")
    except ValueError as error:
        refused = "port" in str(error)
    return {
        "encoded": [table.X, new.X],
        "genes": read_training("genes.csv", "kind", options=ReadOptions(transpose=True)).X,
        "sparse": read_training("t.svm", "1").X,
        "why": answers["log odds"],
        "flags": [isinstance(table, Table), refused, sqda.__version__ >= "0.2"],
    }


def command(line):
    arguments, sys.argv = sys.argv, ["sqda", *line.split(), "--json"]
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        try:
            main()
        finally:
            sys.argv = arguments
    return json.loads(out.getvalue())


def commanding():
    X.assign(kind=y, site=SITES).to_csv("wine.csv", index=False)
    table = "wine.csv --target kind --groups site --jobs 1"
    fit = command(f"fit {table} --model sqda --alpha 0.3 --ridge 0.1 --pooling 0 --cv 3 -o m")
    auto = command(f"fit {table} --max-edges 5 -o auto")
    graph = command(f"graph {table} --alpha 0.3 --ridge 0.1 --norm fused --evidence --export g.csv")
    explained = command("explain m --data wine.csv --seed 1 --top 3 --jobs 1")
    return {
        "fit": [fit[key] for key in ("cv_error", "naive_bayes_error", "edges", "edge_share")],
        "auto": [auto["edges"] <= 5, "frontier" in command("select auto --best -o best")],
        "graph": [graph[key] for key in ("alpha", "lam", "edges", "edge_share")],
        "strengths": sorted(edge["strength"] for edge in graph["interactions"]),
        "exported": pd.read_csv("g.csv")["strength"].max(),
        "explained": [len(explained[key]) for key in ("interactions", "differences", "importance")],
        "why": command("predict m wine.csv --why --top 2")[0]["log odds"],
    }


def researching():
    race = compare_solvers([load_workload("iris")], "race", [Relay()], 60.0, norm=FusedNorm())
    done = reproduce("paper", ["table2"], Settings(quick=True, grid=5, mean_norm="stated"))
    verdicts = check_table(X.iloc[:, :3], y, quick=True, n_jobs=1, solver="gradient")
    design = {"p": 20, "size": 5, "rho": 0.4}
    return {
        "race": race.table["objective"],
        "study": [rows_needed(**design), recovery_probability(100, **design)],
        "types": [
            isinstance(race, Comparison),
            isinstance(done, Reproduction) and bool(done.findings["table2"]),
            Demo(pd.DataFrame(), []).files == [],
            all(isinstance(verdict, Verdict) and verdict.passed for verdict in verdicts),
        ],
    }


PARTS = [extending, classifying, graphing, explaining, reading, commanding, researching]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    answers = {
        part.__name__: {name: np.asarray(value, float).tolist() for name, value in part().items()}
        for part in PARTS
    }
    Path(sys.argv[1]).write_text(json.dumps(answers) + "\n")
