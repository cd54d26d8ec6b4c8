"""A cross-validated model in brief."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sqda.classifiers import DRDACV, SQDACV, CommunityBayesCV
from sqda.data.tables import Table
from sqda.explain.structure import communities, interactions


@dataclass(frozen=True)
class Overview:
    """What was chosen, how well it does, and which features go together. None does not apply."""

    classes: list[Any]
    parameters: dict[str, float]
    cv_brier_score: float
    training_error: float
    test_error: float | None
    edges: int | None
    components: list[list[str]]
    gap: float | None


def overview(
    model: SQDACV | DRDACV | CommunityBayesCV, training: Table, test: Table | None = None
) -> Overview:
    """Describe a model that was fitted to `training` with the default scoring."""
    if isinstance(model, CommunityBayesCV):
        parameters = {"n_communities": float(model.n_communities_)}
        edges = None
    else:
        parameters = {"alpha": model.alpha_, "ridge": model.ridge_, "pooling": model.pooling_}
        edges = len(interactions(model))
    return Overview(
        model.classes_.tolist(),
        parameters,
        -model.best_score_,
        _error(model, training),
        None if test is None else _error(model, test),
        edges,
        communities(model),
        getattr(model, "gap_", None),
    )


def _error(model: SQDACV | DRDACV | CommunityBayesCV, table: Table) -> float:
    return float(np.mean(model.predict(table.X) != table.y))
