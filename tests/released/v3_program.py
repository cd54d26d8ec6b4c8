"""A user's program, written against 66195e2, that uses what that release added to bf1d31c.

Never adapt it to a later release. `python v3_program.py FOLDER`, run under 66195e2, wrote
v3-answers.json, v3-names.json, v3-models/ and v3-paper/. The answers leave out what `AutoSQDA` and
the rules for a graph choose, which later releases may choose better.
"""

import contextlib
import io
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import cvxpy as cp
import joblib
import networkx as nx
import numpy as np
import pandas as pd
from sklearn.datasets import load_iris, load_wine

from sqda import (
    DRDA,
    DRDACV,
    SQDA,
    SQDACV,
    AutoSQDA,
    CommunityBayes,
    CommunityBayesCV,
    JointGraphicalLasso,
    save,
)
from sqda.classifiers import NoSignalWarning
from sqda.cli import main
from sqda.compare import Workload, compare_solvers
from sqda.data import ReadOptions, read_training
from sqda.explain import (
    centrality,
    class_differences,
    edge_stability,
    edge_tests,
    export_graph,
    interactions,
    write_report,
)
from sqda.explain.plots import plot_heat_map, plot_intervals, plot_network
from sqda.paper import Settings, reproduce
from sqda.solvers import (
    ADMM,
    Auto,
    CoordinateDescent,
    DifferenceNorm,
    DualGradient,
    EdgePenalty,
    FusedNorm,
    GroupNorm,
    Iterate,
    Newton,
    Problem,
    Reference,
    Start,
    check_solver,
    solve,
)
from sqda.theory_checks.theorem1 import check_table

X, y = load_wine(return_X_y=True, as_frame=True)
X = X.iloc[:, [0, 1, 5, 6, 9, 10]].rename(columns={"malic_acid": "malic acid"})
HOLED = X.where(np.arange(X.size).reshape(X.shape) % 11 > 0)
AGES = np.cos(np.arange(len(y)))
ROWS, LABELS = load_iris(return_X_y=True)
HOLED_ROWS = np.where(np.arange(ROWS.size).reshape(ROWS.shape) % 7 > 0, ROWS, np.nan)


class Elastic(EdgePenalty):
    def value(self, v):
        return (np.abs(v) + v**2).sum(axis=0)

    def prox(self, v, t):
        return np.sign(v) * np.maximum(np.abs(v) - t, 0) / (1 + 2 * t)

    def expression(self, v):
        return cp.sum(cp.abs(v) + cp.square(v), axis=0)


class Attractive(EdgePenalty):
    def value(self, v):
        return np.where((v <= 0).all(axis=0), -v.sum(axis=0), np.inf)

    def prox(self, v, t):
        return np.minimum(v + t, 0)

    def weighted_prox(self, v, t, l1, weights):
        return np.minimum(v + (t + l1) / weights, 0)

    def expression(self, v):
        return cp.sum(-v, axis=0) + cp.transforms.indicator([v <= 0])


class Curious:
    """A solver that asks its block everything that a `Problem` can tell."""

    def __init__(self):
        self.answers = []

    def iterates(self, problem, lam, tol, start):
        standard, units = problem.standardized()
        W = problem.feasible(start.covariances, lam)
        self.answers += [isinstance(problem, Problem), problem.lam_max, standard.lam_max]
        self.answers += [units.sum(), problem.semidefinite, problem.dual_bound(W, lam) < np.inf]
        own = Start(start.precisions, start.covariances, low_rank=start.low_rank)
        for offer in ADMM().iterates(problem, lam, tol, own):
            yield Iterate(offer.precisions, offer.covariances, offer.n_iter, offer.low_rank)


