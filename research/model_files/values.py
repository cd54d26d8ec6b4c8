"""A model's parts as JSON, and back. Decoding builds only the types that are listed here."""

import inspect
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sqda import classifiers
from sqda.classifiers import FeatureTree
from sqda.estimators.features import Features
from sqda.estimators.gaussian import Gaussians
from sqda.graphs import JointGraphicalLasso
from sqda.model_files.archive import Archive
from sqda.solvers.blocks import Block, BlockDiagonal, SparseBlock
from sqda.solvers.penalties.matrix_penalty import AnyPenalty
from sqda.solvers.penalties.norms import BUILT_IN

_CLASSIFIERS = (
    "SQDA",
    "SQDACV",
    "AutoSQDA",
    "DRDA",
    "DRDACV",
    "CommunityBayes",
    "CommunityBayesCV",
    "MixtureSQDA",
)
MODELS = {name: getattr(classifiers, name) for name in _CLASSIFIERS} | {
    "JointGraphicalLasso": JointGraphicalLasso
}
_MEMBERS = (
    LogisticRegression,
    LinearDiscriminantAnalysis,
    QuadraticDiscriminantAnalysis,
    GaussianNB,
    StandardScaler,
    Pipeline,
)
_ESTIMATORS = MODELS | {c.__name__: c for c in _MEMBERS}
_RECORDS = {
    kind.__name__: kind
    for kind in (Gaussians, Features, BlockDiagonal, Block, SparseBlock, FeatureTree, *BUILT_IN)
}
_PRIVATE_FITTED = ("_model", "_frontier_fits", "_other_splits")
# These may be code. They matter only to a refit, so the file keeps the plain ones.
_CODE_PARAMETERS = ("cv", "scoring", "random_state", "solver")


def encode(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """Return a value as JSON, and append the arrays that it refers to."""

    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: encode(item, arrays) for name, item in items.items()}

    value = value.item() if isinstance(value, np.generic) else value
    name = type(value).__name__
    if isinstance(value, float) and not np.isfinite(value):
        return {"type": "float", "text": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if _RECORDS.get(name) is type(value):
        fields = inspect.signature(type(value)).parameters
        return {"type": name, "fields": each({f: getattr(value, f) for f in fields})}
    if isinstance(value, AnyPenalty) or hasattr(value, "iterates"):
        # The default in its place would refit another model in silence. This text is refused.
        return f"{name}, whose code a model file does not hold"
    if isinstance(value, pd.DataFrame):
        table = {"data": value.to_numpy(), "index": list(value.index), "columns": list(value)}
        return {"type": "table", "fields": each(table)}
    if isinstance(value, pd.Series):  # whose labels matter, if it holds priors
        return {"type": "series", "fields": each({"data": list(value), "index": list(value.index)})}
    if isinstance(value, list | range):
        return [encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value), arrays)}
    if isinstance(value, dict):
        return {"type": "dict", "items": encode([list(pair) for pair in value.items()], arrays)}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype == object:
            return {"type": "objects", "items": encode(array.tolist(), arrays)}
        arrays.append(array)
        return {"type": "array", "file": f"{len(arrays) - 1}.npy"}
    if _ESTIMATORS.get(name) is type(value):
        parameters = {
            key: item
            for key, item in value.get_params(deep=False).items()
            if key not in _CODE_PARAMETERS or isinstance(item, Integral | str | None)
        }
        fitted = {key: item for key, item in vars(value).items() if _is_fitted_name(key)}
        return {"type": name, "parameters": each(parameters), "fitted": each(fitted)}
    raise ValueError(
        f"A model file cannot hold a {name}. Use logistic or Gaussian members (LogisticRegression, "
        "GaussianNB, LDA, QDA, SQDA, DRDA), or store this model with joblib.dump or skops."
    )


def decode(node: Any, archive: Archive) -> Any:
    """Return the value that `encode` was given."""

    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: decode(item, archive) for name, item in items.items()}

    if isinstance(node, list):
        return [decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    match node["type"]:
        case "float":
            return float(node["text"])
        case "tuple":
            return tuple(decode(node["items"], archive))
        case "dict":
            return dict(decode(node["items"], archive))
        case "objects":
            return np.array(decode(node["items"], archive), dtype=object)
        case "table":
            fields = each(node["fields"])
            return pd.DataFrame(np.asarray(fields["data"]), fields["index"], fields["columns"])
        case "series":
            fields = each(node["fields"])
            return pd.Series(fields["data"], fields["index"])
        case "array":
            return archive.array(node["file"])
        case name if name in _RECORDS:
            return _RECORDS[name](**each(node["fields"]))
    kind = _ESTIMATORS[node["type"]]
    # Another release of scikit-learn may have retired a parameter.
    known = inspect.signature(kind).parameters
    estimator: Any = kind(**{k: v for k, v in each(node["parameters"]).items() if k in known})
    vars(estimator).update({k: v for k, v in each(node["fitted"]).items() if _is_fitted_name(k)})
    return estimator


def _is_fitted_name(name: str) -> bool:
    return name in _PRIVATE_FITTED or (name.endswith("_") and not name.startswith("_"))
