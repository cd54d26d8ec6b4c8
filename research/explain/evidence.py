"""What rows add to a model's explanation, and the sentences that say how to read it."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sqda.classifiers.inputs import kept_names
from sqda.explain.differences import class_differences
from sqda.explain.stability import edge_stability
from sqda.figures.networks import SIGNIFICANT, STABLE
from sqda.runtime.messages import Message
from sqda.solvers import BlockTooLargeError


def gather(
    model: BaseEstimator, X: ArrayLike, y: ArrayLike | None, groups: ArrayLike | None, seed: int
) -> dict[str, pd.DataFrame]:
    """Return the `stability` and `differences` that apply. One that fails is a warning."""
    tables = {}
    parts: dict[str, tuple[Callable[..., pd.DataFrame], object]] = {
        "stability": (edge_stability, model._outline().is_gaussian or len(model._edges()[0])),
        "differences": (class_differences, len(model.classes_) > 1),
    }
    for name, (measure, applies) in parts.items():
        try:
            if applies and len(kept_names(model)) > 1:
                tables[name] = measure(model, X, y, groups, random_state=seed)
        except (ValueError, BlockTooLargeError) as error:
            warnings.warn(Message.of(error, f"{measure.__name__} was left out. "), stacklevel=2)
    return tables


def stability_summary(model: BaseEstimator, stability: pd.DataFrame) -> str:
    """Say how many edges are stable, and how often chance alone would bring one back."""
    own, p = stability["stability"][stability["in_model"]], len(kept_names(model))
    chance = stability["stability"].sum() / max(p * (p - 1) / 2, 1)
    if not len(own):
        return "The model has no edges whose stability could be measured."
    if chance >= STABLE:
        return (
            f"A fit to half of the rows has {chance:.0%} of all possible edges, so it says "
            "little that an edge comes back. A sparser model can tell more."
        )
    return (
        f"{np.sum(own >= STABLE):,} of the {len(own):,} edges are stable: they come back in at "
        f"least {STABLE:.0%} of the fits to half of the rows. A pair picked at random would be an "
        f"edge in {chance:.0%} of them."
    )


def differing(differences: pd.DataFrame) -> pd.DataFrame:
    """Return the pairs that differ significantly, with the classes' columns last."""
    columns = ["source", "target", "p_adjusted", "difference", *differences.filter(regex="^class ")]
    return differences.loc[differences["p_adjusted"] <= SIGNIFICANT, columns]


def differences_summary(differences: pd.DataFrame) -> str:
    """Say how many pairs differ between the classes."""
    found, level = len(differing(differences)), f"p ≤ {SIGNIFICANT}, adjusted for all of them"
    if not found:
        return (
            f"None of the {len(differences):,} pairs is shown to differ between the classes "
            f"({level}). That does not show that the classes are alike."
        )
    verb = "differs" if found == 1 else "differ"
    return f"{found:,} of the {len(differences):,} pairs {verb} between the classes ({level})."
