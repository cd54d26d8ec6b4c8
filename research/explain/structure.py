"""A fitted model's interactions and communities, by feature name."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sqda.classifiers.inputs import feature_names
from sqda.explain.arguments import check_model
from sqda.output.files import PathLike, atomic_path, write_csv

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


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
    stability: pd.DataFrame | None = None,
    differences: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Return the edges, strongest first. Community Bayes has those of its SQDA or DRDA members.

    Parameters
    ----------
    model : estimator
        A fitted model.
    by_class : bool
        Whether to give each class's fitted partial correlation, or else their mean over the rows,
        as `partial_correlation`. The penalty shrinks a small class more, so do not compare them.
    stability, differences : DataFrame, optional
        What `edge_stability` and `class_differences` returned. They add the columns `stability`,
        which then orders the edges, and `p_classes_differ`, which is adjusted.

    Returns
    -------
    DataFrame
        `source`, `target`, `strength` (the classes' root mean square), and the columns above.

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
    values = {f"class {label}": partial[k] for k, label in enumerate(model.classes_)}
    table = pd.DataFrame(
        {"source": source, "target": target, "strength": np.sqrt(np.mean(partial**2, axis=0))}
        | (values if by_class else {"partial_correlation": model.priors_ @ partial})
    )
    ends = pd.MultiIndex.from_arrays([source, target])
    for name, given, column in (
        ("stability", stability, "stability"),
        ("p_classes_differ", differences, "p_adjusted"),
    ):
        if given is not None:
            table[name] = given.set_index(["source", "target"])[column].reindex(ends).to_numpy()
    keys = ["strength"] if stability is None else ["stability", "strength"]
    return table.sort_values(keys, ascending=False, kind="stable", ignore_index=True)


def export_graph(
    model: BaseEstimator,
    path: PathLike,
    *,
    stability: pd.DataFrame | None = None,
    differences: pd.DataFrame | None = None,
) -> None:
    """Write the `interactions` for another program.

    Parameters
    ----------
    model, stability, differences
        As for `interactions`.
    path : path
        A name that ends in .graphml, or in .csv for an edge list.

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
    edges = interactions(model, stability=stability, differences=differences)
    if Path(path).suffix.lower() == ".csv":
        write_csv(edges, path)
        return
    graph = nx.Graph()
    for number, names in enumerate(communities(model), start=1):
        graph.add_nodes_from(names, community=number)
    for edge in edges.rename(columns=_xml_text).to_dict("records"):
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    with atomic_path(path) as scratch:
        nx.write_graphml(nx.relabel_nodes(graph, _xml_text), scratch)


def check_graph_name(path: PathLike) -> None:
    """Refuse a name whose format `export_graph` could not tell."""
    if Path(path).suffix.lower() not in (".csv", ".graphml"):
        raise ValueError(f"Cannot tell the format of {path}; end the name in .graphml or .csv.")


def _xml_text(text: str) -> str:
    return _NOT_XML.sub(lambda match: repr(match[0])[1:-1], text)