def extending():
    norms = Elastic(), Attractive(), DifferenceNorm()
    problems = [Problem.from_samples(ROWS, LABELS, norm=norm) for norm in norms]
    plain, curious = Problem.from_samples(ROWS, LABELS), Curious()
    hidden = Problem(plain.covariances, plain.counts, latent=0.05)
    result = solve(hidden, 0.2 * hidden.lam_max, tol=1e-10)
    model, thetas = hidden.to_cvxpy(result.lam)
    model.solve("CLARABEL")
    solve(plain, 0.7 * plain.lam_max, curious)
    check_solver("admm", Elastic())
    plain.refuse_latent()
    v = np.array([[3.0, -1.0], [4.0, 0.5]])
    return {
        "lam_scale": [problem.lam_scale for problem in problems],
        "endless": [problem.lam_max == np.inf for problem in problems],
        "objectives": [
            [solve(problem, 1.0, solver, 1e-8).objective for solver in ("auto", "admm", "cvxpy")]
            for problem in problems
        ],
        "differential": [solve(problem, 1.0).differential for problem in problems],
        "latent": [
            hidden.lam_max / 100,
            result.objective,
            model.value,
            hidden.objective(result.precisions, result.lam, result.low_rank),
            hidden.certify(result.precisions, result.lam, low_rank=result.low_rank).gap < 1e-3,
            solve(hidden, result.lam, Curious(), 1e-9).objective,
        ],
        "variables": [len(thetas), "low_rank_2" in model.var_dict, "theta_0" in model.var_dict],
        "curious": curious.answers,
        "parts": [
            plain.take(np.array([0, 2])).lam_max,
            plain.has_kernels,
            hidden.without_factors(0 * plain.covariances).lam_max,
            plain.penalty.value(result.precisions, 0.0),
            plain.penalty.prox(plain.covariances, 1.0, 0.1).sum(),
            plain.penalty.project(plain.covariances, 0.1).sum(),
        ],
        "steps": [
            *(norm.weighted_prox(v, 1.0, 0.0, v**2) for norm in (GroupNorm(), FusedNorm())),
            Elastic().prox_with_l1(v, 1.0, 0.5),
        ],
        "levels": Elastic().level(v, 0.0),
    }


