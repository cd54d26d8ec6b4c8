"""A fitted model's edges, communities and central features, by name."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sqda.estimators.features import members_of
from sqda.estimators.inputs import feature_names, kept_columns, kept_names
from sqda.explain.arguments import check_model
from sqda.output.files import PathLike, atomic_path, write_csv
from sqda.runtime.arrays import Floats
from sqda.solvers.blocks import connected_components
from sqda.solvers.linalg import inverses

_TESTED = ("partial_correlation", "lower", "upper", "p_value", "q_value")
# A larger component's precision is not inverted.
_MOST_INVERTED = 3000
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# GraphML's ids and attribute names are XML name tokens. These characters are safe in one.
_NOT_IN_TOKEN = re.compile(r"[^-.:_0-9A-Za-zÀ-ÖØ-öø-ÿΑ-ΡΣ-Ωα-ωА-я\u4e00-\u9fa5]")


def communities(model: BaseEstimator) -> list[list[str]]:
    """Return the groups of features that the model takes as independent, largest first.

    Parameters
    ----------
    model : estimator
        A fitted model.

    Returns
    -------
    list of lists of str
        The features' names. One that the model does not keep is in no group.

    Raises
    ------
    NotFittedError
        If it is not fitted.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import communities
    >>> X, y = load_iris(return_X_y=True)
    >>> communities(SQDA(alpha=1).fit(X, y))
    [['x0'], ['x1'], ['x2'], ['x3']]
    """
    groups, names = check_model(model)._communities(), feature_names(model)
    return [[names[j] for j in group] for group in sorted(groups, key=len, reverse=True)]


def interactions(
    model: BaseEstimator,
    *,
    by_class: bool = True,
    tests: pd.DataFrame | None = None,
    stability: pd.DataFrame | None = None,
    differences: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Return the edges, strongest first. Community Bayes has those of its SQDA or DRDA members.

    Without `tests`, the partial correlations are the penalised fit's, which may be far too small.

    Parameters
    ----------
    model : estimator
        A fitted model.
    by_class : bool
        Whether to give each class's partial correlation, or else their mean over the rows, as
        `partial_correlation`. The penalty shrinks a small class more, so do not compare them.
    tests : DataFrame, optional
        What `edge_tests` returned. Its unshrunk values replace the fitted ones, and its intervals
        and p- and q-values are added.
    stability, differences : DataFrame, optional
        What `edge_stability` and `class_differences` returned. They add the columns `stability`,
        which then orders the edges, and `p_classes_differ`, which is adjusted.

    Returns
    -------
    DataFrame
        `source`, `target`, `strength`, and the columns above. A graph that the rule "fdr" chose
        adds each edge's `probability`. Strength is always the penalised
        fit's: the root mean square of its classes' partial correlations. Under `DifferenceNorm` it
        is the standard deviation of their entries, on the same scale. A mixture has a column for
        each part. Where an edge does not mean plain dependence, `attrs["edge_meaning"]` says what
        it does.

    Raises
    ------
    NotFittedError
        If it is not fitted.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import interactions
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> list(interactions(model, by_class=False))
    ['source', 'target', 'strength', 'partial_correlation']
    """
    pairs, partial = check_model(model)._edges()
    source, target = np.array(feature_names(model), dtype=object)[pairs].T
    outline = model._outline()
    labels = outline.parts or model.classes_
    values = {f"class {label}": partial[k] for k, label in enumerate(labels)}
    values = values if by_class else {"partial_correlation": model.priors_ @ partial}
    ends = pd.MultiIndex.from_arrays([source, target])

    def own_rows(given: pd.DataFrame) -> pd.DataFrame:
        return given.set_index(["source", "target"]).reindex(ends).reset_index(drop=True)

    if tests is not None:
        if "class" in tests:
            raise ValueError("tests has a row for each class; call edge_tests without by_class.")
        tested = own_rows(tests)
        # A class that was not tested has no column there. Neither has a lone class.
        others = np.nan if len(tests.columns) > len(_TESTED) + 2 else tested["partial_correlation"]
        classes = {name: tested.get(name, others) for name in values}
        results = {name: tested[name] for name in _TESTED}
        # Programs may read an export's columns by position, and a matrix's has its class first.
        values = classes | results if tests.attrs.get("from_matrix") else results | classes
    strength = model._strengths(partial)
    table = pd.DataFrame({"source": source, "target": target, "strength": strength} | values)
    if stability is not None:
        table["stability"] = own_rows(stability)["stability"]
    if differences is not None:
        table["p_classes_differ"] = own_rows(differences)["p_adjusted"]
    if outline.probabilities is not None:
        table["probability"] = outline.probabilities[*pairs.T]
    keys = ["strength"] if stability is None else ["stability", "strength"]
    table.attrs["edge_meaning"] = outline.edge_meaning
    return table.sort_values(keys, ascending=False, kind="stable", ignore_index=True)


