"""Save and load fitted models as a zip of JSON and arrays, without pickle.

docs/model-files.md specifies the format. Loading builds only the types that are listed here.
"""

import inspect
import json
import zipfile
import zlib
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, is_classifier
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from sqda import classifiers
from sqda.classifiers.features import Features
from sqda.classifiers.gaussian import Gaussians
from sqda.graphs import JointGraphicalLasso
from sqda.output.files import PathLike, atomic_path
from sqda.solvers import EdgeNorm, FusedNorm, GroupNorm
from sqda.solvers.blocks import Block, BlockDiagonal

_FORMAT, _VERSION = "sqda model", 2
_CLASSIFIERS = "SQDA", "SQDACV", "AutoSQDA", "DRDA", "DRDACV", "CommunityBayes", "CommunityBayesCV"
_MODELS = {name: getattr(classifiers, name) for name in _CLASSIFIERS} | {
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
_ESTIMATORS = _MODELS | {c.__name__: c for c in _MEMBERS}
_RECORDS: dict[str, tuple[type, tuple[str, ...]]] = {
    "Gaussians": (
        Gaussians,
        ("priors", "means", "scale", "precisions", "features", "degrees_of_freedom", "temperature"),
    ),
    "Features": (Features, ("kept", "knots", "scores")),
    "BlockDiagonal": (BlockDiagonal, ("diagonal", "blocks")),
    "Block": (Block, ("features", "matrices")),
    "FeatureTree": (classifiers.FeatureTree, ("merges", "top")),
    "GroupNorm": (GroupNorm, ()),
    "FusedNorm": (FusedNorm, ("fusion",)),
}
# These may be code. They matter only to a refit, so the file keeps the plain ones.
_CODE_PARAMETERS = ("cv", "scoring", "random_state", "solver")


def save(model: BaseEstimator, path: PathLike) -> None:
    """Write one of sqda's fitted estimators, whole or not at all."""
    if type(model).__name__ not in _MODELS:
        raise ValueError(f"Cannot save a {type(model).__name__}; give one of {', '.join(_MODELS)}.")
    check_is_fitted(model)
    arrays: list[NDArray[Any]] = []
    document = {"format": _FORMAT, "version": _VERSION, "model": _encode(model, arrays)}
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("model.json", json.dumps(document, allow_nan=False))
        for number, array in enumerate(arrays):
            with file.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: PathLike) -> BaseEstimator:
    """Read a model that `save` wrote, in this release or an earlier one."""
    try:
        with zipfile.ZipFile(path) as file:
            document = json.loads(file.read("model.json"))
            if document["format"] != _FORMAT:
                raise ValueError("another format")
            if (version := document["version"]) <= _VERSION:
                if document["model"]["type"] not in _MODELS:
                    raise ValueError("not a model")
                model = _decode(document["model"], file)
                (model.predict if is_classifier(model) else model.score)(_one_row(model))
                for fit in getattr(model, "_frontier_fits", ()):
                    fit["_model"].scores(np.zeros((1, model.n_features_in_)))
                return model
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise OSError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        RuntimeError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
    ) as error:
        raise ValueError(
            f"{path} is not a sqda model file, or is damaged ({error}). Copy it again, or write "
            "a new one with sqda fit -o or sqda.save."
        ) from error
    raise ValueError(
        f"{path} has format {version}, newer than {_VERSION}. Upgrade sqda to read it."
    )


def _one_row(model: BaseEstimator) -> Any:
    """Return a row on which to try a model, so that parts which do not fit fail at loading."""
    row = np.zeros((1, model.n_features_in_))
    return pd.DataFrame(row, columns=getattr(model, "feature_names_in_", None))


def _encode(value: Any, arrays: list[NDArray[Any]]) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: _encode(item, arrays) for name, item in items.items()}

    value = value.item() if isinstance(value, np.generic) else value
    name = type(value).__name__
    if isinstance(value, float) and not np.isfinite(value):
        return {"type": "float", "text": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if name in _RECORDS and _RECORDS[name][0] is type(value):
        return {"type": name, "fields": each({f: getattr(value, f) for f in _RECORDS[name][1]})}
    if isinstance(value, EdgeNorm) or hasattr(value, "iterates"):
        # The default in its place would refit another model in silence. This text is refused.
        return f"{name}, whose code a model file does not hold"
    if isinstance(value, pd.DataFrame):
        table = {"data": value.to_numpy(), "index": list(value.index), "columns": list(value)}
        return {"type": "table", "fields": each(table)}
    if isinstance(value, list | range):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": _encode(list(value), arrays)}
    if isinstance(value, dict):
        return {"type": "dict", "items": _encode([list(pair) for pair in value.items()], arrays)}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype == object:
            return {"type": "objects", "items": _encode(array.tolist(), arrays)}
        arrays.append(array)
        return {"type": "array", "file": f"{len(arrays) - 1}.npy"}
    if _ESTIMATORS.get(name) is type(value):
        parameters = {
            key: item
            for key, item in value.get_params(deep=False).items()
            if key not in _CODE_PARAMETERS or isinstance(item, int | str)
        }
        fitted = {key: item for key, item in vars(value).items() if _is_fitted_name(key)}
        return {"type": name, "parameters": each(parameters), "fitted": each(fitted)}
    raise ValueError(
        f"A model file cannot hold a {name}. Use logistic or Gaussian members (LogisticRegression, "
        "GaussianNB, LDA, QDA, SQDA, DRDA), or store this model with joblib.dump or skops."
    )


def _decode(node: Any, file: zipfile.ZipFile) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: _decode(item, file) for name, item in items.items()}

    if isinstance(node, list):
        return [_decode(item, file) for item in node]
    if not isinstance(node, dict):
        return node
    match node["type"]:
        case "float":
            return float(node["text"])
        case "tuple":
            return tuple(_decode(node["items"], file))
        case "dict":
            return dict(_decode(node["items"], file))
        case "objects":
            return np.array(_decode(node["items"], file), dtype=object)
        case "table":
            return pd.DataFrame(**each(node["fields"]))
        case "array":
            with file.open(node["file"]) as member:
                return np.load(member, allow_pickle=False)
        case name if name in _RECORDS:
            return _RECORDS[name][0](**each(node["fields"]))
    kind = _ESTIMATORS[node["type"]]
    # Another release of scikit-learn may have retired a parameter.
    known = inspect.signature(kind).parameters
    estimator = kind(**{k: v for k, v in each(node["parameters"]).items() if k in known})
    vars(estimator).update({k: v for k, v in each(node["fitted"]).items() if _is_fitted_name(k)})
    return estimator


def _is_fitted_name(name: str) -> bool:
    return name in ("_model", "_frontier_fits") or (name.endswith("_") and not name.startswith("_"))