def classifying():
    incomplete = SQDA(0.3, missing="model").fit(HOLED, y)
    differing = SQDA(0.3, norm=DifferenceNorm()).fit(X, y)
    labelled = DRDA(priors={0: 0.2, 1: 0.3, 2: 0.5}, missing="model").fit(HOLED, y)
    tuned = SQDACV([0.3], [0.1], [0], cv=3, missing="model").fit(HOLED, y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        DRDACV([1], [0.1], [0]).fit(X, np.arange(len(y)) % 2)
    return {
        "incomplete": incomplete.predict_proba(HOLED[::20]),
        "differing": differing.predict_proba(X[::20]),
        "labelled": labelled.predict_proba(HOLED[::20]),
        "signals": [
            tuned.cv_signal_ > 3,
            any(warning.category is NoSignalWarning for warning in caught),
            "edge_meaning" in differing.graph().graph,
        ],
    }


def graphing():
    exact = {"tol": 1e-12}
    adjusted = JointGraphicalLasso(0.3, **exact).fit(X, y, covariates=AGES)
    scored = JointGraphicalLasso(0.3, normal_scores=True, **exact).fit(X, y)
    incomplete = JointGraphicalLasso(0.3, missing="model", **exact).fit(HOLED)
    hidden = JointGraphicalLasso(0.3, latent=0.5, **exact).fit(X)
    given = JointGraphicalLasso(0.3, **exact).fit_covariances(X.corr(), len(X))
    chosen = JointGraphicalLasso("ebic", gamma=0.5).fit(X, y, np.ones(len(y)))
    automatic = JointGraphicalLasso(gamma="auto", alphas=[1, 0.5, 0.1], max_edges=9).fit(X, y)
    return {
        "adjusted": adjusted.precisions_,
        "scored": scored.precisions_,
        "incomplete": [incomplete.precision_, incomplete.covariance_],
        "distances": incomplete.mahalanobis(HOLED[:3]),
        "given": given.get_precision(),
        "ranks": [*adjusted.covariate_ranks_, *hidden.ranks_, hidden.low_rank_.ndim],
        "rules": [chosen.gamma_, automatic.gamma_ >= 0, automatic.path_["chosen"].sum()],
    }


def explaining():
    rows = X.iloc[np.arange(len(X)) * 61 % len(X)]
    model = JointGraphicalLasso(0.3).fit(rows)
    tests = edge_tests(model, rows, random_state=0, n_jobs=1)
    by_class = edge_tests(SQDA().fit(X, y), HOLED, y, by_class=True, covariates=AGES)
    plot_intervals(tests, 5)
    plot_network(model, tests=tests)
    plot_heat_map(model, tests=tests)
    write_report(model, "report.html", X, tests=tests)
    ordered = tests.sort_values(["source", "target"])
    return {
        "tests": ordered[["partial_correlation", "lower", "upper", "p_value", "q_value"]],
        "centrality": centrality(model, tests).sort_values("feature")[["degree", "strength"]],
        "sizes": [len(by_class), len(interactions(model, tests=tests))],
    }


def reading():
    survey = X.drop(columns="malic acid").assign(kind=y, age=AGES).replace(14.23, 99)
    survey.to_stata("wine.dta", write_index=False)
    options = ReadOptions(missing="model", na=("alcohol=99",))
    table = read_training("wine.dta", "kind", adjust=["age"], options=options)
    return {
        "missing": table.X.isna().sum(),
        "covariates": table.covariates.sum(),
        "absent": [table.weights is None, table.filled is None],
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
    HOLED.fillna(-9).assign(kind=y, age=AGES).to_csv("wine.csv", index=False)
    X.corr().round(2).to_csv("matrix.csv")
    table = "wine.csv --target kind --missing model --na -9 --jobs 1"
    fixed = "--model sqda --alpha 0.3 --ridge 0.1 --pooling 0 --cv 3"
    fit = command(f"fit {table} --drop age {fixed} --norm differences --priors equal")
    graphs = [
        command(f"graph {table} --alpha 0.3 --adjust age --normal-scores"),
        command(f"graph {table} --alpha 0.3 --drop age --latent 0.5"),
        command("graph matrix.csv --rows 178 --alpha 0.3"),
    ]
    return {
        "fit": [fit[key] for key in ("training_error", "edges", "beats_base_rates")],
        "graphs": [[graph[key] for key in ("lam", "edges", "penalised")] for graph in graphs],
        "gamma": command("graph matrix.csv --rows 178 --gamma 0.25")["gamma"],
    }


def researching():
    rows, problem = [], Problem.from_samples(ROWS, LABELS, latent=0.05)
    workloads = [problem, Workload("iris", ROWS, LABELS, norm=DifferenceNorm(), latent=None)]
    race = compare_solvers(workloads, "race", ["admm"], on_row=rows.append)
    verdicts = check_table(ROWS[:, :3], LABELS, quick=True, n_jobs=1, norm=Elastic(), solver="admm")
    return {
        "race": race.table["objective"],
        "flags": [len(rows), all(verdict.passed for verdict in verdicts)],
    }


def keys_of(value, path=""):
    """Yield the path of every key in a JSON document."""
    for item in value if isinstance(value, list) else ():
        yield from keys_of(item, path)
    for key, item in value.items() if isinstance(value, dict) else ():
        yield f"{path}/{key}"
        yield from keys_of(item, f"{path}/{key}")


def exported_names():
    """Return the columns of each table that is written, and the names inside a GraphML file."""
    model = SQDA(0.3).fit(X, y)
    evidence = {
        "tests": edge_tests(model, X, y),
        "stability": edge_stability(model, X, y, n_subsamples=2),
        "differences": class_differences(model, X, y),
    }
    names = {name: list(table) for name, table in evidence.items()}
    for name, given in {"plain": {}, "tested": evidence}.items():
        export_graph(model, "graph.csv", **given)
        export_graph(model, "graph.graphml", **given)
        graph = nx.read_graphml("graph.graphml")
        names[f"{name} csv"] = list(pd.read_csv("graph.csv"))
        names[f"{name} nodes"] = sorted(graph)
        names[f"{name} node attributes"] = sorted(graph.nodes["malic_acid"])
        names[f"{name} edge attributes"] = sorted(next(iter(graph.edges.values())))
    return names


def command_names():
    """Return the keys of each command's JSON, and the columns of the tables that they save."""
    X.assign(kind=y).to_csv("wine.csv", index=False)
    X.iloc[:, :3].assign(kind=y).to_csv("three.csv", index=False)
    lines = {
        "fit": "fit wine.csv --target kind --test wine.csv --jobs 1 -o m",
        "select": "select m --best",
        "predict": "predict m wine.csv --why --top 1",
        "explain": "explain m --data wine.csv --jobs 1",
        "graph": "graph wine.csv --target kind --evidence --jobs 1",
        "verify": "verify theorem1 --data three.csv --target kind --quick --jobs 1 --out verify",
        "compare": "compare iris --solver cd --alpha 0.1 --out race",
        "paper": "paper table2 --quick --grid 5 --jobs 1 --out paper",
    }
    names = {name: sorted(set(keys_of(command(line)))) for name, line in lines.items()}
    for file in (
        "verify/verdicts.csv",
        "race/solvers.csv",
        "race/convergence.csv",
        "paper/table2.csv",
    ):
        names[file] = list(pd.read_csv(file))
    return names


def answer_of(model):
    """Return the numbers by which a stored model is recognised."""
    if not hasattr(model, "predict"):
        return model.precisions_
    takes_holes = getattr(model, "missing", None) == "model"
    return model.predict_proba((HOLED_ROWS if takes_holes else ROWS)[::10])


def store_models(folder):
    """Save and dump each estimator, with each solver and norm. They hold nothing of pandas."""
    grids = [0.5, 0.1], [0.1], [0]
    complete = {
        "sqda": SQDA(0.3, norm=FusedNorm(0.5), solver=Reference(), normal_scores=True),
        "sqda-cv": SQDACV(*grids, norm=GroupNorm(), solver=CoordinateDescent()),
        "auto": AutoSQDA(norm=DifferenceNorm(), solver=Auto(), max_features=3),
        "drda": DRDA(priors={0: 0.2, 1: 0.3, 2: 0.5}),
        "community": CommunityBayes(SQDA(solver=Newton()), significance=0.05),
        "community-cv": CommunityBayesCV(n_communities=[1, 2]),
        "graph": JointGraphicalLasso(normal_scores=True, solver=DualGradient()),
        "graph-latent": JointGraphicalLasso(0.3, latent=0.5, solver=ADMM()),
    }
    incomplete = {
        "auto-missing": AutoSQDA(missing="model"),
        "drda-cv-missing": DRDACV(*grids, missing="model"),
    }
    models = {name: model.fit(ROWS, LABELS) for name, model in complete.items()}
    models |= {name: model.fit(HOLED_ROWS, LABELS) for name, model in incomplete.items()}
    models["graph-adjusted"] = JointGraphicalLasso(0.3).fit(ROWS, LABELS, covariates=AGES[:150])
    models["graph-matrix"] = JointGraphicalLasso().fit_covariances(np.corrcoef(ROWS.T), 150)
    answers = {name: answer_of(model) for name, model in models.items()}
    for name, model in models.items():
        answers[f"{name} strengths"] = interactions(model)["strength"]
        save(model, folder / f"{name}.sqda")
    joblib.dump(models, folder / "dumped.joblib", compress=3)
    np.savez_compressed(folder / "answers.npz", **answers)


PARTS = [extending, classifying, graphing, explaining, reading, commanding, researching]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    out = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        answers = {
            part.__name__: {key: np.asarray(v, float).tolist() for key, v in part().items()}
            for part in PARTS
        }
        names = {part.__name__: part() for part in (exported_names, command_names)}
        reproduce("stored", ["table2"], Settings(quick=True, grid=5))
        shutil.copytree("stored", out / "v3-paper")
    (out / "v3-answers.json").write_text(json.dumps(answers) + "\n")
    (out / "v3-names.json").write_text(json.dumps(names, indent=1) + "\n")
    store_models(out / "v3-models")
