"""A fitted model's interactions and communities, by feature name."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sqda.classifiers.communities import members_of
from sqda.classifiers.gaussian import GaussianClassifier
from sqda.classifiers.inputs import feature_names
from sqda.output.files import PathLike, atomic_path, write_csv

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def communities(model: BaseEstimator) -> list[list[str]]:
    """Return the groups of features that the model takes as independent, largest first.

    A feature that the model does not keep is in none.
    """
    check_is_fitted(model)
    if hasattr(model, "communities_"):
        groups = model.communities_
    else:
        groups = [model.kept_features_[group] for group in members_of(model.components_)]
    names = feature_names(model)
    return [[names[j] for j in group] for group in sorted(groups, key=len, reverse=True)]


def interactions(model: BaseEstimator) -> pd.DataFrame:
    """Return the edges, strongest first, with each class's partial correlation.

    `strength` is their root mean square. Community Bayes has the edges of its SQDA or DRDA
    members, and none with other members.
    """
    check_is_fitted(model)
    names = np.array(feature_names(model), dtype=object)
    parts = [(model, np.arange(len(names)))]
    if hasattr(model, "communities_"):
        parts = list(zip(model.estimators_, model.communities_, strict=True))
    pairs, values = [np.empty((0, 2), int)], [np.empty((0, len(model.classes_)))]
    for part, features in parts:
        if isinstance(part, GaussianClassifier):
            at, partial = part.partial_correlations()
            pairs.append(features[at])
            values.append(partial.T)
    (source, target), partial = names[np.concatenate(pairs)].T, np.concatenate(values)
    table = pd.DataFrame(
        {"source": source, "target": target, "strength": np.sqrt(np.mean(partial**2, axis=1))}
        | {f"class {label}": partial[:, k] for k, label in enumerate(model.classes_)}
    )
    return table.sort_values("strength", ascending=False, kind="stable", ignore_index=True)


def export_graph(model: BaseEstimator, path: PathLike) -> None:
    """Write the graph as GraphML (.graphml), or as an edge list (.csv)."""
    import networkx as nx

    edges, suffix = interactions(model), Path(path).suffix.lower()
    if suffix == ".csv":
        write_csv(edges, path)
        return
    if suffix != ".graphml":
        raise ValueError(f"Cannot tell the format of {path}; end the name in .graphml or .csv.")
    graph = nx.Graph()
    for number, names in enumerate(communities(model), start=1):
        graph.add_nodes_from(names, community=number)
    for edge in edges.rename(columns=_xml_text).to_dict("records"):
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    with atomic_path(path) as scratch:
        nx.write_graphml(nx.relabel_nodes(graph, _xml_text), scratch)


def _xml_text(text: str) -> str:
    return _NOT_XML.sub(lambda match: repr(match[0])[1:-1], text)