def centrality(model: BaseEstimator, tests: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return how strongly each feature is connected in the model's graph, the strongest first.

    Parameters
    ----------
    model, tests
        As for `interactions`. Without `tests` the edges have their penalised sizes.

    Returns
    -------
    DataFrame
        For each `feature` its `degree`, the number of its edges; its `strength`, the sum of their
        absolute partial correlations; and its `expected_influence`, the same sum with their signs.
        `penalised` says whether those are shrunk. Several classes are pooled.

        Its `predictability` is the share of its variance that its neighbours explain. With `tests`
        that is the adjusted R² of their regressions. Without, it is the fit's, which is shrunk too.

    Raises
    ------
    NotFittedError
        If it is not fitted.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import JointGraphicalLasso
    >>> from sqda.explain import centrality, edge_tests
    >>> X, y = load_iris(return_X_y=True)
    >>> model = JointGraphicalLasso().fit(X, y)
    >>> list(centrality(model, edge_tests(model, X, y)))
    ['feature', 'degree', 'strength', 'expected_influence', 'penalised', 'predictability']
    """
    edges, names = interactions(model, by_class=False, tests=tests), pd.Index(kept_names(model))
    ends = names.get_indexer(edges[["source", "target"]].to_numpy().ravel())
    sizes = edges["partial_correlation"].fillna(0).to_numpy(float).repeat(2)
    table = pd.DataFrame(
        {
            "feature": names,
            "degree": np.bincount(ends, minlength=len(names)),
            "strength": np.bincount(ends, np.abs(sizes), len(names)).astype(float),
            "expected_influence": np.bincount(ends, sizes, len(names)).astype(float),
            "penalised": tests is None,
            "predictability": _predictability(model, tests, names),
        }
    )
    return table.sort_values("strength", ascending=False, kind="stable", ignore_index=True)


def _predictability(model: BaseEstimator, tests: pd.DataFrame | None, names: pd.Index) -> Floats:
    """With P the partial correlations, a feature's share of variance left is 1 / ((I − P)⁻¹)_ii."""
    if tests is not None:
        return np.asarray(names.map(tests.attrs.get("predictability", {})), dtype=float)
    if model._outline().differential:  # whose edges are not all of the dependence
        return np.full(len(names), np.nan)
    (pairs, partials), shares = model._edges(), np.zeros(model.n_features_in_)
    for group in members_of(connected_components(len(shares), pairs)):
        if len(group) > _MOST_INVERTED:
            shares[group] = np.nan
        elif len(group) > 1:
            inside = np.isin(pairs[:, 0], group)
            i, j = group.searchsorted(pairs[inside].T)
            for prior, own in zip(model.priors_, partials[:, inside], strict=True):
                precision = np.eye(len(group))
                precision[i, j] = precision[j, i] = -own
                shares[group] += prior * (1 - 1 / inverses(precision).diagonal())
    return shares[kept_columns(model)]


def export_graph(
    model: BaseEstimator,
    path: PathLike,
    *,
    tests: pd.DataFrame | None = None,
    stability: pd.DataFrame | None = None,
    differences: pd.DataFrame | None = None,
) -> None:
    """Write the `interactions` for another program.

    Parameters
    ----------
    model, tests, stability, differences
        As for `interactions`.
    path : path
        A name that ends in .csv for an edge list, or in .graphml. There a node has its feature's
        name as `label`, and its `centrality`. GraphML forbids spaces and most punctuation in ids
        and in the names of attributes, so those become underscores.

    Raises
    ------
    ValueError
        If the name has another ending.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda import SQDA
    >>> from sqda.explain import export_graph
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SQDA().fit(X, y)
    >>> export_graph(model, "iris.graphml")
    """
    import networkx as nx

    check_graph_name(path)
    edges = interactions(model, tests=tests, stability=stability, differences=differences)
    if Path(path).suffix.lower() == ".csv":
        write_csv(edges, path)
        return
    graph = nx.Graph()
    if meaning := model._outline().edge_meaning:
        graph.graph["edge_meaning"] = meaning
    for number, names in enumerate(communities(model), start=1):
        graph.add_nodes_from(names, community=number)
    nx.set_node_attributes(graph, centrality(model, tests).set_index("feature").to_dict("index"))
    nx.set_node_attributes(graph, {name: _xml_text(name) for name in graph}, "label")
    for edge in edges.rename(columns=_xml_tokens(edges.columns)).to_dict("records"):
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    with atomic_path(path) as scratch:
        nx.write_graphml(nx.relabel_nodes(graph, _xml_tokens(graph)), scratch)


def check_graph_name(path: PathLike) -> None:
    """Refuse a name whose format `export_graph` could not tell."""
    if Path(path).suffix.lower() not in (".csv", ".graphml"):
        raise ValueError(f"Cannot tell the format of {path}; end the name in .graphml or .csv.")


def _xml_text(text: str) -> str:
    return _NOT_XML.sub(lambda match: repr(match[0])[1:-1], text)


def _xml_tokens(names: Collection[str]) -> dict[str, str]:
    """Return distinct XML name tokens for the names. One that already is a token stays as it is."""
    tokens = {name: name for name in names if name and not _NOT_IN_TOKEN.search(name)}
    taken = set(tokens)
    for name in names:
        if name not in tokens:
            stem = _NOT_IN_TOKEN.sub("_", name) or "_"
            tokens[name], number = stem, 1
            while tokens[name] in taken:
                number += 1
                tokens[name] = f"{stem}_{number}"
            taken.add(tokens[name])
    return tokens
